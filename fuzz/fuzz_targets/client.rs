//! A client file's body. What passes the verifier must encrypt and finish an answer without a panic.

#![no_main]

use slotwise_fuzz::{golden, open, seal};
use slotwise_ir::file::{ClientFile, sizes};
use slotwise_runtime::input::InputShape;
use slotwise_runtime::{Client, outputs, stack};

const MOST_VALUES: usize = 1 << 16;

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let Ok(file) = ClientFile::read(open(&seal(open(golden!("tiny.client")).header(), body)))
    else {
        return;
    };
    assert_eq!(ClientFile::read(open(&file.to_bytes())).unwrap(), file);
    let spec = &file.spec;
    let logits = spec.outputs.iter().map(|output| vec![0.5; output.places.len()]).collect();
    for (output, values) in spec.outputs.iter().zip(outputs(spec, &logits)) {
        stack(output, false, &[Some(values), None]);
    }
    let shapes = Vec::from_iter(spec.inputs.iter().map(InputShape::from));
    if sizes(spec).request > 1 << 20 || shapes.iter().any(|shape| shape.values() > MOST_VALUES) {
        return;
    }
    let mut sample = Vec::from_iter(shapes.iter().map(|shape| vec![100.0; shape.values()]));
    shapes
        .iter()
        .zip(&mut sample)
        .for_each(|(shape, values)| drop(shape.scale(values, &spec.pixels)));
    drop(
        Client::new(file)
            .and_then(|client| client.encrypt(&vec![sample], &mut std::io::sink(), &())),
    );
});
