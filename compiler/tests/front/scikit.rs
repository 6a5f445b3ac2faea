//! The operators of `ai.onnx.ml`. Python's tests try real exports against ONNX Runtime.

use slotwise_compiler::Reference;
use slotwise_ir::extension::Label;
use tract_onnx::pb::AttributeProto;

use crate::onnx::{Builder, import, ints, text};
use crate::pipeline::{Pipeline, options};
use crate::plain::compare;

fn floats(name: &str, values: &[f32]) -> AttributeProto {
    AttributeProto { name: name.into(), floats: values.to_vec(), ..Default::default() }
}

fn strings(name: &str, values: &[&str]) -> AttributeProto {
    let strings = values.iter().map(|&value| value.into()).collect();
    AttributeProto { name: name.into(), strings, ..Default::default() }
}

/// The node's first result. Its second is named "scores".
fn ml(b: &mut Builder, operator: &str, x: &str, attributes: &[AttributeProto]) -> String {
    let result = b.op(operator, &[x], attributes);
    let node = b.graph.node.last_mut().unwrap();
    node.domain = "ai.onnx.ml".into();
    node.output.extend(operator.ends_with("Classifier").then(|| "scores".into()));
    result
}

fn rows() -> Vec<Vec<f64>> {
    vec![vec![5.0, 1.0], vec![1.0, 3.0], vec![-3.0, -2.0]]
}

#[test]
fn a_scaled_logistic_regression_gives_its_labels_as_text() {
    let mut b = Builder::new(0);
    let (x, names) = (b.input(&[-1, 2]), strings("classlabels_strings", &["cat", "dog", "eel"]));
    let x = ml(&mut b, "Scaler", &x, &[floats("offset", &[1.0, 1.0]), floats("scale", &[0.5])]);
    let attributes = [
        names.clone(),
        floats("coefficients", &[1.0, 0.0, 0.0, 2.0, -1.0, -1.0]),
        floats("intercepts", &[0.0, 0.0, 1.0]),
        text("post_transform", "SOFTMAX"),
    ];
    let label = ml(&mut b, "LinearClassifier", &x, &attributes);
    let p = ml(&mut b, "Normalizer", "scores", &[text("norm", "L1")]);
    let map = ml(&mut b, "ZipMap", &p, &[names]);
    let pipeline = Pipeline::new(&b.model(&[&label, &map]), &options(&rows()));
    let endings = pipeline.interface.endings();
    for (row, name) in rows().iter().zip(["cat", "dog", "eel"]) {
        let (logits, values) = (pipeline.logits(row).unwrap(), pipeline.outputs(row).unwrap());
        assert_eq!(
            [0, 1].map(|at: usize| endings[at].label(endings[at].class(&logits[at])?, &values[at])),
            [Some(Label::Text(name)); 2]
        );
    }
    let sum = 2f64.exp() + 1.0 + (-1f64).exp();
    let expected = vec![vec![0.0], vec![2f64.exp() / sum, 1.0 / sum, (-1f64).exp() / sum]];
    compare(&pipeline.outputs(&rows()[0]).unwrap(), &expected, 1e-2).unwrap();
    let logits = Reference::for_circuit(&pipeline.compiled).unwrap().run(&rows()[..1]).unwrap();
    assert_eq!(logits, [[2.0, 0.0, -1.0]; 2]);
    assert!(!pipeline.is_approximated());
}

#[test]
fn a_linear_svm_votes_among_its_pairs() {
    let mut b = Builder::new(0);
    let x = b.input(&[-1, 2]);
    // The margins of the three pairs are x - y, 2x + y and x + 2y.
    let attributes = [
        ints("classlabels_ints", &[30, -7, 1 << 40]),
        floats("support_vectors", &[1.0, 0.0, 0.0, 1.0, -1.0, -1.0]),
        ints("vectors_per_class", &[1, 1, 1]),
        floats("coefficients", &[1.0, -1.0, -1.0, 1.0, 1.0, -1.0]),
        floats("rho", &[0.0; 3]),
    ];
    let label = ml(&mut b, "SVMClassifier", &x, &attributes);
    let pipeline = Pipeline::new(&b.model(&[&label, "scores"]), &options(&rows()));
    for (row, label) in rows().iter().zip([30.0, -7.0, 2f64.powi(40)]) {
        let (outputs, [x, y]) = (pipeline.outputs(row).unwrap(), [row[0], row[1]]);
        assert_eq!(outputs[0], [label]);
        compare(&outputs[1..].to_vec(), &vec![vec![x - y, 2.0 * x + y, x + 2.0 * y]], 1e-2)
            .unwrap();
    }
}

#[test]
fn what_cannot_be_computed_is_refused_by_name() {
    let cases = [
        ("TreeEnsembleRegressor", vec![], "decision trees"),
        ("SVMRegressor", vec![text("kernel_type", "RBF")], "kernel SVM (\"RBF\")"),
        ("OneHotEncoder", vec![], "apply the encoder before encrypting"),
        ("Imputer", vec![], "fill in missing values"),
        ("Scaler", vec![floats("shift", &[1.0])], "unknown attribute \"shift\""),
        ("LinearRegressor", vec![floats("coefficients", &[])], "do not fit"),
    ];
    for (operator, attributes, cause) in cases {
        let mut b = Builder::new(0);
        let x = b.input(&[-1, 2]);
        let y = ml(&mut b, operator, &x, &attributes);
        let refusal = import(&b.proto(&[&y])).unwrap_err().to_string();
        assert!(refusal.contains(operator) && refusal.contains(cause), "{refusal}");
    }
}
