//! One cause gives one help, and a command that follows it works.

use crate::networks::{Builder, perceptron, samples};
use crate::support::{Scratch, assert_close};

/// The last mention of `option` on standard error, with its value. The line must be refused, with a
/// single help.
#[track_caller]
fn advice(scratch: &Scratch, line: &str, option: &str) -> String {
    let stderr = scratch.refused(line, &[option]).stderr;
    assert_eq!(stderr.matches("help:").count(), 1, "{stderr}");
    let value = stderr.rsplit_once(option).unwrap().1.split_whitespace().next().unwrap();
    format!("{option} {}", value.trim_end_matches([',', ';']))
}

/// A dense layer on an input of `dims`, as `net.onnx`.
fn linear(dims: &[i64]) -> Scratch {
    let (scratch, mut net) = (Scratch::new(), Builder::new());
    let x = net.input("x", dims);
    let x = net.node("Flatten", &[&x]);
    let y = net.dense(&x, dims.iter().product(), 2);
    scratch.write("net.onnx", net.finish(&[&y]));
    scratch
}

#[track_caller]
fn assert_answers(scratch: &Scratch, line: &str, rows: &[Vec<f64>]) {
    scratch.ok(&format!("{line} -o out.npy"));
    assert_close(&scratch.rows("out.npy", 2), &scratch.reference("net.onnx", rows), 8);
}

#[test]
fn an_image_of_another_size_is_resized_by_the_command_or_the_client_file() {
    let (scratch, grey) = (linear(&[1, 1, 6, 6]), [vec![0.8; 36]]);
    image::GrayImage::from_pixel(20, 9, [204].into()).save(scratch.path("wide.png")).unwrap();
    scratch.ok("compile net.onnx -o plain.circuit");
    for model in ["net.onnx", "plain.circuit"] {
        let line = format!("run {model} wide.png");
        assert_answers(&scratch, &format!("{line} {}", advice(&scratch, &line, "--resize")), &grey);
    }
    scratch.ok("compile net.onnx --resize crop -o net.circuit");
    scratch.ok("keygen net.client --secret-key secret --eval-keys keys");
    scratch.ok("encrypt net.client wide.png --secret-key secret -o request");
    scratch.ok("evaluate net.circuit request --eval-keys keys -o response");
    assert_answers(&scratch, "decrypt net.client response --secret-key secret", &grey);
}

#[test]
fn pixels_that_were_saved_as_floats_have_two_ways_out() {
    let (scratch, pixels) = (linear(&[1, 1, 6, 6]), [vec![204.0; 36]]);
    scratch.write_rows("pixels.npy", &pixels);
    scratch.write_rows("samples.npy", &samples(40, 36));
    for compile in ["compile net.onnx", "compile net.onnx --calibration samples.npy"] {
        scratch.ok(compile);
        let line = "run net.circuit pixels.npy";
        let [values, range] = ["--values", "--input-range"].map(|it| advice(&scratch, line, it));
        assert_answers(&scratch, &format!("{line} {values}"), &[vec![0.8; 36]]);
        scratch.ok(&format!("{compile} {range}"));
        assert_answers(&scratch, line, &pixels);
    }
}

#[test]
fn no_note_advises_an_option_that_would_be_refused() {
    let scratch = linear(&[1, 1, 6, 6]);
    scratch.write("pixels.csv", ["204"; 36].join(","));
    scratch.ok("compile net.onnx");
    assert!(!scratch.ok("run net.circuit pixels.csv").stderr.contains("--values raw"));
    assert!(scratch.ok("run net.onnx pixels.csv").stderr.contains("--values raw"));
    assert_answers(&scratch, "run net.onnx pixels.csv --values raw", &[vec![204.0; 36]]);
}

#[test]
fn a_column_of_targets_may_be_in_the_samples_and_not_in_the_inputs() {
    let (scratch, row) = (linear(&[1, 3]), [vec![2.0, 3.5, 4.5]]);
    scratch.write("train.csv", "a,b,c,price\n1,2.5,3.5,70.5\n3,4.5,5.5,20.5\n2.5,3,5,1.5\n");
    scratch.write("plain.csv", "2,3.5,4.5\n");
    scratch.write("moved.csv", "c,a,b\n4.5,2,3.5\n");
    scratch.refused("run net.onnx plain.csv --calibration train.csv", &["--label-column"]);
    for option in ["--label-column last", "--label-column price", "--ignore-column price"] {
        for inputs in ["plain.csv", "moved.csv"] {
            let line = format!("run net.onnx {inputs} --calibration train.csv {option}");
            assert_answers(&scratch, &line, &row);
        }
    }
    scratch.ok("compile net.onnx --calibration train.csv --label-column price");
    assert_answers(&scratch, "run net.circuit moved.csv", &row);
}

#[test]
fn a_table_feeds_a_model_with_an_input_for_each_column() {
    let (scratch, mut net) = (Scratch::new(), Builder::new());
    let [age, dose] = ["age", "dose"].map(|name| net.input(name, &[1, 1]));
    let difference = net.node("Sub", &[&age, &dose]);
    scratch.write("net.onnx", net.finish(&[&difference]));
    scratch.write("other.csv", "years,dose\n30,2\n");
    scratch.refused("run net.onnx other.csv", &["age, dose", "columns of those names"]);
    scratch.refused("run net.onnx years=other.csv", &["no input \"years\"; it has age, dose"]);
    scratch.write("both.csv", "name,dose,age\nAl,2,30\nBo,5,41\n");
    assert!(scratch.ok("run net.onnx both.csv -o out.npy").stderr.contains("column \"name\""));
    assert_close(&scratch.rows("out.npy", 1), &[vec![28.0], vec![36.0]], 8);
}

#[test]
fn options_of_compilation_work_as_they_are_advised() {
    let scratch = Scratch::new();
    scratch.write("net.onnx", perceptron(None, ""));
    scratch.write("relu.onnx", perceptron(Some("Relu"), ""));
    scratch.write_rows("samples.npy", &samples(200, 12));
    let slots = advice(&scratch, "compile net.onnx --slots 512", "--slots");
    scratch.ok(&format!("compile net.onnx {slots}"));
    let calibration = advice(&scratch, "compile relu.onnx", "--calibration");
    scratch.ok(&format!("compile relu.onnx {}", calibration.replace("DATA", "samples.npy")));
    scratch.refused("run samples.npy net.onnx", &["file first, and the inputs after it"]);
}
