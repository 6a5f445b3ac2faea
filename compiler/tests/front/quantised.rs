//! Quantised models, against their float twins and the reference.

use rand::Rng;
use slotwise_compiler::{Model, Options, Reference, compile};
use slotwise_ir::graph::{Graph, Op};
use tract_onnx::pb::tensor_proto::DataType::{Int4, Int8, Int32};

use crate::errors::says;
use crate::onnx::{Builder, import, int, ints};
use crate::plain::{self, activations, assert_gives};

/// A scale and a zero point.
type Grid = (f32, i32);

impl Builder {
    fn quantised(&mut self, operator: &str, x: &str, (scale, zero): Grid) -> String {
        let (scale, zero) = (self.scalar(scale), self.words(Int8, &[], &[zero]));
        self.op(operator, &[x, &scale, &zero], &[])
    }

    fn round_trip(&mut self, x: &str, grid: Grid) -> String {
        let whole = self.quantised("QuantizeLinear", x, grid);
        self.quantised("DequantizeLinear", &whole, grid)
    }
}

/// The graph without its weights.
fn outline(graph: &Graph) -> Vec<String> {
    let describe = |node: &slotwise_ir::graph::Node| {
        format!("{:?} {} {:?}", std::mem::discriminant::<Op>(&node.op), node.shape, node.operands())
    };
    graph.nodes.iter().map(describe).collect()
}

#[test]
fn a_quantised_network_becomes_its_float_twin() {
    let network = |is_quantised: bool| {
        let mut b = Builder::new(0);
        let step = |b: &mut Builder, x: &str, grid: Grid| match (is_quantised, grid.1) {
            (true, _) => b.round_trip(x, grid),
            (false, -128) => b.op("Relu", &[x], &[]),
            (false, _) => x.into(),
        };
        let x = b.input(&[-1, 1, 4, 4]);
        let x = if is_quantised { b.round_trip(&x, (0.0039, -128)) } else { x };
        let x = b.conv(&x, 1, 2);
        let skip = step(&mut b, &x, (0.013, -128));
        let x = b.conv(&skip, 2, 2);
        let x = step(&mut b, &x, (0.027, 5));
        let x = b.op("Add", &[&x, &skip], &[]);
        let x = step(&mut b, &x, (0.021, -128));
        let mut x = b.pool("MaxPool", &x, 2);
        if is_quantised {
            let (whole, shape) =
                (b.quantised("QuantizeLinear", &x, (0.021, -128)), b.list(&[-1, 8]));
            let flat = b.op("Reshape", &[&whole, &shape], &[]);
            x = b.quantised("DequantizeLinear", &flat, (0.021, -128));
        }
        let x = b.dense(&x, 8, 3);
        let x = step(&mut b, &x, (0.033, 0));
        let y = b.op("Softmax", &[&x], &[]);
        let y = if is_quantised { b.round_trip(&y, (1.0 / 255.0, -128)) } else { y };
        b.model(&[&y])
    };
    let (quantised, twin) = (network(true), network(false).graph(&[]).unwrap());
    let graph = quantised.graph(&[]).unwrap();
    assert_eq!((outline(&graph), &graph.outputs[0].tail), (outline(&twin), &twin.outputs[0].tail));
    let mut rng = Builder::new(1).rng;
    let sample = vec![(0..16).map(|_| rng.random_range(0.0..0.9)).collect()];
    let logits = plain::logits(&graph, &sample);
    plain::compare(&logits, &plain::logits(&twin, &sample), 1e-12).unwrap();
    // The reference is the file as given: its logits lie on their grid.
    let rounded = Reference::new(&quantised, &[]).unwrap().run(&sample).unwrap();
    assert!(rounded[0].iter().all(|logit| (logit / 0.033 - (logit / 0.033).round()).abs() < 1e-4));
    plain::compare(&logits, &rounded, 0.06).unwrap();
}

/// Two values times `gain`, quantised, and added up.
fn saturating(gain: f32, grid: Grid) -> Model {
    let mut b = Builder::new(0);
    let (x, weights) = (b.input(&[1, 2]), b.floats(&[2, 2], &[gain, 0.0, 0.0, gain]));
    let x = b.op("MatMul", &[&x, &weights], &[]);
    let x = b.round_trip(&x, grid);
    let y = b.op("ReduceSum", &[&x], &[]);
    b.model(&[&y])
}

#[test]
fn limits_that_stand_for_an_activation_are_kept() {
    assert_gives(&saturating(1.0, (0.125, -128)), &[-3.0, 2.0], &[2.0]);
    assert_gives(&saturating(1.0, (6.0 / 255.0, -128)), &[-3.0, 9.0], &[6.0]);
    assert!(activations(&saturating(1.0, (0.125, 0)).graph(&[]).unwrap()).is_empty());
}

#[test]
fn samples_decide_about_the_other_limits() {
    for (gain, series) in [(1.0, 0), (3.0, 1)] {
        let (model, mut options) = (saturating(gain, (0.009, 0)), Options::default());
        let (graph, mut rng) = (model.graph(&[]).unwrap(), Builder::new(0).rng);
        options.calibration = (0..128).map(|_| plain::sample(&graph, &mut rng)).collect();
        options.activation_degree = Some(31);
        let circuit = compile(&model, &options).unwrap();
        assert_eq!(circuit.report.approximations.len(), series);
        let sample = vec![vec![0.9, 0.1]];
        let expected = Reference::new(&model, &[]).unwrap().run(&sample).unwrap();
        plain::compare(&plain::logits(&circuit.graph, &sample), &expected, 0.03).unwrap();
    }
}

#[test]
fn weights_are_exact_per_channel_in_blocks_and_when_the_file_rounds_them() {
    type Layer = fn(&mut Builder) -> String;
    let layers: [(Layer, [f64; 2]); 3] = [
        (
            |b| {
                let (whole, scale) =
                    (b.words(Int8, &[3, 2], &[1, 2, 3, 4, 5, -6]), b.floats(&[2], &[0.5, 2.0]));
                let zero = b.words(Int8, &[2], &[1, -1]);
                b.op("DequantizeLinear", &[&whole, &scale, &zero], &[])
            },
            [210.0, -894.0],
        ),
        (
            |b| {
                let whole = b.words(Int4, &[3, 2], &[0x21, 0x43, 0xa5]);
                let scale = b.floats(&[2, 2], &[1.0, 2.0, 3.0, 4.0]);
                b.op("DequantizeLinear", &[&whole, &scale], &[int("axis", 0), int("block_size", 2)])
            },
            [1531.0, -2316.0],
        ),
        (
            |b| {
                let real = b.floats(&[3, 2], &[0.4, 0.6, 1.5, 2.5, 300.0, -300.0]);
                b.round_trip(&real, (1.0, 0))
            },
            [12720.0, -12779.0],
        ),
    ];
    for (weights, expected) in layers {
        let mut b = Builder::new(0);
        let (x, weights) = (b.input(&[1, 3]), weights(&mut b));
        let y = b.op("MatMul", &[&x, &weights], &[]);
        assert_gives(&b.model(&[&y]), &[1.0, 10.0, 100.0], &expected);
    }
}

#[test]
fn an_int8_input_meets_padding_at_its_zero_point() {
    let mut b = Builder::new(0);
    let (x, kernel) = (b.input_of(Int8, &[1, 1, 2]), b.words(Int8, &[1, 1, 3], &[1, 2, 3]));
    let (half, one, bias) = (b.scalar(0.5), b.scalar(1.0), b.words(Int32, &[1], &[4]));
    let [low, none] = [-100, 0].map(|zero| b.words(Int8, &[], &[zero]));
    let operands = [&*x, &half, &low, &kernel, &one, &none, &one, &none, &bias];
    let y = b.op("QLinearConv", &operands, &[ints("pads", &[1, 1])]);
    assert_gives(&b.model(&[&y]), &[-98.0, -96.0], &[10.0, 7.0]);
}

#[test]
fn dynamic_quantisation_leaves_the_float_product() {
    let mut b = Builder::new(0);
    let (x, weights) = (b.input(&[1, 2]), b.words(Int8, &[2, 1], &[3, -4]));
    let whole = b.op("DynamicQuantizeLinear", &[&x], &[]);
    let (scale, zero) = (b.another_result(), b.another_result());
    let product = b.op("MatMulInteger", &[&whole, &weights, &zero], &[]);
    let (product, unit) =
        (b.op("Cast", &[&product], &[int("to", 1)]), b.with_scalar("Mul", &scale, 0.5));
    let y = b.op("Mul", &[&product, &unit], &[]);
    assert_gives(&b.model(&[&y]), &[-1.0, 4.0], &[-9.5]);
    says(import(&b.proto(&[&y, &scale])).unwrap_err(), &["range of an encrypted tensor"]);
}
