//! What lies ahead of each node, as far as a choice for that node depends on it.

use std::sync::Arc;

use slotwise_ir::graph::{Graph, Matrix, NodeId, Op};
use slotwise_ir::layout::Layout;

use super::{polynomial, unfold};

#[derive(Clone, Debug, Default)]
pub struct Lookahead {
    /// The least depth from this node's result to an output or a bootstrap, with all linear runs fused.
    pub depth: u32,
    /// The same for an affine node that is itself fused into those that read it.
    pub fused_depth: u32,
    /// The sizes of the affine nodes in the next linear run.
    pub outputs: Vec<u32>,
    /// The strides of the folds that the dense ones among them may use.
    pub strides: Vec<u32>,
    /// The stride of the next linear layer.
    pub window_stride: usize,
    /// The layout of the tensor that this one will be multiplied with.
    pub partner: Option<Arc<Layout>>,
}

/// The least depth that the network needs between its bootstraps, with all linear runs fused.
/// `degree` gives that of the Chebyshev series which a function will become, if it will.
pub fn least_depth(graph: &Graph, degree: impl Fn(NodeId) -> Option<usize>) -> u32 {
    deepest(graph, &lookaheads(graph, degree))
}

/// The same from the result of each node.
pub fn depths_left(graph: &Graph, degree: impl Fn(NodeId) -> Option<usize>) -> Vec<u32> {
    lookaheads(graph, degree).iter().map(|lookahead| lookahead.depth).collect()
}

/// The greatest depth at which a stretch starts: at an input, or after a bootstrap.
pub fn deepest(graph: &Graph, lookaheads: &[Lookahead]) -> u32 {
    let starts = graph
        .nodes
        .iter()
        .zip(lookaheads)
        .filter(|(node, _)| matches!(node.op, Op::Input | Op::Function { .. }));
    starts.map(|(_, lookahead)| lookahead.depth).max().unwrap_or(0)
}

pub fn lookaheads(graph: &Graph, degree: impl Fn(NodeId) -> Option<usize>) -> Vec<Lookahead> {
    let mut lookaheads = vec![Lookahead::default(); graph.nodes.len()];
    for (index, node) in graph.nodes.iter().enumerate().rev() {
        let mut own = lookaheads[index].clone();
        let degree = match &node.op {
            Op::Polynomial { coefficients, .. } => Some(coefficients.len() - 1),
            _ => degree(NodeId(index as u32)),
        };
        if matches!(node.op, Op::Function { .. }) && degree.is_none() {
            (own.depth, own.fused_depth) = (0, 0);
        }
        let mut reach = |operand: NodeId, depth: u32, matrix: Option<&Matrix>| {
            let before = &mut lookaheads[operand.index()];
            let Some(matrix) = matrix else {
                before.depth = before.depth.max(own.depth + depth);
                before.fused_depth = before.fused_depth.max(own.depth + depth);
                before.outputs.extend(&own.outputs);
                before.strides.extend(&own.strides);
                before.window_stride = before.window_stride.max(own.window_stride);
                return;
            };
            before.depth = before.depth.max(own.fused_depth + depth);
            before.fused_depth = before.fused_depth.max(own.fused_depth);
            before.outputs.push(node.shape.len() as u32);
            before.strides.extend(
                (node.shape.pixels() == 1).then(|| (node.shape.len() as u32).next_power_of_two()),
            );
            if own.fused_depth < own.depth {
                before.strides.extend(&own.strides);
                before.outputs.extend(&own.outputs);
            }
            before.window_stride =
                unfold::strides(matrix).into_iter().fold(before.window_stride, usize::max);
        };
        match &node.op {
            Op::Affine { terms, .. } => {
                for (operand, matrix) in terms {
                    let is_carried = terms.len() > 1 && matrix.is_identity();
                    reach(*operand, u32::from(!is_carried), Some(matrix));
                }
            }
            Op::Polynomial { operand, .. } | Op::Function { operand, .. } => {
                reach(*operand, degree.map_or(0, polynomial::depth), None);
            }
            op => op.operands().into_iter().for_each(|operand| reach(operand, 1, None)),
        }
        for operand in node.operands() {
            let before = &mut lookaheads[operand.index()];
            before.outputs.sort_unstable();
            before.outputs.dedup();
            before.strides.sort_unstable();
            before.strides.dedup();
        }
    }
    lookaheads
}
