//! Linear models, and support vector machines with a linear kernel.

use crate::import::writer::{Writer, int};
use crate::{Error, Result};

fn misfit(what: &str) -> Error {
    Error::new(format!("has {what} that do not fit each other"))
}

/// The operand times `weights`, which hold one row for each result, plus `biases` if there are any.
fn affine(w: &mut Writer, weights: &[f64], results: usize, biases: &[f64]) -> Result<String> {
    let fits = !weights.is_empty()
        && weights.len().is_multiple_of(results)
        && [0, results].contains(&biases.len());
    if !fits {
        return Err(misfit("coefficients, intercepts and results"));
    }
    let features = weights.len() / results;
    let columns = (0..weights.len()).map(|at| weights[at % results * features + at / results]);
    let matrix = w.reals(&[features, results], &Vec::from_iter(columns));
    let x = w.real(w.input(0)?);
    // A single row may come without its batch axis.
    let rows = w.op_with("Flatten", &[&x], vec![int("axis", -1)]);
    let product = w.op("MatMul", &[&rows, &matrix]);
    Ok(if biases.is_empty() { product } else { w.with_row("Add", &product, biases) })
}

/// The list of labels, and its length.
fn labels(w: &mut Writer) -> Result<(String, usize)> {
    let integers = w.attribute("classlabels_ints").map_or(&[][..], |it| &it.ints);
    let string_data =
        w.attribute("classlabels_strings").map_or(Vec::new(), |it| it.strings.clone());
    match (integers.len(), string_data.len()) {
        (len @ 2.., 0) => Ok((w.list(integers), len)),
        (0, len @ 2..) => Ok((w.texts(string_data), len)),
        _ => Err(Error::new("needs two labels or more, as numbers or as text")),
    }
}

fn label(w: &mut Writer, labels: &str, choice: &str, scores: &str) -> String {
    let class = w.op_with(choice, &[scores], vec![int("axis", 1), int("keepdims", 0)]);
    w.op("Gather", &[labels, &class])
}

/// Applies the `post_transform`, if it is among those `allowed` here besides none.
fn transformed(w: &mut Writer, scores: String, allowed: &[&str]) -> Result<String> {
    match w.text("post_transform", "NONE") {
        "NONE" => Ok(scores),
        other if !allowed.contains(&other) => {
            Err(Error::new(format!("has the post_transform {other:?}, which is not supported"))
                .help("export the raw scores, with options={\"raw_scores\": True}"))
        }
        "LOGISTIC" => Ok(w.op("Sigmoid", &[&scores])),
        _ => Ok(w.op_with("Softmax", &[&scores], vec![int("axis", 1)])),
    }
}

/// One row, as the two rows of a binary classifier.
fn mirrored(row: &[f64]) -> Vec<f64> {
    row.iter().map(|value| -value).chain(row.iter().copied()).collect()
}

pub fn regressor(w: &mut Writer) -> Result<String> {
    let targets = w.attribute("targets").map_or(1, |it| it.i.try_into().unwrap_or(0));
    let values = affine(w, &w.numbers("coefficients"), targets, &w.numbers("intercepts"))?;
    transformed(w, values, &[])
}

/// The label and the scores.
pub fn classifier(w: &mut Writer) -> Result<Vec<String>> {
    let (labels, classes) = labels(w)?;
    let (mut weights, mut biases) = (w.numbers("coefficients"), w.numbers("intercepts"));
    // Runtimes agree on what one row means for two classes only where it gives a probability.
    if classes == 2 && biases.len() == 1 && w.text("post_transform", "") == "LOGISTIC" {
        (weights, biases) = (mirrored(&weights), mirrored(&biases));
    }
    let scores = affine(w, &weights, classes, &biases)?;
    let label = label(w, &labels, "ArgMax", &scores);
    Ok(vec![label, transformed(w, scores, &["LOGISTIC", "SOFTMAX"])?])
}

/// The `count` support vectors, each as long as the input.
fn support_vectors(w: &Writer, count: usize) -> Result<Vec<Vec<f64>>> {
    let kernel = w.text("kernel_type", "LINEAR");
    if kernel != "LINEAR" {
        return Err(Error::new(format!("is a kernel SVM ({kernel:?}), which is not supported")).help(
            "of the SVMs, only those with a linear kernel compile: train LinearSVC or LinearSVR, \
             or an MLP where a straight boundary will not do",
        ));
    }
    let values = w.numbers("support_vectors");
    if values.is_empty() || !values.len().is_multiple_of(count) {
        return Err(misfit("support vectors and coefficients"));
    }
    Ok(values.chunks(values.len() / count).map(<[f64]>::to_vec).collect())
}

/// With a linear kernel, the support vectors sum to one row of weights.
fn add_weighted(row: &mut [f64], vectors: &[Vec<f64>], factors: &[f64]) {
    for (vector, factor) in vectors.iter().zip(factors) {
        row.iter_mut().zip(vector).for_each(|(sum, value)| *sum += factor * value);
    }
}

pub fn svm_regressor(w: &mut Writer) -> Result<String> {
    let factors = w.numbers("coefficients");
    let vectors = support_vectors(w, factors.len())?;
    if w.attribute("one_class").is_some_and(|it| it.i != 0) {
        return Err(Error::new("is a one-class SVM that gives only a sign")
            .help("export its decision function, with one_class set to 0"));
    }
    let mut row = vec![0.0; vectors[0].len()];
    add_weighted(&mut row, &vectors, &factors);
    let values = affine(w, &row, 1, &w.numbers("rho"))?;
    transformed(w, values, &[])
}

/// The label and the scores. Each pair of classes has a margin, whose sign casts a vote.
pub fn svm_classifier(w: &mut Writer, opset: i64) -> Result<Vec<String>> {
    let (labels, classes) = labels(w)?;
    let (factors, biases) = (w.numbers("coefficients"), w.numbers("rho"));
    let count = factors.len() / (classes - 1);
    let vectors = support_vectors(w, count)?;
    let mut starts = vec![0usize];
    for &own in w.attribute("vectors_per_class").iter().flat_map(|it| &it.ints) {
        starts.push(starts[starts.len() - 1].saturating_add(own.try_into().unwrap_or(usize::MAX)));
    }
    let size = biases.len().saturating_mul(vectors[0].len());
    if starts.len() != classes + 1
        || starts[classes] != count
        || biases.len() != classes * (classes - 1) / 2
        || size > 1 << 26
    {
        return Err(misfit("classes, support vectors and coefficients"));
    }
    let pairs = Vec::from_iter((0..classes).flat_map(|i| (i + 1..classes).map(move |j| (i, j))));
    let mut weights = Vec::new();
    for &(i, j) in &pairs {
        let mut row = vec![0.0; vectors[0].len()];
        for (class, against) in [(i, j - 1), (j, i)] {
            let own = starts[class]..starts[class + 1];
            add_weighted(&mut row, &vectors[own.clone()], &factors[against * count..][own]);
        }
        weights.extend(row);
    }
    let (slopes, shifts) = (w.numbers("prob_a"), w.numbers("prob_b"));
    let (label, scores) = match (classes, &slopes[..], &shifts[..]) {
        (2, [], []) | (2, [_], [_]) => {
            let scores = affine(w, &mirrored(&weights), 2, &mirrored(&biases))?;
            // ONNX Runtime gives the winner the lower score.
            let label = label(w, &labels, "ArgMin", &scores);
            let (&[slope], &[shift]) = (&slopes[..], &shifts[..]) else {
                return Ok(vec![label, transformed(w, scores, &[])?]);
            };
            let scaled = w.with_row("Mul", &scores, &[slope]);
            let odds = w.with_row("Add", &scaled, &[-shift, shift]);
            (label, w.op("Sigmoid", &[&odds]))
        }
        (_, [], []) => {
            let margins = affine(w, &weights, pairs.len(), &biases)?;
            let votes = votes(w, &margins, &pairs, classes, opset);
            (label(w, &labels, "ArgMax", &votes), margins)
        }
        _ => {
            return Err(Error::new("couples the probabilities of pairs of classes by iteration")
                .help("train the SVM with probability=False, or train LogisticRegression"));
        }
    };
    Ok(vec![label, transformed(w, scores, &[])?])
}

/// For each class, how many of its pairs it wins.
fn votes(
    w: &mut Writer,
    margins: &str,
    pairs: &[(usize, usize)],
    classes: usize,
    opset: i64,
) -> String {
    let is_first = w.with_row("Greater", margins, &[0.0]);
    let is_second = w.op("Not", &[&is_first]);
    let wins = w.op_with("Concat", &[&is_first, &is_second], vec![int("axis", 1)]);
    let mut places = vec![Vec::new(); classes];
    for (at, &(first, second)) in pairs.iter().enumerate() {
        places[first].push(at as i64);
        places[second].push((pairs.len() + at) as i64);
    }
    let (wins, places) = (w.real(&wins), w.list(&places.concat()));
    let places = w.with_list("Reshape", &places, &[classes as i64, -1]);
    let own = w.op_with("Gather", &[&wins, &places], vec![int("axis", 1)]);
    w.reduce_last("ReduceSum", &own, false, opset)
}
