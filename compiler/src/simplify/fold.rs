//! Composing an affine node with the affine nodes that it reads.

use slotwise_ir::graph::{Field, Graph, Matrix, Node, NodeId, Op};

/// A fold may store this many weights whatever its parts had. Past it the parts stay apart, since
/// a factor that differs at every pixel would expand a convolution in full.
const FREE_WEIGHTS: usize = 1 << 22;

/// Which compositions one sweep makes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    /// A scale goes into the weights before it. A plain sum has none, and stays plain for now.
    IntoWeights,
    /// A node that only scales or shuffles goes into each affine node that reads it.
    Forward,
    /// What is left of those goes into the layer before, where no one else reads that.
    Backward,
}

/// How many nodes and output ports read each node.
pub(crate) fn uses(graph: &Graph) -> Vec<usize> {
    let mut uses: Vec<usize> = graph.consumers().iter().map(Vec::len).collect();
    graph.outputs.iter().for_each(|port| uses[port.node.index()] += 1);
    uses
}

pub(super) fn fold_affine(graph: &mut Graph, direction: Direction) {
    let mut uses = uses(graph);
    for index in 0..graph.nodes.len() {
        let (earlier, rest) = graph.nodes.split_at_mut(index);
        let node = &mut rest[0];
        let was_light = is_light(node);
        let (terms, mut bias) = match &mut node.op {
            Op::Affine { terms, bias, .. } => (terms, Some(bias)),
            Op::Max { candidates } if direction == Direction::Forward => (candidates, None),
            _ => continue,
        };
        let is_alone = terms.len() == 1;
        let (mut folded, mut absorbed) = (Vec::new(), Vec::new());
        for (operand, outer) in std::mem::take(terms) {
            let source = &earlier[operand.index()];
            let Op::Affine { terms: inner, bias: shift, .. } = &source.op else {
                folded.push((operand, outer));
                continue;
            };
            let is_private = uses[operand.index()] == 1;
            let wanted = match direction {
                Direction::IntoWeights => {
                    is_private && is_alone && !is_plain(inner) && outer.as_diagonal().is_some()
                }
                Direction::Forward => is_light(source),
                Direction::Backward => is_private && selects(&outer) && !repeats(&outer),
            };
            // A candidate of a maximum is one map without a bias.
            let possible = bias.is_some() || inner.len() == 1 && shift.is_zero();
            if !(wanted && possible && inner.iter().all(|term| stays_compact(&term.1, &outer))) {
                folded.push((operand, outer));
                continue;
            }
            folded.extend(inner.iter().map(|(operand, matrix)| (*operand, matrix.then(&outer))));
            if let Some(bias) = bias.as_mut().filter(|_| !shift.is_zero()) {
                **bias = bias.zip(&image(&outer, shift), |own, moved| own + moved);
            }
            if !is_private {
                inner.iter().for_each(|term| uses[term.0.index()] += 1);
            }
            absorbed.push(source);
        }
        *terms = if bias.is_some() { merge_terms(folded) } else { folded };
        for source in absorbed.iter().rev() {
            absorb_origin(node, &source.onnx_nodes, true);
        }
        // The node is named after the real layer in it.
        let layers: Vec<&&Node> = absorbed.iter().filter(|source| !is_light(source)).collect();
        if let (Op::Affine { kind, .. }, Some(layer)) = (&mut node.op, layers.first())
            && let Op::Affine { kind: inner, .. } = &layer.op
        {
            if was_light {
                (node.name, *kind) = (layer.name.clone(), inner.clone());
            } else if kind == "sum" {
                (node.name, *kind) = (layer.name.clone(), format!("{inner} + sum"));
            }
        }
    }
}

/// Adds ONNX nodes to those that `node` stands for.
pub(super) fn absorb_origin(node: &mut Node, names: &[String], in_front: bool) {
    if !matches!(node.op, Op::Input) {
        let (first, second) =
            if in_front { (names, &node.onnx_nodes[..]) } else { (&node.onnx_nodes[..], names) };
        let mut seen = rustc_hash::FxHashSet::default();
        node.onnx_nodes = first.iter().chain(second).filter(|&n| seen.insert(n)).cloned().collect();
    }
}

/// Adds up the maps of each operand, and drops those that are zero, leaving at least one.
pub(crate) fn merge_terms(terms: Vec<(NodeId, Matrix)>) -> Vec<(NodeId, Matrix)> {
    let mut merged: Vec<(NodeId, Matrix)> = Vec::new();
    for (operand, matrix) in terms {
        match merged.iter_mut().find(|term| term.0 == operand) {
            Some(term) => term.1 = term.1.plus(&matrix),
            None => merged.push((operand, matrix)),
        }
    }
    if merged.iter().any(|term| !term.1.blocks.is_empty()) {
        merged.retain(|term| !term.1.blocks.is_empty());
    }
    merged
}

/// `matrix` applied to a constant. Where that is the same at every pixel, one row of each stencil
/// tells it all.
fn image(matrix: &Matrix, constant: &Field) -> Field {
    if !constant.is_per_channel() {
        return Field::from_elements(&matrix.output, &matrix.apply(&constant.to_elements()));
    }
    let channels = matrix.output.channels;
    let mut values = vec![0.0; matrix.stencils.len() * channels];
    for (taps, sums) in matrix.stencils.iter().zip(values.chunks_mut(channels)) {
        for tap in taps {
            for (&(to, from), weight) in
                matrix.pattern.iter().zip(&matrix.blocks[tap.block as usize])
            {
                sums[to as usize] += weight * constant.values[from as usize];
            }
        }
    }
    Field { channels, classes: matrix.rows.iter().map(|row| row.stencil).collect(), values }
}

/// For each output element, how many inputs it reads; or for each input, how many read it.
fn fan(matrix: &Matrix, of_inputs: bool) -> Vec<f64> {
    let mut ones = matrix.clone();
    ones.blocks.iter_mut().flatten().for_each(|weight| *weight = f64::from(*weight != 0.0));
    match of_inputs {
        true => ones.adjoint(&vec![1.0; matrix.output.len()]),
        false => ones.apply(&vec![1.0; matrix.input.len()]),
    }
}

/// Whether each output element reads at most one input.
fn selects(matrix: &Matrix) -> bool {
    matrix.nonzeros() <= matrix.output.len() && fan(matrix, false).iter().all(|&count| count <= 1.0)
}

/// Whether some input element is read more than once.
fn repeats(matrix: &Matrix) -> bool {
    fan(matrix, true).iter().any(|&count| count > 1.0)
}

/// Whether a node only scales, shifts and moves elements.
fn is_light(node: &Node) -> bool {
    let Op::Affine { terms, .. } = &node.op else { return false };
    if terms.iter().map(|term| term.1.nonzeros()).sum::<usize>() > node.shape.len() {
        return false;
    }
    let mut counts = vec![0.0; node.shape.len()];
    for (_, matrix) in terms {
        counts.iter_mut().zip(fan(matrix, false)).for_each(|(count, more)| *count += more);
    }
    counts.iter().all(|&count| count <= 1.0)
}

/// Whether the terms add elements up without weighting them.
fn is_plain(terms: &[(NodeId, Matrix)]) -> bool {
    let weights = || terms.iter().flat_map(|term| term.1.blocks.iter().flatten());
    weights().all(|&weight| weight == 0.0 || weight == 1.0)
}

/// Whether the composition's stored weights stay in proportion to those of its parts.
fn stays_compact(first: &Matrix, second: &Matrix) -> bool {
    let taps = |matrix: &Matrix| matrix.stencils.iter().map(Vec::len).max().unwrap_or(0);
    let per_row = taps(first).saturating_mul(taps(second)).min(first.input.pixels());
    let blocks = (first.blocks.len() * second.blocks.len()).min(second.rows.len() * per_row);
    let paths = second.pattern.len() * first.pattern.len().div_ceil(first.output.channels);
    let pairs = paths.min(first.input.channels * second.output.channels);
    blocks.saturating_mul(pairs) <= FREE_WEIGHTS.max(8 * (first.weights() + second.weights()))
}
