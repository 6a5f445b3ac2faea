//! A client file's body, of any format. What passes the verifier must encrypt and finish an answer
//! without a panic.

#![no_main]

use slotwise_fuzz::{Claims, golden, is_one_in, open, seal, stay_on_this_thread};
use slotwise_ir::file::{Interface, VERSION};
use slotwise_runtime::input::InputShape;
use slotwise_runtime::{Client, outputs, stack};

const MOST_VALUES: usize = 1 << 16;

libfuzzer_sys::fuzz_target!(init: stay_on_this_thread(), |body: &[u8]| {
    let claims = Claims { version: Some(VERSION), ..Claims::default() };
    let Ok(interface) = Interface::read(open(&seal(golden!("v1/tiny.client"), claims, body))) else {
        return;
    };
    assert_eq!(Interface::read(open(&interface.to_bytes())).unwrap(), interface);
    let spec = &interface.file.spec;
    let logits = spec.outputs.iter().map(|output| vec![0.5; output.places.len()]).collect();
    for (output, values) in spec.outputs.iter().zip(outputs(spec, &logits)) {
        stack(output, false, &[Some(values), None]);
    }
    let shapes = Vec::from_iter(spec.inputs.iter().map(InputShape::from));
    let is_large =
        interface.sizes().request > 1 << 20 || shapes.iter().any(|it| it.values() > MOST_VALUES);
    if is_large || !is_one_in(64, body) {
        return;
    }
    let mut sample = Vec::from_iter(shapes.iter().map(|shape| vec![100.0; shape.values()]));
    for (shape, values) in shapes.iter().zip(&mut sample) {
        drop(shape.scale(values, &spec.pixels));
    }
    let encrypt = |client: Client| client.encrypt(&vec![sample], &mut std::io::sink(), &());
    drop(Client::for_interface(interface).and_then(encrypt));
});
