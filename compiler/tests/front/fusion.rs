//! Which nodes a model becomes. Each graph is also checked against tract.

use slotwise_ir::graph::{Op, Tail};

use crate::onnx::{Builder, int, ints};
use crate::plain::checked_graph;

/// The nodes that `middle` makes between a convolution to 2×4×4 and a dense layer over `len`.
#[track_caller]
fn between_layers(len: i64, middle: impl Fn(&mut Builder, &str) -> String) -> Vec<String> {
    let mut b = Builder::new(1);
    let x = b.input(&[-1, 1, 4, 4]);
    let x = b.conv(&x, 1, 2);
    let x = middle(&mut b, &x);
    let y = b.dense(&x, len, 3);
    let graph = checked_graph(&b.model(&[&y]), &mut b.rng);
    let label = |op: &Op| match op {
        Op::Affine { kind, .. } => kind.clone(),
        Op::Function { function, .. } => function.name.clone(),
        Op::Polynomial { coefficients, .. } => format!("degree {}", coefficients.len() - 1),
        other => other.to_string().split(' ').next().unwrap().into(),
    };
    let labels: Vec<String> = graph.nodes.iter().map(|node| label(&node.op)).collect();
    assert_eq!([&labels[1], &labels[labels.len() - 1]], ["conv 3×3", "dense"]);
    labels[2..labels.len() - 1].to_vec()
}

#[test]
fn scales_and_shuffles_leave_no_node() {
    let nodes = between_layers(48, |b, x| {
        let x = b.batch_norm(x, 2);
        let pads = b.list(&[0, 0, 1, 0, 0, 0, 1, 0]);
        let x = b.op("Pad", &[&x, &pads], &[]);
        let x = b.op("Transpose", &[&x], &[ints("perm", &[0, 2, 3, 1])]);
        b.with_scalar("Div", &x, 3.0)
    });
    assert!(nodes.is_empty(), "{nodes:?}");
}

#[test]
fn a_quadratic_is_one_square_however_it_is_spelled() {
    assert_eq!(between_layers(32, |b, x| b.with_scalar("Pow", x, 2.0)), ["square"]);
    let factored = between_layers(32, |b, x| {
        let next = b.with_scalar("Add", x, 1.0);
        b.op("Mul", &[x, &next], &[])
    });
    assert_eq!(factored, ["square"]);
    let per_channel = between_layers(32, |b, x| {
        let [p, q, r] = [[0.5, -2.0], [1.0, 3.0], [0.0, 7.0]].map(|c| b.floats(&[2, 1, 1], &c));
        let square = b.op("Mul", &[x, x], &[]);
        let (first, second) = (b.op("Mul", &[&p, &square], &[]), b.op("Mul", &[x, &q], &[]));
        b.op("Sum", &[&first, &second, &r], &[])
    });
    assert_eq!(per_channel, ["square"]);
}

#[test]
fn powers_take_the_least_depth() {
    assert_eq!(between_layers(32, |b, x| b.with_scalar("Pow", x, 3.0)), ["degree 3"]);
    assert_eq!(between_layers(32, |b, x| b.with_scalar("Pow", x, 4.0)), ["square", "square"]);
}

#[test]
fn a_chain_over_one_tensor_is_one_function() {
    let gelu = between_layers(32, |b, x| {
        let scaled = b.with_scalar("Div", x, std::f32::consts::SQRT_2);
        let erf = b.op("Erf", &[&scaled], &[]);
        let gate = b.with_scalar("Add", &erf, 1.0);
        let gated = b.op("Mul", &[x, &gate], &[]);
        b.with_scalar("Mul", &gated, 0.5)
    });
    assert_eq!(gelu, ["Div, Erf, Add, Mul"]);
}

#[test]
fn tensorflows_leftover_operators_are_understood() {
    let expected = [
        ("Erfc", 0.479_500_1),
        ("Expm1", 0.648_721_3),
        ("Log1p", 0.405_465_1),
        ("TFL_GELU", 0.345_731_2),
    ];
    for (operator, at_half) in expected {
        let mut b = Builder::new(0);
        let x = b.input(&[1, 1]);
        let y = b.op(operator, &[&x], &[]);
        let value = b.model(&[&y]).graph(&[]).unwrap().logits(&[vec![0.5]])[0][0];
        assert!((value - at_half).abs() < 1e-6, "{operator}: {value}");
    }
}

#[test]
fn real_layers_stay_apart_and_a_skip_joins_its_convolution() {
    let nodes = between_layers(8, |b, x| {
        let skip = b.op("Relu", &[x], &[]);
        let x = b.conv(&skip, 2, 2);
        let x = b.op("Add", &[&x, &skip], &[]);
        let x = b.op("Relu", &[&x], &[]);
        b.pool("AveragePool", &x, 2)
    });
    assert_eq!(nodes, ["Relu", "conv 3×3 + sum", "Relu", "pool 2×2"]);
}

#[test]
fn the_client_gets_the_tail() {
    let mut b = Builder::new(2);
    let x = b.input(&[-1, 6]);
    let logits = b.dense(&x, 6, 3);
    let scores = b.op("Softmax", &[&logits], &[]);
    let class = b.op("ArgMax", &[&scores], &[int("axis", 1), int("keepdims", 0)]);
    let graph = checked_graph(&b.model(&[&scores, &class]), &mut b.rng);
    let arg_max = Tail::ArgMax { axis: 1, keep_axis: false, last: false };
    assert_eq!(graph.nodes.len(), 2);
    assert_eq!(graph.outputs[0].tail, [Tail::Softmax { axis: 1 }]);
    assert_eq!(graph.outputs[1].tail, [Tail::Softmax { axis: 1 }, arg_max]);
}

#[test]
fn a_fixed_batch_becomes_one_sample_unless_samples_mix() {
    let mut b = Builder::new(3);
    let x = b.input(&[8, 1, 4, 4]);
    let x = b.conv(&x, 1, 2);
    let target = b.list(&[8, 32]);
    let x = b.op("Reshape", &[&x, &target], &[]);
    let y = b.dense(&x, 32, 3);
    assert_eq!(checked_graph(&b.model(&[&y]), &mut b.rng).inputs[0].dims, [1, 1, 4, 4]);

    let mean = b.op("ReduceMean", &[&y], &[ints("axes", &[0])]);
    let centred = b.op("Sub", &[&y, &mean], &[]);
    assert_eq!(checked_graph(&b.model(&[&centred]), &mut b.rng).inputs[0].dims, [8, 1, 4, 4]);
}
