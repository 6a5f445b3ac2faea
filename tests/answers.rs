//! Encrypted answers are the plaintext network's.

use crate::networks::{Builder, convolutional, perceptron, samples};
use crate::support::{Scratch, assert_close};

#[test]
fn a_drawn_digit_is_classified_under_encryption() {
    let scratch = Scratch::new();
    let outcome = scratch.ok("run models/cryptonets.onnx models/samples/7.png --logits -o out.npy");
    for expected in ["class 7", "128-bit", "keygen", "evaluate"] {
        assert!(outcome.stdout.contains(expected), "{}", outcome.stdout);
    }
    assert!(outcome.stderr.contains("no --calibration"), "{}", outcome.stderr);
    let expected =
        scratch.reference("models/cryptonets.onnx", &scratch.rows("models/samples/7.png", 784));
    assert_close(&scratch.rows("out.npy", 10), &expected, 10);
}

#[test]
fn check_gives_the_error_and_both_accuracies() {
    let found =
        Scratch::new().json("check models/me.onnx models/samples/digits.npz --limit 10 --layers");
    assert_eq!(found["samples"], 10);
    assert_eq!([&found["agreement"], &found["accuracy"], &found["plaintext_accuracy"]], [1.0; 3]);
    assert!(
        found["precision_bits"].as_f64() >= Some(10.0) && found["max_error"].as_f64() > Some(0.0),
        "{found}"
    );
    assert!(
        found["reference"] == "tract" && found["layers"].as_array().unwrap().len() > 3,
        "{found}"
    );
}

#[test]
fn every_packing_and_a_part_full_batch_give_the_same_logits() {
    let (scratch, rows) = (Scratch::new(), samples(5, 25));
    scratch.write("net.onnx", convolutional());
    scratch.write_rows("in.npy", &rows);
    let expected = scratch.reference("net.onnx", &rows);
    let packings =
        slotwise_compiler::Packing::ALL.iter().map(|packing| format!("--packing {packing}"));
    let others = [
        "--batch 3",
        "--batch 3 --packing simd",
        "--optimize traffic",
        "--security 192",
        "--simulate",
    ];
    for options in packings.chain(others.map(String::from)) {
        scratch.ok(&format!("run net.onnx in.npy -o out.npy {options}"));
        assert_close(&scratch.rows("out.npy", 3), &expected, 10);
    }
    scratch.ok("run net.onnx in.npy -o out.npy --precision 20");
    assert_close(&scratch.rows("out.npy", 3), &expected, 20);
}

#[test]
fn the_client_applies_the_softmax_unless_logits_are_asked_for() {
    let (scratch, rows) = (Scratch::new(), samples(3, 12));
    scratch.write("net.onnx", perceptron(None, ""));
    scratch.write_rows("in.npy", &rows);
    scratch.ok("compile net.onnx -o net.circuit --calibration in.npy --precision 14");
    let logits = scratch.reference("net.onnx", &rows);
    scratch.ok("run net.circuit in.npy --logits -o out.npy");
    assert_close(&scratch.rows("out.npy", 3), &logits, 14);
    let softmax = |row: &Vec<f64>| {
        row.iter().map(|x| 1.0 / row.iter().map(|y| (y - x).exp()).sum::<f64>()).collect()
    };
    let printed = scratch.json("run net.circuit in.npy -o out.npy");
    assert_close(&scratch.rows("out.npy", 3), &logits.iter().map(softmax).collect::<Vec<_>>(), 10);
    assert_eq!(printed["results"][2]["scores"], serde_json::json!(scratch.rows("out.npy", 3)[2]));
}

#[test]
fn several_inputs_and_outputs_keep_their_places() {
    let (scratch, mut net) = (Scratch::new(), Builder::new());
    let (left, right) = (net.input("left", &[1, 2]), net.input("right", &[1, 2]));
    let (product, difference) =
        (net.node("Mul", &[&left, &right]), net.node("Sub", &[&left, &right]));
    scratch.write("net.onnx", net.finish(&[&product, &difference]));
    scratch.write("a.csv", "0.5,2\n1.5,-1");
    scratch.write("b.json", "[[3, 0.25], [2, 2]]");
    scratch.ok("run net.onnx right=b.json left=a.csv -o out.npy");
    assert_close(&scratch.rows("out.npy", 2), &[vec![1.5, 0.5, 3.0, -2.0]], 10);
    assert_close(&scratch.rows("out.1.npy", 2), &[vec![-2.5, 1.75, -0.5, -3.0]], 10);
    scratch.refused("run net.onnx a.csv", &["left", "right", "NAME=FILE"]);
}

#[test]
fn an_approximated_activation_needs_samples_and_is_reported() {
    let scratch = Scratch::new();
    scratch.write("net.onnx", perceptron(Some("Relu"), ""));
    scratch.write_rows("in.npy", &samples(200, 12));
    scratch.refused("compile net.onnx -o net.circuit", &["relu1", "--calibration"]);
    let compiled =
        scratch.ok("compile net.onnx -o net.circuit --calibration in.npy --activation-degree 7");
    let checked = scratch.ok("check net.circuit in.npy --limit 3");
    for text in [compiled.stdout, checked.stdout, scratch.ok("inspect net.circuit").stdout] {
        assert!(text.contains("Relu") && text.contains("degree 7"), "{text}");
    }
}

#[test]
fn pixel_scaling_is_stored_in_the_circuit() {
    let scratch = Scratch::new();
    scratch.write("net.onnx", convolutional());
    let pixels: Vec<u8> = (0..25).map(|at| at * 10).collect();
    scratch.write("image.json", format!("{pixels:?}"));
    scratch.ok("compile net.onnx -o net.circuit --calibration image.json --mean -0.5 --std 2");
    scratch.ok("run net.circuit image.json -o out.npy");
    let scaled = pixels.iter().map(|&pixel| (f64::from(pixel) / 255.0 + 0.5) / 2.0).collect();
    assert_close(&scratch.rows("out.npy", 3), &scratch.reference("net.onnx", &[scaled]), 10);
}

#[test]
fn a_model_that_takes_integers_gets_its_pixels_unscaled() {
    let (scratch, mut net) = (Scratch::new(), Builder::new());
    net.input_type = tract_onnx::pb::tensor_proto::DataType::Uint8;
    let x = net.input("image", &[1, 2, 2, 1]);
    let x = net.cast_to_float(&x);
    let x = net.square(&x);
    scratch.write("net.onnx", net.finish(&[&x]));
    scratch.write("image.csv", "0,10,100,200");
    scratch.ok("run net.onnx image.csv -o out.npy");
    assert_close(&scratch.rows("out.npy", 4), &[vec![0.0, 100.0, 10_000.0, 40_000.0]], 10);
}
