//! The fusions that are always right.
//!
//! Scales, shifts and shuffles fold into the layers around them, since alone each would cost a
//! level. Two real layers are never composed here: that can cost more rotations than the level is
//! worth, so the planner decides it.

mod emit;
mod fold;

use slotwise_ir::graph::{Binary, Field, Graph, Matrix, Node, NodeId, Op, Step};

pub(crate) use emit::Emitter;
use fold::{Direction, absorb_origin, fold_affine};
pub(crate) use fold::{merge_terms, uses};

/// An equivalent graph without dead nodes, and with the fewest nodes that only scale or shuffle.
pub(crate) fn simplify(mut graph: Graph) -> Graph {
    for direction in [Direction::IntoWeights, Direction::Forward, Direction::Backward] {
        graph = without_dead_nodes(without_identities(graph));
        fold_affine(&mut graph, direction);
    }
    graph = without_dead_nodes(graph);
    fold_into_activations(&mut graph);
    fold_into_summands(&mut graph);
    without_dead_nodes(without_identities(graph))
}

/// The operand and the factors of a node that only scales and shifts, and its bias.
fn as_scale(op: &Op) -> Option<(NodeId, Field, &Field)> {
    let Op::Affine { terms, bias, .. } = op else { return None };
    let [(operand, matrix)] = &terms[..] else { return None };
    Some((*operand, matrix.as_diagonal()?, bias))
}

/// Makes the readers of each node that changes nothing read its operand.
fn without_identities(mut graph: Graph) -> Graph {
    let mut alias: Vec<NodeId> = Vec::new();
    for index in 0..graph.nodes.len() {
        let op = &mut graph.nodes[index].op;
        op.operands_mut().into_iter().for_each(|operand| *operand = alias[operand.index()]);
        if let Op::Affine { terms, .. } = op {
            *terms = merge_terms(std::mem::take(terms));
        }
        let same =
            as_scale(op).filter(|(_, f, bias)| f.as_constant() == Some(1.0) && bias.is_zero());
        alias.push(same.map_or(NodeId(index as u32), |scale| scale.0));
        if alias[index].index() != index {
            let names = graph.nodes[index].onnx_nodes.clone();
            absorb_origin(&mut graph.nodes[alias[index].index()], &names, false);
        }
    }
    graph.outputs.iter_mut().for_each(|port| port.node = alias[port.node.index()]);
    graph
}

/// Keeps the inputs, and what the outputs need.
pub(crate) fn without_dead_nodes(graph: Graph) -> Graph {
    let inputs = graph.inputs.iter().map(|port| port.node);
    let live = graph.upstream(inputs.chain(graph.outputs.iter().map(|port| port.node)));
    rebuilt(graph, |graph, old, node| if live[old.index()] { graph.push(node) } else { NodeId(0) })
}

/// Builds a graph anew, a node at a time. `replace` gets each node's old place, and the node with
/// its operands in their new places. It gives the place of what now stands for it.
pub(crate) fn rebuilt(
    mut graph: Graph,
    mut replace: impl FnMut(&mut Graph, NodeId, Node) -> NodeId,
) -> Graph {
    let mut renamed: Vec<NodeId> = Vec::new();
    for (mut node, index) in std::mem::take(&mut graph.nodes).into_iter().zip(0..) {
        node.op.operands_mut().into_iter().for_each(|id| *id = renamed[id.index()]);
        renamed.push(replace(&mut graph, NodeId(index), node));
    }
    graph.inputs.iter_mut().for_each(|port| port.node = renamed[port.node.index()]);
    graph.outputs.iter_mut().for_each(|port| port.node = renamed[port.node.index()]);
    graph
}

/// Moves each remaining scale into the activation before it, where no one else reads that.
fn fold_into_activations(graph: &mut Graph) {
    let uses = uses(graph);
    for index in 0..graph.nodes.len() {
        let Some((source, factors, bias)) = as_scale(&graph.nodes[index].op) else { continue };
        let (shape, mut bias) = (graph.nodes[index].shape.clone(), bias.clone());
        if uses[source.index()] > 1 {
            continue;
        }
        let zero = Field::constant(&shape, 0.0);
        match &mut graph.nodes[source.index()].op {
            op if is_series(op) => scale_series(op, &factors, &std::mem::replace(&mut bias, zero)),
            Op::Function { function, .. } => {
                let bias = std::mem::replace(&mut bias, zero);
                for (f, constant) in [(Binary::Mul, factors), (Binary::Add, bias)] {
                    let last = function.steps.len() - 1;
                    function
                        .steps
                        .extend([Step::Constant(constant), Step::Binary(f, last, last + 1)]);
                }
            }
            &mut Op::Square { operand } if factors.values.iter().all(|&factor| factor >= 0.0) => {
                let roots = factors.map(f64::sqrt);
                match &mut graph.nodes[operand.index()].op {
                    Op::Affine { terms, bias, .. } if uses[operand.index()] == 1 => {
                        terms.iter_mut().for_each(|term| term.1 = term.1.scale_rows(&roots));
                        *bias = bias.zip(&roots, |bias, root| bias * root);
                    }
                    _ => continue,
                }
            }
            _ => continue,
        }
        let terms = vec![(source, Matrix::identity(&shape))];
        graph.nodes[index].op = Op::Affine { terms, bias, kind: "shift".into() };
    }
}

/// Moves the factors of each summand into the series that it scales, where no one else reads
/// that. Adding it then takes no level.
fn fold_into_summands(graph: &mut Graph) {
    let uses = uses(graph);
    for index in 0..graph.nodes.len() {
        let (earlier, rest) = graph.nodes.split_at_mut(index);
        let Op::Affine { terms, .. } = &mut rest[0].op else { continue };
        for (source, matrix) in terms.iter_mut().filter(|term| uses[term.0.index()] == 1) {
            let op = &mut earlier[source.index()].op;
            if is_series(op)
                && let Some(factors) = matrix.as_diagonal()
            {
                scale_series(op, &factors, &Field::constant(&matrix.output, 0.0));
                *matrix = Matrix::identity(&matrix.output);
            }
        }
    }
}

fn is_series(op: &Op) -> bool {
    matches!(op, Op::Polynomial { .. }) || op.is_fourier()
}

/// Makes a series give `factors` times its results, plus `bias`.
fn scale_series(op: &mut Op, factors: &Field, bias: &Field) {
    let scale = |fields: &mut [Field]| {
        fields.iter_mut().for_each(|field| *field = field.zip(factors, |c, f| c * f));
    };
    let shift = |constant: &mut Field| *constant = constant.zip(bias, |c, b| c + b);
    if let Op::Polynomial { coefficients, .. } = op {
        scale(coefficients);
        shift(&mut coefficients[0]);
    } else if let Op::Function { function, .. } = op
        && let Some(mut series) = function.fourier()
    {
        scale(&mut series.cosines);
        scale(&mut series.sines);
        shift(&mut series.cosines[0]);
        *function = series.into_function();
    }
}
