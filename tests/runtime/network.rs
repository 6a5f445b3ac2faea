//! A small network, and helpers that the tests share.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_compiler::{Options, compile_graph};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::graph::{
    Field, Graph, InputPort, Matrix, Node, NodeId, Op, OutputPort, Shape, Tail,
};
use slotwise_runtime::{Logits, Result, Runner, Sample};

pub const INPUTS: usize = 24;

/// Dense, square, dense, with weights from `seed`.
pub fn graph(seed: u64) -> Graph {
    let (mut graph, mut rng) = (Graph::default(), StdRng::seed_from_u64(seed));
    let mut push = |name: &str, len, op| {
        graph.push(Node { name: name.into(), onnx_nodes: Vec::new(), shape: Shape::flat(len), op })
    };
    let mut dense = |operand: NodeId, inputs: usize, outputs: usize| {
        let weights: Vec<f64> =
            (0..(inputs + 1) * outputs).map(|_| rng.random_range(-0.5..0.5)).collect();
        let matrix = Matrix::dense(&Shape::flat(inputs), outputs, |to, from| {
            weights[(from + 1) * outputs + to]
        });
        let bias = Field::from_elements(&Shape::flat(outputs), &weights[..outputs]);
        Op::Affine { terms: vec![(operand, matrix)], bias, kind: "dense".into() }
    };
    let input = push("x", INPUTS, Op::Input);
    let hidden = push("hidden", 12, dense(input, INPUTS, 12));
    let square = push("square", 12, Op::Square { operand: hidden });
    let logits = push("logits", 5, dense(square, 12, 5));
    let (batch_axis, order) = (Some(0), |len: usize| Vec::from_iter(0..len as u32));
    let (name, dims) = ("x".into(), vec![1, INPUTS]);
    graph.inputs.push(InputPort {
        name,
        node: input,
        dims,
        batch_axis,
        channel_axis: None,
        order: order(INPUTS),
    });
    let tail = vec![Tail::Softmax { axis: 1 }];
    graph.outputs.push(OutputPort {
        name: "y".into(),
        node: logits,
        dims: vec![1, 5],
        batch_axis,
        order: order(5),
        tail,
    });
    graph
}

pub fn samples(count: usize) -> Vec<Sample> {
    let mut rng = StdRng::seed_from_u64(99);
    (0..count).map(|_| vec![(0..INPUTS).map(|_| rng.random()).collect()]).collect()
}

pub fn compile(seed: u64, adjust: impl FnOnce(&mut Options)) -> Circuit {
    let mut options = Options::default();
    options.calibration = samples(64);
    adjust(&mut options);
    compile_graph(graph(seed), &options).unwrap()
}

pub fn circuit() -> Circuit {
    compile(1, |_| {})
}

pub fn both_runners(circuit: &Circuit) -> [Runner; 2] {
    [Runner::encrypted, Runner::simulated].map(|start| start(circuit, None, &()).unwrap())
}

pub fn answers(runner: &Runner, samples: &Vec<Sample>) -> Vec<Result<Logits>> {
    let mut all = Vec::new();
    let mut take = |index, answer| {
        assert_eq!(index, all.len());
        all.push(answer);
    };
    runner.run(samples, &(), &mut take).unwrap();
    assert_eq!(all.len(), samples.len());
    all
}

/// The largest error of an answer against the graph.
pub fn error(circuit: &Circuit, sample: &Sample, logits: &Logits) -> f64 {
    let exact = circuit.graph.logits(sample);
    assert_eq!(logits[0].len(), exact[0].len());
    logits[0].iter().zip(&exact[0]).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap()
}

#[track_caller]
pub fn assert_right(circuit: &Circuit, sample: &Sample, answer: &Result<Logits>) {
    let promise = circuit.client.promise;
    let allowed = promise.largest_logit.unwrap() / f64::from(promise.precision).exp2();
    let error = error(circuit, sample, answer.as_ref().unwrap());
    assert!(error <= allowed, "the error is {error}, and {allowed} is allowed");
}

#[track_caller]
pub fn assert_says<T, E: ToString>(outcome: std::result::Result<T, E>, words: &str) {
    let message = outcome.err().expect("it should fail").to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}
