//! What the compiler plans, and that it plans the same everywhere.

use serde_json::Value;

use crate::networks::convolutional;
use crate::support::{Outcome, Scratch};

fn inspect(model: &str, options: &str) -> Value {
    Scratch::new().json(&format!(
        "inspect models/{model}.onnx --calibration models/samples/digits.npz {options}"
    ))
}

fn rotations(model: &str, options: &str) -> u64 {
    inspect(model, options)["totals"]["rotations"].as_u64().unwrap()
}

#[test]
fn the_published_pipelines_take_the_published_rotations() {
    assert_eq!(rotations("cryptonets", "--packing paper"), 120);
    assert_eq!(rotations("me", "--packing paper"), 54);
    assert!(rotations("cryptonets", "--packing lola --slots 8192") <= 380);
}

#[test]
fn the_planner_needs_few_rotations_and_small_files() {
    for model in ["cryptonets", "me"] {
        assert!(rotations(model, "--optimize rotations") <= 22, "{model}");
        let report = inspect(model, "");
        assert!(
            report["parameters"]["ring_degree"] == 8192
                && report["parameters"]["log_qp"].as_f64().unwrap() <= 214.0
        );
        for (file, most) in
            [("eval_keys", 20_000_000), ("request", 1_000_000), ("response", 100_000)]
        {
            assert!(
                report["bytes"][file].as_u64().unwrap() <= most,
                "{model}: {}",
                report["bytes"]
            );
        }
    }
}

#[test]
fn requests_and_responses_are_no_larger_than_those_of_the_first_release() {
    let digits = "--calibration models/samples/digits.npz";
    let blots = "--calibration models/samples/blots.npz --mean 0.4914,0.4822,0.4465 --std 0.247,0.243,0.262";
    for (model, samples, options, released) in [
        ("cryptonets", digits, "", [165_036, 88_204]),
        ("cryptonets", digits, "--batch 8", [309_456, 84_108]),
        ("me", digits, "", [159_916, 88_204]),
        ("me", digits, "--precision 14", [377_004, 188_556]),
        ("ce", blots, "", [477_356, 184_460]),
    ] {
        let report =
            Scratch::new().json(&format!("inspect models/{model}.onnx {samples} {options}"));
        let sizes = ["request", "response"].map(|file| report["bytes"][file].as_u64().unwrap());
        assert!(sizes[0] <= released[0] && sizes[1] <= released[1], "{model} {options}: {sizes:?}");
    }
}

#[test]
fn the_goal_of_traffic_never_has_more_than_the_default() {
    for model in ["cryptonets", "me"] {
        for precision in [6, 8, 10, 11] {
            let [fast, light] = ["latency", "traffic"].map(|goal| {
                let bytes =
                    &inspect(model, &format!("--precision {precision} --optimize {goal}"))["bytes"];
                bytes["request"].as_u64().unwrap() + bytes["response"].as_u64().unwrap()
            });
            assert!(light <= fast, "{model} at {precision} bits: {light} against {fast}");
        }
    }
}

#[test]
fn small_keys_cost_at_most_twice_the_time() {
    for (model, most) in [("cryptonets", 4_000_000), ("me", 6_000_000)] {
        let [fast, small] = ["", "--optimize keys"].map(|options| inspect(model, options));
        let time = |report: &Value| report["predicted"]["evaluate_ms"].as_f64().unwrap();
        assert!(small["bytes"]["eval_keys"].as_u64().unwrap() <= most, "{}", small["bytes"]);
        assert!(time(&small) <= 2.0 * time(&fast), "{model}");
    }
}

#[test]
fn inspect_counts_the_operations_that_the_backend_runs() {
    let scratch = Scratch::new();
    scratch.write("net.onnx", convolutional());
    for model in [
        "models/me.onnx",
        "net.onnx --packing paper",
        "net.onnx --packing lola",
        "net.onnx --batch 64",
    ] {
        scratch.ok(&format!("compile {model} -o net.circuit"));
        let (planned, ran) =
            (scratch.json("inspect net.circuit"), scratch.json("bench net.circuit --runs 1"));
        assert_eq!(planned["totals"], ran["totals"], "{model}");
        let by_layer = |of: &Value| {
            of["layers"]
                .as_array()
                .unwrap()
                .iter()
                .map(|layer| layer["rotations"].clone())
                .collect::<Vec<_>>()
        };
        assert_eq!(by_layer(&planned), by_layer(&ran), "{model}");
        for key in [
            "load_ms",
            "keygen_ms",
            "encrypt_ms",
            "evaluate_ms",
            "decrypt_ms",
            "kernel",
            "threads",
            "batch",
        ] {
            assert!(!ran[key].is_null(), "{key}");
        }
    }
}

#[test]
fn a_circuit_does_not_depend_on_threads_or_kernels() {
    let scratch = Scratch::new();
    let compile = |threads: u32, kernel: Option<&str>| {
        let line = format!(
            "compile models/me.onnx -o me.circuit --calibration models/samples/digits.npz --threads {threads}"
        );
        let outcome = Outcome::of(
            scratch.command(&line).envs(kernel.map(|kernel| ("SLOTWISE_KERNEL", kernel))),
        );
        assert_eq!(outcome.status, 0, "{}", outcome.stderr);
        [scratch.read("me.circuit"), scratch.read("me.client")]
    };
    assert!(compile(1, None) == compile(3, Some("portable")));
}

#[test]
fn cost_follows_the_formulas() {
    let found = Scratch::new().json("cost --inputs 4096 --outputs 64 --slots 16384");
    let rotations = ["lola_dense", "lola_stacked", "halevi_shoup", "best"]
        .map(|method| found[method]["rotations"].as_u64().unwrap());
    assert!(rotations[..3] == [768, 255, 70] && rotations[3] < 70, "{found}");
}
