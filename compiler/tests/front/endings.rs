//! What follows the last weights, which the client computes.

use rand::Rng;
use slotwise_compiler::{Model, Reference, build, compile};
use slotwise_ir::graph::Tail;

use crate::onnx::{Builder, int, ints};
use crate::pipeline::{Pipeline, options};
use crate::plain::{Tensors, compare};

const MASK: [bool; 4] = [false, true, false, false];

/// A dense layer of four scores and what `end` adds, with some inputs and their scores.
fn scored(end: impl Fn(&mut Builder, &str) -> Vec<String>) -> (Model, Tensors, Tensors) {
    let mut b = Builder::new(0);
    let x = b.input(&[-1, 6]);
    let scores = b.dense(&x, 6, 4);
    let reference = Reference::new(&b.model(&[&scores]), &[]).unwrap();
    let mut row = |_| (0..6).map(|_| b.rng.random_range(-2.0..2.0)).collect();
    let rows: Tensors = (0..72).map(&mut row).collect();
    let exact =
        rows.iter().map(|row| reference.run(std::slice::from_ref(row)).unwrap().concat()).collect();
    let outputs = end(&mut b, &scores);
    (b.model(&Vec::from_iter(outputs.iter().map(String::as_str))), rows, exact)
}

/// Checks the answers to inputs that the compiler has not seen, and that nothing is approximated.
#[track_caller]
fn ends_exactly(
    end: impl Fn(&mut Builder, &str) -> Vec<String>,
    expected: impl Fn(&[f64]) -> Tensors,
) -> Pipeline {
    let (model, rows, scores) = scored(end);
    let mut options = options(&rows[..64]);
    options.precision = 20;
    let pipeline = Pipeline::new(&model, &options);
    assert!(!pipeline.is_approximated());
    let reference = Reference::for_circuit(&pipeline.compiled).unwrap();
    for (row, scores) in rows.iter().zip(&scores).skip(64) {
        compare(&pipeline.outputs(row).unwrap(), &expected(scores), 1e-4).unwrap();
        compare(
            &pipeline.logits(row).unwrap(),
            &reference.run(std::slice::from_ref(row)).unwrap(),
            1e-4,
        )
        .unwrap();
    }
    pipeline
}

fn each(values: &[f64], f: impl Fn(f64) -> f64) -> Vec<f64> {
    values.iter().map(|&value| f(value)).collect()
}

fn softmax(scores: &[f64]) -> Vec<f64> {
    let sum: f64 = each(scores, f64::exp).iter().sum();
    each(scores, |score| score.exp() / sum)
}

fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

fn ranked(scores: &[f64]) -> Vec<usize> {
    let mut classes = Vec::from_iter(0..scores.len());
    classes.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
    classes
}

fn masked(scores: &[f64]) -> Vec<f64> {
    scores.iter().zip(MASK).map(|(&it, shut)| if shut { f64::NEG_INFINITY } else { it }).collect()
}

#[test]
fn a_final_exponential_is_a_tail_of_format_1() {
    let pipeline = ends_exactly(|b, y| vec![b.op("Exp", &[y], &[])], |y| vec![each(y, f64::exp)]);
    assert_eq!(pipeline.compiled.format(), 1);
    assert_eq!(pipeline.compiled.circuit.client.outputs[0].tail, [Tail::Exp]);
}

#[test]
fn an_embedding_is_normalised_however_that_is_spelled() {
    let unit = |y: &[f64]| vec![each(y, |it| it / y.iter().map(|it| it * it).sum::<f64>().sqrt())];
    let as_pytorch = |b: &mut Builder, y: &str| {
        let norm = b.op("ReduceL2", &[y], &[ints("axes", &[1])]);
        let (norm, shape) = (b.with_scalar("Clip", &norm, 1e-12), b.op("Shape", &[y], &[]));
        let norm = b.op("Expand", &[&norm, &shape], &[]);
        vec![b.op("Div", &[y, &norm], &[])]
    };
    let as_keras = |b: &mut Builder, y: &str| {
        let (squares, axes) = (b.op("Mul", &[y, y], &[]), b.list(&[1]));
        let sum = b.op("ReduceSum", &[&squares, &axes], &[]);
        let sum = b.with_scalar("Max", &sum, 1e-12);
        let root = b.op("Sqrt", &[&sum], &[]);
        let factor = b.op("Reciprocal", &[&root], &[]);
        vec![b.op("Mul", &[y, &factor], &[])]
    };
    let as_one = |b: &mut Builder, y: &str| vec![b.op("LpNormalization", &[y], &[])];
    for end in [as_pytorch, as_keras, as_one] {
        let pipeline = ends_exactly(end, unit);
        assert_eq!(pipeline.compiled.circuit.graph.nodes.len(), 2, "only the dense layer");
        assert_eq!(pipeline.interface.endings()[0].classifies(), Some(false));
    }
}

#[test]
fn a_mask_leaves_the_other_scores_alone() {
    for value in [-1e4, -1e9, f32::MIN, f32::NEG_INFINITY] {
        let added = |b: &mut Builder, y: &str| {
            let mask = b.floats(&[4], &MASK.map(|shut| if shut { value } else { 0.0 }));
            let y = b.op("Add", &[y, &mask], &[]);
            vec![b.op("Softmax", &[&y], &[])]
        };
        let filled = |b: &mut Builder, y: &str| {
            let (mask, fill) = (b.integers(&[4], &MASK.map(i64::from)), b.scalar(value));
            let mask = b.op("Cast", &[&mask], &[int("to", 9)]);
            let y = b.op("Where", &[&mask, &fill, y], &[]);
            vec![b.op("Softmax", &[&y], &[])]
        };
        let expected = |y: &[f64]| vec![softmax(&masked(y))];
        for pipeline in [ends_exactly(added, expected), ends_exactly(filled, expected)] {
            let (ending, logits) = (&pipeline.interface.endings()[0], [1.0, 9.0, 2.0, 0.0]);
            assert_eq!(ending.class(&logits), Some(2));
            assert_eq!(ending.scores(&logits)[2..], logits[2..]);
            assert!(ending.scores(&logits)[1] < -9e3);
        }
    }
}

#[test]
fn a_mask_among_trained_numbers_needs_format_2() {
    const TEMPERATURE: f32 = 1.73456;
    for (mask, samples) in [(-1e9, 1), (-1e9, 64), (f32::NEG_INFINITY, 64)] {
        let (model, rows, scores) = scored(|b, y| {
            let bias = b.floats(&[4], &[0.25, mask, 0.125, 0.0]);
            let y = b.op("Add", &[y, &bias], &[]);
            let y = b.with_scalar("Div", &y, TEMPERATURE);
            vec![b.op("Softmax", &[&y], &[])]
        });
        let (options, y) = (options(&rows[..samples]), &scores[0]);
        let y = masked(&[y[0] + 0.25, y[1], y[2] + 0.125, y[3]]);
        let expected = softmax(&each(&y, |it| it / f64::from(TEMPERATURE)));
        let actual = Pipeline::new(&model, &options).outputs(&rows[0]).unwrap();
        compare(&actual, &vec![expected], 1e-2).unwrap();
        assert!(compile(&model, &options).unwrap_err().message.contains("masks a score"));
    }
}

#[test]
fn several_outputs_come_from_one_tensor_of_logits() {
    let end = |b: &mut Builder, y: &str| {
        let (p, two) = (b.op("Softmax", &[y], &[]), b.list(&[2]));
        let best = b.op("TopK", &[&p, &two], &[]);
        b.graph.node.last_mut().unwrap().output.push("classes".into());
        let confidence = b.op("ReduceMax", &[&p], &[ints("axes", &[1])]);
        let least = b.op("ArgMin", &[y], &[int("axis", 1)]);
        let energy = b.op("ReduceLogSumExp", &[y], &[ints("axes", &[1])]);
        vec![best, "classes".into(), confidence, least, energy]
    };
    let pipeline = ends_exactly(end, |y| {
        let (p, order) = (softmax(y), ranked(y));
        vec![
            vec![p[order[0]], p[order[1]]],
            vec![order[0] as f64, order[1] as f64],
            vec![p[order[0]]],
            vec![order[3] as f64],
            vec![each(y, f64::exp).iter().sum::<f64>().ln()],
        ]
    });
    assert_eq!(pipeline.interface.file.spec.response.len(), 1);
    let endings = pipeline.interface.endings();
    let classes = Vec::from_iter(endings.iter().map(|it| it.class(&[1.0, 0.0, 5.0, 2.0])));
    assert_eq!(classes, [Some(2), Some(2), None, Some(1), None]);
    assert_eq!(endings[0].shown_dims(false), (vec![1, 2], Some(0)));
}

#[test]
fn one_output_may_join_several_tensors_of_logits() {
    let end = |b: &mut Builder, y: &str| {
        let doubled = b.with_scalar("Mul", y, 2.0);
        let (p, tanh) = (b.op("Sigmoid", &[y], &[]), b.op("Tanh", &[&doubled], &[]));
        let one = b.scalar(1.0);
        let (q, is_high) = (b.op("Sub", &[&one, &p], &[]), b.with_scalar("Greater", &p, 0.3712));
        let is_high = b.op("Cast", &[&is_high], &[int("to", 1)]);
        vec![b.op("Concat", &[&q, &tanh, &is_high], &[int("axis", 1)])]
    };
    ends_exactly(end, |y| {
        let is_high = each(y, |it| f64::from(sigmoid(it) > 0.3712));
        vec![[each(y, |it| 1.0 - sigmoid(it)), each(y, |it| (2.0 * it).tanh()), is_high].concat()]
    });
}

#[test]
fn trained_numbers_stay_with_the_server() {
    let trained = [1.2345678f32, 0.7654321, 2.3456789, 3.2109];
    for (operator, dims) in [("Mul", &[4][..]), ("Add", &[4]), ("Mul", &[]), ("Sub", &[])] {
        let values = &trained[..dims.iter().product::<i64>() as usize];
        let (model, rows, _) = scored(|b, y| {
            let (y, weights) = (b.op("Tanh", &[y], &[]), b.floats(dims, values));
            let y = b.op(operator, &[&y, &weights], &[]);
            vec![b.op("Softplus", &[&y], &[])]
        });
        let pipeline = Pipeline::new(&model, &options(&rows));
        assert_eq!(pipeline.compiled.circuit.report.approximations.len(), 1, "Tanh, not Softplus");
        let secret = f64::from(trained[0]).to_le_bytes();
        assert!(!pipeline.client_file.windows(8).any(|bytes| bytes == secret));
    }
    let per_cent = |b: &mut Builder, y: &str| {
        let p = b.op("Sigmoid", &[y], &[]);
        vec![b.with_scalar("Mul", &p, 100.0)]
    };
    ends_exactly(per_cent, |y| vec![each(y, |it| 100.0 * sigmoid(it))]);
}

#[test]
fn format_1_approximates_what_it_can_and_names_the_way_out_for_the_rest() {
    let (model, rows, _) = scored(|b, y| vec![b.op("Tanh", &[y], &[])]);
    assert_eq!(compile(&model, &options(&rows)).unwrap().report.approximations.len(), 1);
    let (model, rows, _) = scored(|b, y| vec![b.op("ArgMin", &[y], &[int("axis", 1)])]);
    assert!(compile(&model, &options(&rows)).unwrap_err().to_string().contains("--format 2"));
    assert_eq!(build(&model, &options(&rows)).unwrap().format(), 2);
}

#[test]
fn a_circuit_that_left_its_exponential_to_the_server_is_checked_against_that() {
    let (model, rows, scores) = scored(|b, y| vec![b.op("Exp", &[y], &[])]);
    let mut compiled = build(&model, &options(&rows)).unwrap();
    compiled.circuit.graph.outputs[0].tail.clear();
    let logits = Reference::for_circuit(&compiled).unwrap().run(&rows[..1]).unwrap();
    compare(&logits, &vec![each(&scores[0], f64::exp)], 1e-9).unwrap();
}
