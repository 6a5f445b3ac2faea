//! An ONNX file. What the importer accepts must be a valid graph.

#![no_main]

use slotwise_compiler::Model;

libfuzzer_sys::fuzz_target!(init: slotwise_fuzz::stay_on_this_thread(), |file: &[u8]| {
    if let Ok(graph) = Model::from_bytes(file).and_then(|model| model.graph(&[])) {
        graph.verify().unwrap();
    }
});
