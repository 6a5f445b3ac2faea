//! Polynomials in place of functions and maxima.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_compiler::approximate;
use slotwise_ir::graph::{Graph, Op};

use crate::onnx::Builder;
use crate::plain::{self, Tensors};
use crate::random::for_networks;

fn samples(graph: &Graph, count: usize, seed: u64) -> Vec<Tensors> {
    let mut rng = StdRng::seed_from_u64(seed);
    (0..count).map(|_| plain::sample(graph, &mut rng)).collect()
}

/// A convolution to 3×6×6, `middle`, and a dense layer over `len` values.
fn network(len: i64, middle: impl Fn(&mut Builder, &str) -> String) -> Graph {
    let mut b = Builder::new(4);
    let x = b.input(&[1, 1, 6, 6]);
    let x = b.conv(&x, 1, 3);
    let x = middle(&mut b, &x);
    let y = b.dense(&x, len, 5);
    b.model(&[&y]).graph(&[]).unwrap()
}

fn relu_and_pool() -> Graph {
    network(12, |b, x| {
        let x = b.op("Relu", &[x], &[]);
        b.pool("MaxPool", &x, 3)
    })
}

/// The error of each logit on new inputs.
fn errors(exact: &Graph, ours: &Graph) -> Vec<f64> {
    let errors = |sample: &Tensors| {
        let pairs = exact.logits(sample).concat().into_iter().zip(ours.logits(sample).concat());
        pairs.map(|(a, b)| (a - b).abs()).collect::<Vec<_>>()
    };
    samples(exact, 200, 99).iter().flat_map(errors).collect()
}

fn errors_at(exact: &Graph, degree: usize) -> Vec<f64> {
    errors(exact, &approximate(exact.clone(), &samples(exact, 128, 0), Some(degree)).unwrap().0)
}

fn largest(errors: Vec<f64>) -> f64 {
    errors.into_iter().max_by(f64::total_cmp).unwrap()
}

fn error_at(exact: &Graph, degree: usize) -> f64 {
    largest(errors_at(exact, degree))
}

#[test]
fn errors_fall_with_the_degree() {
    let exact = relu_and_pool();
    let totals = [1, 3, 7, 31, 127].map(|degree| errors_at(&exact, degree).iter().sum::<f64>());
    assert!(totals.is_sorted_by(|a, b| a > b) && totals[4] < totals[0] / 50.0, "{totals:?}");
    let exact = network(108, |b, x| b.op("Softplus", &[x], &[]));
    assert!(error_at(&exact, 2) < error_at(&exact, 1) / 4.0);
}

#[test]
fn smooth_functions_are_matched_closely() {
    for operator in ["Erf", "Exp", "Softplus", "Tanh"] {
        let error = error_at(&network(108, |b, x| b.op(operator, &[x], &[])), 63);
        assert!(error < 1e-4, "{operator}: {error}");
    }
}

#[test]
fn channels_of_any_size_and_slopes_per_element_get_their_own_fit() {
    let exact = network(108, |b, x| {
        let sizes = b.floats(&[3, 1, 1], &[1.0, 1000.0, 2.0]);
        let slopes = b.uniform(&[3, 6, 6], -1.0, 1.0);
        let x = b.op("Mul", &[x, &sizes], &[]);
        let x = b.op("PRelu", &[&x, &slopes], &[]);
        b.op("Div", &[&x, &sizes], &[])
    });
    assert!(error_at(&exact, 63) < 0.1);
}

#[test]
fn margins_keep_clear_of_poles() {
    for operator in ["Log", "Reciprocal", "Sqrt"] {
        let exact = network(108, |b, x| {
            let x = b.with_scalar("Add", x, 3.5);
            b.op(operator, &[&x], &[])
        });
        let error = error_at(&exact, 31);
        assert!(error < 0.01, "{operator}: {error}");
    }
}

fn stays_inside(graph: &Graph, sample: &Tensors) -> bool {
    let values = graph.evaluate(sample);
    graph.nodes.iter().all(|node| match node.op {
        Op::Polynomial { operand, .. } => values[operand.index()].iter().all(|x| x.abs() <= 1.0),
        _ => true,
    })
}

#[test]
fn new_inputs_stay_inside_the_intervals() {
    let exact = relu_and_pool();
    for count in [1, 8, 128] {
        let (ours, ..) = approximate(exact.clone(), &samples(&exact, count, 0), None).unwrap();
        assert!(samples(&exact, 300, 1).iter().all(|sample| stays_inside(&ours, sample)));
    }
}

#[test]
fn an_outlier_among_more_samples_than_are_fitted_is_covered() {
    let exact = network(108, |b, x| b.op("Relu", &[x], &[]));
    for position in 0..3 {
        let mut samples = samples(&exact, 10_000, 0);
        samples[position][0].iter_mut().for_each(|x| *x *= 20.0);
        let (ours, ..) = approximate(exact.clone(), &samples, Some(3)).unwrap();
        assert!(stays_inside(&ours, &samples[position]));
    }
}

#[test]
fn normalising_costs_no_node() {
    let exact = network(108, |b, x| b.op("Relu", &[x], &[]));
    let (ours, ..) = approximate(exact.clone(), &samples(&exact, 16, 0), None).unwrap();
    assert_eq!(ours.nodes.len(), exact.nodes.len());
}

#[test]
fn the_report_is_true_of_new_inputs() {
    let exact = relu_and_pool();
    let (ours, report, loss) = approximate(exact.clone(), &samples(&exact, 256, 0), None).unwrap();
    let functions: Vec<&str> = report.iter().map(|entry| entry.function.as_str()).collect();
    assert_eq!(functions, ["Max"; 4], "the ReLU is a candidate in the last maximum");
    assert!(report.iter().all(|entry| (entry.degree + 1).is_power_of_two()));
    let loss = loss.unwrap();
    assert!(loss.samples == 64 && loss.agreement > 0.95, "{loss:?}");
    assert!((0.5..2.0).contains(&(largest(errors(&exact, &ours)) / loss.max_logit_error)));
    assert_eq!(approximate(exact.clone(), &samples(&exact, 3, 0), None).unwrap().2, None);
}

#[test]
fn every_function_is_within_its_stated_error_at_any_scale() {
    const ANYWHERE: &str = "Abs Atan Celu Cos Elu Erf Exp HardSigmoid HardSwish LeakyRelu Mish Relu \
        Selu Sigmoid Sign Sin Softplus Softsign Tanh";
    let signed = ANYWHERE.split_whitespace().map(|operator| (operator, -0.5));
    let positive = ["Log", "Reciprocal", "Sqrt"].map(|operator| (operator, 0.2));
    let (mut rng, mut failures) = (StdRng::seed_from_u64(7), Vec::new());
    for (operator, start) in signed.chain(positive) {
        let mut b = Builder::new(0);
        let x = b.input(&[1, 2]);
        let (y, mix) = (b.op(operator, &[&x], &[]), b.floats(&[2, 2], &[0.75, 0.25, 0.25, 0.75]));
        let y = b.op("MatMul", &[&y, &mix], &[]);
        let exact = b.model(&[&y]).graph(&[]).unwrap();
        // An exponential of more would be no finite number.
        let scales = [1e-6, 1e-3, 1.0, 1e3, 1e6].into_iter();
        for scale in scales.filter(|&scale| operator != "Exp" || scale <= 1.0) {
            let mut draw = |skew: i32| scale * (start + 4.0 * rng.random::<f64>().powi(skew));
            let mut seen = Vec::from_iter((0..200).map(|_| vec![vec![draw(3), draw(6)]]));
            seen.extend([start, start + 4.0].map(|end| vec![vec![scale * end; 2]]));
            let (ours, report, _) = approximate(exact.clone(), &seen, None).unwrap();
            for skew in [1, 3].repeat(50) {
                let unseen = vec![vec![draw(skew), draw(skew)]];
                let [a, b] = [&ours, &exact].map(|graph| plain::logits(graph, &unseen)[0][0]);
                let is_within = (a - b).abs() <= report[0].max_error + 1e-9 * b.abs();
                if !is_within {
                    failures
                        .push(format!("{operator} at {unseen:?}: {a} for {b}, {:?}", report[0]));
                    break;
                }
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn threads_change_nothing() {
    let exact = relu_and_pool();
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| approximate(exact.clone(), &samples(&exact, 40, 0), None).unwrap())
    };
    assert!(on(1) == on(5));
}

#[test]
fn bad_samples_and_degrees_are_refused() {
    let exact = relu_and_pool();
    let refusal = |samples: &[Tensors], degree| {
        approximate(exact.clone(), samples, degree).unwrap_err().to_string()
    };
    assert!(refusal(&[], None).contains("node \"Relu1\" (Relu) needs the range of its input"));
    assert!(refusal(&[vec![vec![0.0; 5]]], None).contains("[5] values, but the model takes [36]"));
    assert!(refusal(&[vec![vec![f64::NAN; 36]]], None).contains("sample 0 gives NaN"));
    assert!(refusal(&samples(&exact, 1, 0), Some(0)).contains("from 1 to 255"));
    assert!(approximate(exact.clone(), &vec![vec![vec![0.0; 36]]; 8], None).is_ok());
}

#[test]
fn random_graphs_are_approximated() {
    for_networks(1000..1200, |_, exact, samples| {
        let elements: Vec<_> = samples.iter().map(|x| plain::to_elements(&exact, x)).collect();
        let ours = approximate(exact.clone(), &elements, Some(127)).map_err(|e| e.message)?.0;
        assert!(!ours.nodes.iter().any(|n| matches!(n.op, Op::Function { .. } | Op::Max { .. })));
        plain::compare(
            &plain::logits(&ours, &samples[0]),
            &plain::logits(&exact, &samples[0]),
            0.05,
        )
    });
}
