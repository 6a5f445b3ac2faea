//! Running graphs in the clear, and comparing the results.

use rand::Rng;
use rand::rngs::StdRng;
use slotwise_compiler::{Model, Reference};
use slotwise_ir::graph::{Graph, Op};

/// Row-major values, one tensor per input or output.
pub type Tensors = Vec<Vec<f64>>;

pub fn sample(graph: &Graph, rng: &mut StdRng) -> Tensors {
    let tensor = |len| (0..len).map(|_| rng.random_range(-1.0..1.0)).collect();
    graph.inputs.iter().map(|port| port.order.len()).map(tensor).collect()
}

pub fn to_elements(graph: &Graph, sample: &Tensors) -> Tensors {
    graph.inputs.iter().zip(sample).map(|(port, values)| port.to_elements(values)).collect()
}

pub fn logits(graph: &Graph, sample: &Tensors) -> Tensors {
    let elements = graph.logits(&to_elements(graph, sample));
    graph.outputs.iter().zip(elements).map(|(port, elements)| port.to_logits(&elements)).collect()
}

/// The model's outputs and their dimensions, given its logits.
pub fn outputs(graph: &Graph, logits: Tensors) -> Vec<(Vec<f64>, Vec<usize>)> {
    (graph.outputs.iter().zip(logits))
        .map(|(port, logits)| {
            port.tail.iter().fold((logits, port.dims.clone()), |(x, dims), t| t.apply(&x, &dims))
        })
        .collect()
}

/// Checks that no value is off by more than `tolerance` of the largest, or of 1.
pub fn compare(actual: &Tensors, expected: &Tensors, tolerance: f64) -> Result<(), String> {
    let lens = |tensors: &Tensors| tensors.iter().map(Vec::len).collect::<Vec<_>>();
    if lens(actual) != lens(expected) {
        return Err(format!("{:?} values instead of {:?}", lens(actual), lens(expected)));
    }
    let bound = tolerance * expected.iter().flatten().fold(1.0, |m, x| x.abs().max(m));
    let mut pairs = actual.iter().flatten().zip(expected.iter().flatten()).enumerate();
    pairs.try_for_each(|(index, (a, e))| match (a - e).abs() <= bound {
        true => Ok(()),
        false => Err(format!("value {index} is {a} instead of {e}")),
    })
}

/// The names of the graph's activations, in order.
pub fn activations(graph: &Graph) -> Vec<&str> {
    let functions = graph.nodes.iter().filter_map(|node| match &node.op {
        Op::Function { function, .. } => Some(function.name.as_str()),
        _ => None,
    });
    functions.collect()
}

/// Checks a model of one input and one output on one sample, in its graph and in the reference.
#[track_caller]
pub fn assert_gives(model: &Model, x: &[f64], expected: &[f64]) {
    let (sample, expected) = (vec![x.to_vec()], vec![expected.to_vec()]);
    compare(&logits(&model.graph(&[]).unwrap(), &sample), &expected, 1e-6).unwrap();
    compare(&Reference::new(model, &[]).unwrap().run(&sample).unwrap(), &expected, 1e-6).unwrap();
}

/// The model's graph, once it has given tract's logits on a random sample.
#[track_caller]
pub fn checked_graph(model: &Model, rng: &mut StdRng) -> Graph {
    let graph = model.graph(&[]).unwrap();
    let sample = sample(&graph, rng);
    let expected = Reference::new(model, &[]).unwrap().run(&sample).unwrap();
    compare(&logits(&graph, &sample), &expected, 1e-5).unwrap();
    graph
}
