//! A right answer, or an error that names the cause: never a wrong answer with exit status 0.

use crate::networks::{convolutional, perceptron, samples};
use crate::support::{Outcome, Scratch, assert_close};

/// Runs `rows` through `net.circuit`, and holds each answer that comes against `model`'s.
fn assert_right_or_named(
    scratch: &Scratch,
    model: &str,
    rows: &[Vec<f64>],
    largest_logit: f64,
) -> Outcome {
    scratch.write_rows("odd.npy", rows);
    let outcome = scratch.run("run net.circuit odd.npy --logits -o out.npy");
    let expected = scratch.reference(model, rows);
    for (index, (found, expected)) in
        scratch.rows("out.npy", expected[0].len()).into_iter().zip(expected).enumerate()
    {
        if found.iter().all(|value| value.is_nan()) {
            assert!(
                outcome.status == 1 && outcome.stderr.contains(&format!("odd.npy[{index}]")),
                "{}",
                outcome.stderr
            );
        } else {
            assert_close(&[found, vec![largest_logit]], &[expected, vec![largest_logit]], 10);
        }
    }
    outcome
}

fn largest(rows: &[Vec<f64>]) -> f64 {
    rows.iter().flatten().fold(0.0, |most, value| value.abs().max(most))
}

#[test]
fn odd_images_are_answered_rightly_or_refused() {
    let (scratch, model) = (Scratch::new(), "models/cryptonets.onnx");
    scratch.ok(
        "compile models/cryptonets.onnx -o net.circuit --calibration models/samples/digits.npz",
    );
    let digits = scratch.rows("models/samples/digits.npz", 784);
    let raw = digits[0].iter().map(|value| value * 255.0).collect();
    let inverted = digits[0].iter().map(|value| 1.0 - value).collect();
    let stripes = (0..784).map(|at| f64::from(at / 28 % 4 / 2)).collect();
    let rows = [raw, vec![1.0; 784], inverted, stripes, vec![0.0; 784], digits[1].clone()];
    let outcome =
        assert_right_or_named(&scratch, model, &rows, largest(&scratch.reference(model, &digits)));
    assert!(
        outcome.stderr.contains("255") && outcome.stderr.contains("--input-range"),
        "{}",
        outcome.stderr
    );
    assert!(outcome.stdout.contains("odd.npy[5]: class 1"), "{}", outcome.stdout);
}

#[test]
fn an_input_built_to_overflow_is_named() {
    // Each sample has one bright pixel, so a bright image is in range and its logits are not.
    let spot = |bright: usize| (0..25).map(|at| if at == bright { 30.0 } else { 0.0 }).collect();
    let (scratch, spots): (_, Vec<Vec<f64>>) = (Scratch::new(), (0..25).map(spot).collect());
    scratch.write("net.onnx", convolutional());
    scratch.write_rows("spots.npy", &spots);
    scratch.ok("compile net.onnx -o net.circuit --calibration spots.npy");
    let mut worst = vec![30.0; 25];
    for at in (0..25).cycle().take(75) {
        let mut other = worst.clone();
        other[at] = 30.0 - other[at];
        let logits = scratch.reference("net.onnx", &[worst.clone(), other.clone()]);
        worst = if largest(&logits[1..]) > largest(&logits[..1]) { other } else { worst };
    }
    let usual = largest(&scratch.reference("net.onnx", &spots));
    assert!(largest(&scratch.reference("net.onnx", &[worst.clone()])) > 100.0 * usual);
    let outcome = assert_right_or_named(&scratch, "net.onnx", &[spots[3].clone(), worst], usual);
    assert!(outcome.status == 0 || outcome.stderr.contains("overflow"), "{}", outcome.stderr);
}

#[test]
fn failed_inputs_are_named_and_the_others_are_kept() {
    let (scratch, mut rows) = (Scratch::new(), samples(4, 12));
    scratch.write("net.onnx", perceptron(None, ""));
    let expected = scratch.reference("net.onnx", &[rows[0].clone(), rows[3].clone()]);
    (rows[1][5], rows[2][0]) = (f64::NAN, f64::INFINITY);
    scratch.write_rows("in.npy", &rows);
    for options in ["", "--batch 4", "--simulate"] {
        let line = format!("run net.onnx in.npy --logits -o out.npy --json {options}");
        let outcome = scratch.refused(&line, &["in.npy[1]", "NaN", "in.npy[2]", "2 of 4"]);
        let found = scratch.rows("out.npy", 3);
        assert!(
            found[1..3].concat().iter().all(|value| value.is_nan())
                && outcome.json()["failed"] == 2
        );
        assert_close(&[found[0].clone(), found[3].clone()], &expected, 10);
    }
    scratch.refused("check net.onnx in.npy", &["2 of 4"]);
}

#[test]
fn insecure_and_impossible_choices_are_refused_with_their_numbers() {
    let scratch = Scratch::new();
    scratch.refused("inspect models/cryptonets.onnx --slots 1024", &["secur", "53"]);
    scratch.write("net.onnx", perceptron(None, ""));
    scratch.write_rows("in.npy", &samples(1, 12));
    scratch.refused("run net.onnx in.npy --memory-limit 10kB", &["memory"]);
    scratch.ok("compile net.onnx");
    scratch.refused("run net.circuit in.npy --security 256", &["compiled already"]);
    let outcome =
        Outcome::of(scratch.command("run net.circuit in.npy").env("SLOTWISE_KERNEL", "abacus"));
    assert!(outcome.status == 1 && outcome.stderr.contains("abacus"), "{}", outcome.stderr);
}

#[test]
fn mistakes_get_their_exit_status_and_lose_nothing() {
    let scratch = Scratch::new();
    for usage in [
        "",
        "run x.onnx",
        "inspect x.onnx --packing best",
        "inspect x.onnx --dot --graph",
        "bench x.onnx --threads 0",
    ] {
        assert_eq!(scratch.run(usage).status, 2, "{usage}");
    }
    scratch.write("net.onnx", perceptron(None, ""));
    scratch.write_rows("in.npy", &samples(1, 12));
    let before = [scratch.read("net.onnx"), scratch.read("in.npy")];
    for line in [
        "run net.onnx in.npy -o ./in.npy",
        "compile net.onnx -o net.onnx",
        "inspect net.onnx --html net.onnx",
    ] {
        scratch.refused(line, &["would be lost"]);
    }
    assert_eq!([scratch.read("net.onnx"), scratch.read("in.npy")], before);
    scratch.refused("run net.onnx models/samples/7.png -o out.npy", &["28×28", "12"]);
    assert!(!scratch.path("out.npy").exists());
    let outcome = scratch.refused("run net.onnx absent.png --json", &["absent.png"]);
    assert!(outcome.json()["error"].as_str().unwrap().contains("absent.png"));
}

#[test]
fn pixels_are_not_scaled_for_a_model_that_takes_them_raw() {
    let scratch = Scratch::new();
    let line = "run models/me.onnx models/samples/7.png --simulate --input-range 0:8";
    scratch.refused(line, &["divided by 255", "--divide 1", "--values pixels"]);
    assert_eq!(scratch.json(&format!("{line} --values pixels"))["results"][0]["class"], 7);
}
