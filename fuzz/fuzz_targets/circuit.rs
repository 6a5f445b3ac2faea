//! A circuit's body, of any format. What passes the verifier must print, write back and run without
//! a panic.

#![no_main]

use std::sync::Arc;

use prost::Message;
use slotwise_api::{CheckOptions, Circuit, Control, Inputs};
use slotwise_fuzz::{Claims, golden, is_one_in, open, seal, stay_on_this_thread};
use slotwise_ir::extension::Compiled;
use slotwise_ir::file::{Fingerprint, VERSION};
use slotwise_runtime::Sample;

#[derive(Clone, PartialEq, Message)]
struct Body {
    #[prost(bytes, tag = 1)]
    program: Vec<u8>,
}

libfuzzer_sys::fuzz_target!(init: stay_on_this_thread(), |body: &[u8]| {
    let program = Body::decode(body).unwrap_or_default().program;
    let circuit = Fingerprint(blake3::derive_key("slotwise circuit fingerprint 1", &program));
    let claims = Claims { version: Some(VERSION), circuit: Some(circuit), key: None };
    let file = seal(golden!("v1/tiny.circuit"), claims, body);
    let Ok(compiled) = Compiled::read(open(&file)) else { return };
    if is_one_in(8, body) {
        Compiled::read(open(&compiled.to_bytes())).unwrap();
        drop((compiled.schedule_text(), compiled.circuit.graph.to_string()));
    }
    if !is_one_in(256, body) {
        return;
    }
    let circuit = Circuit::load(&file).unwrap();
    drop((circuit.to_string(), circuit.html("")));
    let inputs = compiled.circuit.client.inputs.iter();
    let sample: Sample = inputs.map(|it| vec![it.range.1; it.dims.iter().product()]).collect();
    let mut options = CheckOptions::default();
    options.layers = true;
    options.simulate = !is_one_in(2048, body) || compiled.interface().sizes().eval_keys > 1 << 24;
    let control = Control::default().with_memory_limit(1 << 28);
    drop(circuit.check(&Inputs::from_samples(Arc::new(vec![sample])), options, &control));
});
