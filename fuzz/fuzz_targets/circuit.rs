//! A circuit's body. What passes the verifier must print, write back and run without a panic.

#![no_main]

use prost::Message;
use slotwise_fuzz::{golden, open, seal};
use slotwise_ir::file::{Fingerprint, Header, circuit_from_bytes, circuit_to_bytes};
use slotwise_ir::render;
use slotwise_runtime::{Runner, check, layer_errors};

#[derive(Clone, PartialEq, Message)]
struct Body {
    #[prost(bytes, tag = 1)]
    program: Vec<u8>,
}

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let program = Body::decode(body).unwrap_or_default().program;
    let circuit = Fingerprint(blake3::derive_key("slotwise circuit fingerprint 1", &program));
    let header = Header { circuit, ..open(golden!("tiny.circuit")).header() };
    let Ok(circuit) = circuit_from_bytes(&seal(header, body)) else { return };
    circuit_from_bytes(&circuit_to_bytes(&circuit)).unwrap();
    drop((circuit.schedule.to_string(), circuit.graph.to_string()));
    drop((render::full_table(&circuit.report), render::html(&circuit, "")));
    let inputs = circuit.client.inputs.iter();
    let samples =
        vec![inputs.map(|input| vec![input.range.1; input.dims.iter().product()]).collect()];
    // Encryption is slow, so only some inputs get it.
    let start = if body.len() % 16 == 0 { Runner::encrypted } else { Runner::simulated };
    if let Ok(runner) = start(&circuit, Some(1 << 28), &()) {
        drop((
            check(&runner, &circuit, &samples, None, &()),
            layer_errors(&runner, &circuit, &samples[0]),
        ));
    }
});
