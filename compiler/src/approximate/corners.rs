//! ReLUs as three functions each, for tolerances that one series cannot keep.
//!
//! The error of a series for a corner falls only in proportion to its degree. But with
//! u = tanh(k·x / 2), exactly relu(x) = softplus(k·x) / k + ln((1 + |u|) / 2) / k. The softplus and
//! the tanh are smooth, so their series converge fast, and u magnifies the corner that remains.

use slotwise_ir::graph::{Binary, Field, Function, Graph, Matrix, Node, NodeId, Op, Step, Unary};

use super::maxima::RELU;
use super::site::Site;
use super::study::Study;
use super::survey::Span;
use crate::simplify::{Emitter, rebuilt};

/// k times the width of a channel's samples. The smooth parts then converge by degree 127.
const SHARPNESS: f64 = 120.0;

/// The smooth parts hold this many times as far from the middle as the samples reach, with this weight.
const ROOM: (f64, f64) = (2.6, 1e-3);

/// The nodes that the ReLUs of a network became.
#[derive(Default)]
pub(super) struct Pieces {
    smooth: Vec<NodeId>,
    corners: Vec<NodeId>,
}

/// The same network with each ReLU split, or None if it has none.
pub(super) fn split(exact: &Graph, study: &Study) -> Option<(Graph, Pieces)> {
    let (mut layers, mut pieces) = (study.layers.iter(), Pieces::default());
    let graph = rebuilt(exact.clone(), |graph, _, node| {
        let layer = matches!(node.op, Op::Function { .. }).then(|| layers.next()).flatten();
        match (&node.op, layer) {
            (Op::Function { operand, function }, Some(layer)) if function.steps == RELU => {
                let width = |Span { low, high, .. }, least: f64| (high - low).max(2.0 * least);
                let widths = layer.intervals.iter().map(|it| width(it.seen, it.least_reach));
                let sharpness = Vec::from_iter(widths.map(|width| SHARPNESS / width));
                let sharpness = Field::per_channel(&node.shape, &sharpness);
                relu(graph, &node, *operand, sharpness, &mut pieces)
            }
            _ => graph.push(node),
        }
    });
    (!pieces.corners.is_empty()).then_some((graph, pieces))
}

impl Pieces {
    /// The sites of the split network. A corner's logarithm stays far from its pole.
    pub fn sites(&self, graph: &Graph) -> Vec<Site> {
        let mut sites = Site::all(graph);
        sites.iter_mut().for_each(|site| site.has_pole &= !self.corners.contains(&site.node));
        sites
    }

    /// Widens the intervals of the smooth parts. With the corners out of the way, most of the error
    /// would come from the rare input that goes far past the samples.
    pub fn make_room(&self, study: &mut Study) {
        let layers = study.layers.iter_mut().filter(|layer| self.smooth.contains(&layer.site.node));
        for interval in layers.flat_map(|layer| &mut layer.intervals) {
            let centre = (interval.seen.low + interval.seen.high) / 2.0;
            let reach = ROOM.0 * (interval.seen.high - centre).hypot(interval.least_reach);
            (interval.ends, interval.even_weight) = ([centre - reach, centre + reach], ROOM.1);
        }
    }
}

fn relu(graph: &mut Graph, node: &Node, x: NodeId, k: Field, pieces: &mut Pieces) -> NodeId {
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
    let smooth = push("Softplus", x, &smooth);
    let magnified = push("Tanh", x, &[Argument, half_k, Two(Mul, 0, 1), One(Unary::Tanh, 2)]);
    let mean = [Argument, One(Unary::Abs, 0), half, Two(Mul, 1, 2), Two(Add, 3, 2)];
    let corner = [&mean[..], &[One(Unary::Log, 4), k, Two(Div, 5, 6)]].concat();
    let corner = push("Corner", magnified, &corner);
    pieces.smooth.extend([smooth, magnified]);
    pieces.corners.push(corner);
    let terms = [smooth, corner].map(|part| (part, Matrix::identity(shape))).into();
    let bias = Field::constant(shape, 0.0);
    emitter.push(shape.clone(), Op::Affine { terms, bias, kind: "sum".into() })
}
