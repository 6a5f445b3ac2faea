//! Maxima as knock-out rounds, each by max(a, b) = b + relu(a − b).

use slotwise_ir::graph::{
    Binary, Field, Function, Graph, Matrix, Node, NodeId, Op, Shape, Step, Unary,
};

use crate::simplify::{Emitter, merge_terms, rebuilt, uses, without_dead_nodes};

/// None is zero.
type Candidate = Option<(NodeId, Matrix)>;

pub(super) const RELU: [Step; 2] = [Step::Argument, Step::Unary(Unary::Relu, 0)];

/// An equivalent graph without maxima.
pub(super) fn as_functions(mut graph: Graph) -> Graph {
    pool_before_activating(&mut graph);
    let has_zero = absorb_relus(&mut graph);
    without_dead_nodes(rebuilt(graph, |graph, old, node| match node.op {
        Op::Max { ref candidates } => {
            let zero = has_zero[old.index()].then_some(None);
            knock_out(graph, &node, candidates.iter().cloned().map(Some).chain(zero).collect())
        }
        Op::Function { operand, .. } if has_zero[old.index()] => operand,
        _ => graph.push(node),
    }))
}

/// Moves each rising function after the max pooling that follows it. It then has a fraction of the
/// elements, and its flat parts hide the errors of the maximum.
fn pool_before_activating(graph: &mut Graph) {
    let uses = uses(graph);
    for index in 0..graph.nodes.len() {
        let (earlier, rest) = graph.nodes.split_at_mut(index);
        let pool = &mut rest[0];
        let Op::Max { candidates } = &mut pool.op else { continue };
        let source = candidates[0].0;
        let activation = &mut earlier[source.index()];
        let Op::Function { operand, function } = &activation.op else { continue };
        let is_pool = candidates.iter().all(|(id, matrix)| *id == source && picks_pixels(matrix));
        if !(is_pool && uses[source.index()] == 1 && is_rising(function)) {
            continue;
        }
        candidates.iter_mut().for_each(|candidate| candidate.0 = *operand);
        let mut function = function.clone();
        for step in &mut function.steps {
            if let Step::Constant(field) = step {
                *field = Field::per_channel(&pool.shape, &field.values);
            }
        }
        activation.op = Op::Function { operand: source, function };
        activation.shape = pool.shape.clone();
        std::mem::swap(activation, pool);
    }
}

/// Finds each ReLU of a maximum that has a place left in its rounds, where zero can be one more
/// candidate. That saves the ReLU's own round. Both nodes are marked.
fn absorb_relus(graph: &mut Graph) -> Vec<bool> {
    let (uses, mut is_joined) = (uses(graph), vec![false; graph.nodes.len()]);
    for index in 0..graph.nodes.len() {
        let (earlier, rest) = graph.nodes.split_at_mut(index);
        if let Op::Function { operand, function } = &rest[0].op
            && function.steps == RELU
            && uses[operand.index()] == 1
            && let Node { op: Op::Max { candidates }, onnx_nodes, .. } =
                &mut earlier[operand.index()]
            && !candidates.len().is_power_of_two()
        {
            onnx_nodes.extend_from_slice(&rest[0].onnx_nodes);
            (is_joined[operand.index()], is_joined[index]) = (true, true);
        }
    }
    is_joined
}

/// Whether each output pixel is a copy of one input pixel.
fn picks_pixels(matrix: &Matrix) -> bool {
    let channels = matrix.input.channels;
    matrix.output.channels == channels
        && matrix.pattern.iter().copied().eq((0..channels as u32).map(|channel| (channel, channel)))
        && matrix.stencils.iter().all(|taps| taps.len() == 1)
        && matrix.blocks.iter().flatten().all(|&weight| weight == 1.0)
}

/// Whether a function is the same at every pixel, and is known never to fall.
fn is_rising(function: &Function) -> bool {
    let constant = |step: usize| match &function.steps[step] {
        Step::Constant(field) => Some(field),
        _ => None,
    };
    let is_factor = |step| constant(step).is_some_and(|c| c.values.iter().all(|&c| c >= 0.0));
    function.steps.iter().all(|step| match *step {
        Step::Argument | Step::Binary(Binary::Add | Binary::Max | Binary::Min, ..) => true,
        Step::Constant(ref field) => field.is_per_channel(),
        Step::Unary(Unary::Relu | Unary::Sigmoid | Unary::Softplus | Unary::Tanh, _) => true,
        Step::Unary(Unary::Elu { alpha } | Unary::HardSigmoid { alpha, .. }, _) => alpha >= 0.0,
        Step::Unary(Unary::Selu { alpha, gamma }, _) => alpha.min(gamma) >= 0.0,
        Step::Binary(Binary::PRelu, _, slope) => is_factor(slope),
        Step::Binary(Binary::Mul, a, b) => is_factor(a) || is_factor(b),
        _ => false,
    })
}

/// The pairs of one round lie side by side in the channels of one tensor, so that a round is one
/// series however many candidates there are.
fn knock_out(graph: &mut Graph, maximum: &Node, mut candidates: Vec<Candidate>) -> NodeId {
    let mut emitter = Emitter::new(graph, maximum);
    let shape = &maximum.shape;
    while candidates.len() > 1 {
        let pairs = candidates.len() / 2;
        let stack = Shape { grid: shape.grid.clone(), channels: pairs * shape.channels };
        let affine = |terms, kind: &str| {
            let (terms, bias) = (merge_terms(terms), Field::constant(&stack, 0.0));
            Op::Affine { terms, bias, kind: kind.into() }
        };
        let (mut differences, mut winners) = (Vec::new(), Vec::new());
        for (pair, [a, b]) in candidates.as_chunks().0.iter().enumerate() {
            let place = |candidate: &Candidate, sign| {
                let (node, matrix) = candidate.as_ref()?;
                Some((*node, matrix.then(&move_channels(shape, &stack, pair, sign))))
            };
            differences.extend([place(b, -1.0), place(a, 1.0)].into_iter().flatten());
            winners.extend(place(b, 1.0));
        }
        let operand = emitter.push(stack.clone(), affine(differences, "difference"));
        let function = Function { name: "Max".into(), steps: RELU.to_vec() };
        let lead = emitter.push(stack.clone(), Op::Function { operand, function });
        winners.insert(0, (lead, Matrix::identity(&stack)));
        let winners = emitter.push(stack.clone(), affine(winners, "sum"));
        let winners = (0..pairs).map(|pair| (winners, move_channels(&stack, shape, pair, 1.0)));
        candidates = winners.map(Some).chain(candidates.drain(2 * pairs..)).collect();
    }
    candidates[0].as_ref().expect("a round has a winner").0
}

/// The map between a tensor and one part of a stack of such tensors, in either direction.
fn move_channels(from: &Shape, to: &Shape, part: usize, factor: f64) -> Matrix {
    let channels = from.channels.min(to.channels);
    let place = |shape: &Shape, channel| ((part * channels + channel) % shape.channels) as u32;
    let pattern = (0..channels).map(|channel| (place(to, channel), place(from, channel))).collect();
    let blocks = vec![vec![factor; channels]];
    Matrix::from_rows(from, to, pattern, blocks, |pixel| (pixel, vec![(pixel, 0)]))
}
