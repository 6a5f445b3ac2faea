//! Snapshots of small schedules and programs. After a change to the planner, record them again with
//! `INSTA_UPDATE=always cargo test --release schedules::`, and read the difference.

use slotwise_ir::file::read_circuit;

use crate::networks::{convolutional, perceptron};
use crate::support::Scratch;

/// Each scale as its nearest power of two, since the rest changes with every prime.
fn rounded(schedule: &str) -> String {
    let word =
        |word: &str| word.split_once("*2^").map_or(word.into(), |(_, power)| format!("~2^{power}"));
    schedule.split(' ').map(word).collect::<Vec<_>>().join(" ")
}

#[test]
fn small_schedules_are_as_recorded_and_parse_back() {
    let scratch = Scratch::new();
    scratch.write("perceptron.onnx", perceptron(None, ""));
    scratch.write("convolutional.onnx", convolutional());
    for (model, packing) in
        [("perceptron", "auto"), ("convolutional", "auto"), ("convolutional", "paper")]
    {
        scratch.ok(&format!("compile {model}.onnx -o net.circuit --packing {packing}"));
        let text = scratch.ok("inspect net.circuit --schedule").stdout;
        assert_eq!(text.parse(), Ok(read_circuit(scratch.path("net.circuit")).unwrap().schedule));
        insta::assert_snapshot!(format!("{model}_{packing}"), rounded(&text));
    }
}

#[test]
fn small_programs_are_as_recorded() {
    let scratch = Scratch::new();
    for (name, model) in [("perceptron", perceptron(None, "")), ("convolutional", convolutional())]
    {
        scratch.write("net.onnx", model);
        let text = scratch.ok("inspect net.onnx --program").stdout;
        insta::assert_snapshot!(format!("{name}_program"), text);
    }
}
