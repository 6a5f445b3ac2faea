//! ReLUs as three functions each, for tolerances that one series cannot keep.
//!
//! The error of a series for a corner falls only in proportion to its degree. But with
//! u = tanh(k·x / 2), exactly relu(x) = softplus(k·x) / k + ln((1 + |u|) / 2) / k. The softplus and
//! the tanh are smooth, so their series converge fast, and u magnifies the corner that remains.

use slotwise_ir::graph::{Binary, Field, Function, Graph, Matrix, Node, NodeId, Op, Step, Unary};

use super::maxima::RELU;
use super::site::{CORNER, Site};
use super::study::Study;
use super::survey::Span;
use crate::simplify::Emitter;

/// k times the width of a channel's samples. The smooth parts then converge by degree 127.
const SHARPNESS: f64 = 120.0;

/// The names of the smooth parts.
const SMOOTH: [&str; 2] = ["Softplus", "Tanh"];
/// They hold this many times as far from the middle as the samples reach, with this weight.
const ROOM: (f64, f64) = (2.6, 1e-3);

/// The same network with each ReLU split, or None if it has none.
pub(super) fn split(exact: &Graph, study: &Study) -> Option<Graph> {
    let (inputs, outputs) = (exact.inputs.clone(), exact.outputs.clone());
    let (mut graph, mut renamed) = (Graph { nodes: Vec::new(), inputs, outputs }, Vec::new());
    let mut layers = study.layers.iter();
    for node in &exact.nodes {
        let mut node = node.clone();
        node.op.operands_mut().into_iter().for_each(|id| *id = renamed[id.index()]);
        let layer = matches!(node.op, Op::Function { .. }).then(|| layers.next()).flatten();
        renamed.push(match (&node.op, layer) {
            (Op::Function { operand, function }, Some(layer)) if function.steps == RELU => {
                let width = |Span { low, high, .. }, least: f64| (high - low).max(2.0 * least);
                let widths = layer.intervals.iter().map(|it| width(it.seen, it.least_reach));
                let sharpness = Vec::from_iter(widths.map(|width| SHARPNESS / width));
                relu(&mut graph, &node, *operand, Field::per_channel(&node.shape, &sharpness))
            }
            _ => graph.push(node),
        });
    }
    graph.inputs.iter_mut().for_each(|port| port.node = renamed[port.node.index()]);
    graph.outputs.iter_mut().for_each(|port| port.node = renamed[port.node.index()]);
    (graph.nodes.len() > exact.nodes.len()).then_some(graph)
}

/// Widens the intervals of a split network's smooth parts. With the corners out of the way, most of
/// the error would come from the rare input that goes far past the samples.
pub(super) fn make_room(graph: &Graph, study: &mut Study) {
    let is_smooth = |site: &Site| SMOOTH.contains(&&site.parts(graph).function.name[..]);
    let layers = study.layers.iter_mut().filter(|layer| is_smooth(&layer.site));
    for interval in layers.flat_map(|layer| &mut layer.intervals) {
        let centre = (interval.seen.low + interval.seen.high) / 2.0;
        let reach = ROOM.0 * (interval.seen.high - centre).hypot(interval.least_reach);
        (interval.ends, interval.even_weight) = ([centre - reach, centre + reach], ROOM.1);
    }
}

fn relu(graph: &mut Graph, node: &Node, x: NodeId, k: Field) -> NodeId {
    use Binary::{Add, Div, Mul};
    use Step::{Argument, Binary as Two, Constant, Unary as One};

    let (mut emitter, shape) = (Emitter::new(graph, node), &node.shape);
    let mut push = |name: &str, operand, steps: &[Step]| {
        let function = Function { name: name.into(), steps: steps.to_vec() };
        emitter.push(shape.clone(), Op::Function { operand, function })
    };
    let (half_k, half) = (Constant(k.map(|k| k / 2.0)), Constant(Field::constant(shape, 0.5)));
    let k = Constant(k);
    let smooth = [Argument, k.clone(), Two(Mul, 0, 1), One(Unary::Softplus, 2), Two(Div, 3, 1)];
    let smooth = push(SMOOTH[0], x, &smooth);
    let magnified = push(SMOOTH[1], x, &[Argument, half_k, Two(Mul, 0, 1), One(Unary::Tanh, 2)]);
    let mean = [Argument, One(Unary::Abs, 0), half, Two(Mul, 1, 2), Two(Add, 3, 2)];
    let corner = [&mean[..], &[One(Unary::Log, 4), k, Two(Div, 5, 6)]].concat();
    let corner = push(CORNER, magnified, &corner);
    let terms = [smooth, corner].map(|part| (part, Matrix::identity(shape))).into();
    let bias = Field::constant(shape, 0.0);
    emitter.push(shape.clone(), Op::Affine { terms, bias, kind: "sum".into() })
}
