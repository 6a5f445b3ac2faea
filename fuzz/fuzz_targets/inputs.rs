//! A user's input file, of any kind.

#![no_main]

use slotwise_cli::inputs::{Dataset, ReadOptions};
use slotwise_ir::client::Pixels;
use slotwise_runtime::Samples;
use slotwise_runtime::input::InputShape;

libfuzzer_sys::fuzz_target!(init: slotwise_fuzz::stay_on_this_thread(), |file: &[u8]| {
    for shape in [
        InputShape::new("x", &[1, 4], Some(0), None),
        InputShape::new("x", &[1, 28, 28, 1], Some(0), Some(3)),
    ] {
        let values = shape.values();
        let Ok(data) =
            Dataset::from_bytes(file, vec![shape], &Pixels::default(), &ReadOptions::default())
        else {
            continue;
        };
        for index in [0, data.count() - 1] {
            drop((data.name(index), data.label(index)));
            assert!(data.sample(index).ok().is_none_or(|sample| sample[0].len() == values));
        }
    }
});
