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
fn each_plan_is_the_circuit_of_its_tolerance() {
    let scratch = scratch("");
    let json = scratch.json(&format!("tradeoff {OPTIONS} --tolerances 30,5 --svg plot.svg"));
    let plans = json["plans"].as_array().unwrap();
    assert_eq!(plans.len(), 2);
    for (plan, tolerance) in plans.iter().zip([5.0, 30.0]) {
        let report = scratch.json(&format!("inspect {OPTIONS} --tolerance {tolerance}"));
        assert_eq!(plan["tolerance"], tolerance);
        assert_eq!(plan["eval_keys"], report["bytes"]["eval_keys"]);
        assert_eq!(plan["memory_bytes"], report["predicted"]["memory_bytes"]);
        assert_eq!(plan["evaluate_ms"], report["predicted"]["evaluate_ms"]);
        assert_eq!(plan["error_percent"], report["fidelity"]["error_percent"]);
    }
    assert!(plans[0]["evaluate_ms"].as_f64() > plans[1]["evaluate_ms"].as_f64());
    let plot = String::from_utf8(scratch.read("plot.svg")).unwrap();
    assert!(plot.matches("<circle").count() == 8 && !plot.contains("NaN"), "{plot}");
}

#[test]
fn a_tolerance_beyond_one_series_is_kept_by_three_for_each_relu() {
    let scratch = scratch("");
    let report = scratch.json(&format!("compile {OPTIONS} --tolerance 0.12"));
    let functions = report["approximations"].as_array().unwrap().iter();
    let functions = Vec::from_iter(functions.map(|it| it["function"].as_str().unwrap()));
    assert_eq!(functions, ["Softplus", "Tanh", "Corner"]);
    let unseen = &samples(500, 12)[200..];
    scratch.write_rows("unseen.npy", unseen);
    scratch.ok("run net.circuit unseen.npy --simulate -o out.npy");
    let softmax = |logits: Vec<f64>| {
        let sum: f64 = logits.iter().map(|logit| logit.exp()).sum();
        Vec::from_iter(logits.iter().map(|logit| logit.exp() / sum))
    };
    let expected = Vec::from_iter(scratch.reference("net.onnx", unseen).into_iter().map(softmax));
    let found = scratch.rows("out.npy", 3);
    for column in 0..3 {
        let mean = |of: &dyn Fn(usize) -> f64| (0..300).map(of).sum::<f64>() / 300.0;
        let centre = mean(&|row| expected[row][column]);
        let variance = mean(&|row| (expected[row][column] - centre).powi(2));
        let error = mean(&|row| (found[row][column] - expected[row][column]).powi(2));
        assert!(100.0 * (error / variance).sqrt() < 0.12, "{error:e} of {variance:e}");
    }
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
fn a_missed_tolerance_is_a_warning_and_shows_in_every_report() {
    let scratch = scratch("");
    let is_warning = |stderr: &str| stderr.lines().any(|line| line.starts_with("warning: "));
    let met = scratch.ok(&format!("compile {OPTIONS} --tolerance 30"));
    assert!(met.stdout.contains("within the tolerance of 30%") && !is_warning(&met.stderr));
    let missed = scratch.ok(&format!("compile {OPTIONS} --tolerance 0.5 --activation-degree 2"));
    assert!(missed.stdout.contains("MISSES the tolerance of 0.5%") && is_warning(&missed.stderr));

    let error = scratch.json("inspect net.circuit")["layer_errors"][0]["error_percent"].as_f64();
    let error = slotwise_ir::render::show_number(error.unwrap()) + "%";
    let table = scratch.ok("inspect net.circuit");
    assert!(is_warning(&table.stderr) && table.stdout.contains("MISSES"));
    assert!(
        table.stdout.lines().any(|it| it.starts_with("relu1") && it.ends_with(&error)),
        "{}",
        table.stdout
    );
    let page = scratch.ok("inspect net.circuit --html -").stdout;
    assert!(page.contains("note warning") && page.contains(&error));
}

#[test]
fn tables_shorten_long_names_and_json_keeps_them() {
    const PREFIX: &str = "StatefulPartitionedCall/functional_1/a_backbone_with_a_long_name/\
                          stage_1/block_1/inverted_residual_bottleneck/pointwise/projection/head/";
    let scratch = scratch(PREFIX);
    scratch.ok(&format!("compile {OPTIONS} --tolerance 30"));
    for line in
        ["check net.circuit in.npy --simulate --limit 40 --layers", "bench net.circuit --runs 1"]
    {
        let text = scratch.ok(line).stdout;
        assert!(
            text.contains("head/gemm0") && text.lines().all(|it| it.chars().count() <= 110),
            "{text}"
        );
        assert!(scratch.json(line)["layers"].to_string().contains(&format!("{PREFIX}gemm0")));
    }
}

#[test]
fn the_program_comes_from_a_model_and_not_from_a_circuit() {
    let scratch = Scratch::new();
    scratch.write("net.onnx", perceptron(None, ""));
    let text = scratch.ok("inspect net.onnx --program").stdout;
    assert!(
        text.contains("gemm0") && scratch.json("inspect net.onnx --program")["program"] == text
    );
    scratch.ok("compile net.onnx");
    scratch.refused("inspect net.circuit --program", &[".onnx"]);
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
