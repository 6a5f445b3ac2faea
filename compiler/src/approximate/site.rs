//! The functions of a graph, each of which becomes a series.

use std::fmt;

use slotwise_ir::graph::{Binary, Field, Function, Graph, Node, NodeId, Op, Step, Unary};

/// What a series is a sum of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Basis {
    /// Chebyshev polynomials, which take a level for each doubling of the degree.
    Chebyshev,
    /// Cosines and sines, which a small bootstrap computes.
    Fourier,
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Basis::Chebyshev => "chebyshev",
            Basis::Fourier => "fourier",
        })
    }
}

/// A node that holds a function.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Site {
    /// Its place in the exact graph.
    pub node: NodeId,
    /// The size of its tensor.
    pub elements: usize,
    /// Whether no other site comes before it.
    pub is_first: bool,
    /// Whether its function may shoot up, as 1/x, a logarithm or an exponential does. Those suit
    /// a Fourier series badly.
    pub has_pole: bool,
}

impl Site {
    /// In the order of the nodes.
    pub(super) fn all(graph: &Graph) -> Vec<Site> {
        let functions = graph.nodes.iter().zip(0..).filter_map(|(node, index)| match &node.op {
            Op::Function { operand, function } => Some((NodeId(index), *operand, function)),
            _ => None,
        });
        let later = graph.downstream(functions.clone().map(|site| site.0));
        let site = |(node, operand, function): (NodeId, NodeId, &Function)| Site {
            node,
            elements: graph.node(node).shape.len(),
            is_first: !later[operand.index()],
            has_pole: has_pole(function),
        };
        functions.map(site).collect()
    }

    pub(super) fn parts<'a>(&self, graph: &'a Graph) -> Parts<'a> {
        let node = graph.node(self.node);
        let Op::Function { function, .. } = &node.op else { panic!("a site is a function") };
        Parts { node, function, pixels: node.shape.pixels() }
    }
}

/// What the graph holds for a site.
#[derive(Clone, Copy)]
pub(super) struct Parts<'a> {
    pub node: &'a Node,
    pub function: &'a Function,
    pub pixels: usize,
}

impl Parts<'_> {
    /// One channel of a tensor.
    pub fn row<'v, T>(&self, tensor: &'v [T], channel: usize) -> &'v [T] {
        &tensor[channel * self.pixels..][..self.pixels]
    }

    /// Sorts the pixels by the function's constants there: each pixel's class, and a pixel of each.
    pub fn pixel_classes(&self) -> (Vec<u32>, Vec<usize>) {
        let (mut known, mut representatives) = (rustc_hash::FxHashMap::default(), Vec::new());
        let classify = |pixel: usize| {
            let constants = constants(self.function).map(|field| field.classes[pixel]);
            *known.entry(constants.collect::<Vec<_>>()).or_insert_with(|| {
                representatives.push(pixel);
                representatives.len() as u32 - 1
            })
        };
        ((0..self.pixels).map(classify).collect(), representatives)
    }
}

fn constants(function: &Function) -> impl Iterator<Item = &Field> {
    function.steps.iter().filter_map(|step| match step {
        Step::Constant(field) => Some(field),
        _ => None,
    })
}

fn has_pole(function: &Function) -> bool {
    let constant = |step: usize| match &function.steps[step] {
        Step::Constant(field) => Some(&field.values),
        _ => None,
    };
    function.steps.iter().any(|step| match *step {
        Step::Unary(Unary::Exp | Unary::Log, _) => true,
        Step::Binary(Binary::Div, _, divisor) => constant(divisor).is_none(),
        Step::Binary(Binary::Pow, _, exponent) => {
            constant(exponent).is_none_or(|powers| powers.iter().any(|&power| power < 0.0))
        }
        _ => false,
    })
}
