//! `tradeoff`, and how the reports tell of the tolerance.

use crate::networks::{perceptron, samples};
use crate::support::Scratch;

const OPTIONS: &str = "net.onnx --calibration in.npy --task values";

fn scratch(prefix: &'static str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("net.onnx", perceptron(Some("Relu"), prefix));
    scratch.write_rows("in.npy", &samples(200, 12));
    scratch
}

#[test]
fn a_model_of_squares_says_why_its_plans_are_alike() {
    let scratch = Scratch::new();
    scratch.write("net.onnx", perceptron(None, ""));
    let outcome = scratch.ok("tradeoff net.onnx --tolerances 1 --svg -");
    assert!(outcome.stderr.contains("--precision") && outcome.stderr.contains("--calibration"));
    assert!(outcome.stdout.starts_with("<svg") && !outcome.stdout.contains("NaN"));
    scratch.refused("tradeoff net.onnx --svg net.onnx", &["would be lost"]);
    scratch.refused("tradeoff net.onnx --slots 64", &["insecure"]);
}

#[test]
fn tables_shorten_long_names_and_json_keeps_them() {
    const PREFIX: &str = "StatefulPartitionedCall/functional_1/a_backbone_with_a_long_name/\
                          stage_1/block_1/inverted_residual_bottleneck/pointwise/projection/head/";
    let scratch = scratch(PREFIX);
    scratch.ok(&format!("compile {OPTIONS} --tolerance 30"));
    for line in
        ["check net.circuit in.npy --simulate --limit 2 --layers", "bench net.circuit --runs 1"]
    {
        let text = scratch.ok(line).stdout;
        assert!(
            text.contains("head/gemm0") && text.lines().all(|it| it.chars().count() <= 110),
            "{text}"
        );
        assert!(scratch.json(line)["layers"].to_string().contains(&format!("{PREFIX}gemm0")));
    }
}

/// The signal follows the last note before the compiler starts on its 2,048 samples.
#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_ends_a_compilation_and_leaves_the_old_files() {
    use std::io::{BufRead, BufReader};
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Command, Stdio};

    let scratch = Scratch::new();
    scratch.write_rows("in.npy", &samples(2049, 784));
    scratch.write("net.circuit", "old");
    // A process that was started in the background ignores the signal.
    let mut child = Command::new("env")
        .args(["--default-signal=INT", env!("CARGO_BIN_EXE_slotwise"), "compile"])
        .arg(scratch.path("models/cryptonets.onnx"))
        .args(["--calibration", "in.npy", "-o", "net.circuit"])
        .current_dir(scratch.path(""))
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut note = String::new();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut note).unwrap();
    assert!(note.contains("calibrating with 2048"), "{note}");
    Command::new("sh").arg("-c").arg(format!("kill -INT {}", child.id())).status().unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(2));
    assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 2);
    assert_eq!(scratch.read("net.circuit"), b"old");
}
