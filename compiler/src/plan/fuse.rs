//! Runs of affine nodes, composed into one.

use std::sync::{Arc, OnceLock};

use slotwise_ir::graph::{Field, Matrix, NodeId, Shape};
use slotwise_ir::layout::{Lane, Layout};
use slotwise_ir::transform::{Diagonal, Transform};

/// The most nonzeros in a fused matrix, unless its factors have as many.
const MOST_FUSED: usize = 1 << 23;
/// The weights that are enough to tell which diagonals a dense matrix fills.
const SAMPLED_WEIGHTS: usize = 12_000;
const LEAST_SAMPLED_ROWS: usize = 9;
/// The most pairs of classes, and the most weights of a flattened matrix, that planning sorts.
const MOST_SORTED: usize = 1 << 25;

/// A matrix, with what planning asks about it again and again.
#[derive(Debug)]
pub struct Map {
    pub matrix: Arc<Matrix>,
    pub nonzeros: usize,
    /// So full that its rows are taken to be alike.
    pub is_dense: bool,
    /// The flat matrix, or a single row of ones for a dense one.
    outline: OnceLock<Arc<Matrix>>,
}

impl Map {
    pub fn new(matrix: Matrix) -> Arc<Self> {
        let (nonzeros, full) = (matrix.nonzeros(), matrix.input.len() * matrix.output.len());
        let is_dense = nonzeros >= full / 2 && full > SAMPLED_WEIGHTS;
        Arc::new(Self { matrix: Arc::new(matrix), nonzeros, is_dense, outline: OnceLock::new() })
    }

    /// Stands for any dense matrix while planning. It has no weights to emit.
    pub fn any_dense(inputs: usize, outputs: usize) -> Arc<Self> {
        let (input, output) = (Shape::flat(inputs), Shape::flat(outputs));
        let matrix =
            Matrix::from_rows(&input, &output, Vec::new(), Vec::new(), |_| (0, Vec::new()));
        let nonzeros = inputs * outputs;
        Arc::new(Self {
            matrix: Arc::new(matrix),
            nonzeros,
            is_dense: true,
            outline: OnceLock::new(),
        })
    }

    pub fn is_identity(&self) -> bool {
        self.nonzeros == self.matrix.output.len() && self.matrix.is_identity()
    }

    /// Whether each output channel reads the input channel of its own number alone.
    pub fn is_depthwise(&self) -> bool {
        self.matrix.input.channels == self.matrix.output.channels
            && self.matrix.pattern.iter().all(|pair| pair.0 == pair.1)
    }

    /// The diagonals of a transform of this matrix. For a dense one, a sample of its rows tells.
    pub fn diagonals(&self, transform: &Transform) -> Option<Vec<Diagonal>> {
        let Transform { input, output, .. } = transform;
        let mut sketch = transform.clone();
        if input.shape.grid.is_empty() && output.shape.grid.is_empty() {
            let copies = output.lanes.len() / output.shape.channels;
            if self.is_dense && input.width > 1 {
                let row =
                    || Arc::new(Matrix::dense(&Shape::flat(input.shape.len()), 1, |_, _| 1.0));
                sketch.matrix = self.outline.get_or_init(row).clone();
                sketch.output = Arc::new(sample_rows(output, input.shape.len())?);
            } else if self.nonzeros * copies > MOST_SORTED {
                return None;
            } else if !self.is_dense {
                sketch.matrix = self.outline.get_or_init(|| Arc::new(self.matrix.flat())).clone();
            }
        }
        sketch.diagonal_list(MOST_SORTED)
    }
}

/// Some lanes of each group, its first and last among them, as copies of one row.
fn sample_rows(layout: &Layout, inputs: usize) -> Option<Layout> {
    let wanted = (SAMPLED_WEIGHTS / inputs).max(LEAST_SAMPLED_ROWS);
    let mut lanes = Vec::new();
    for group in layout.lanes.chunk_by(|a, b| a.group == b.group) {
        // An odd step meets every residue of a power of two.
        let sampled = group.iter().step_by((group.len() / wanted) | 1).chain(group.last());
        lanes.extend(sampled.map(|lane| Lane { channel: 0, ..*lane }));
    }
    (lanes.len() * inputs <= MOST_SORTED).then(|| Layout::vector(1, layout.width, lanes))
}

/// A sum of linear maps of nodes that are computed, and a constant.
#[derive(Debug)]
pub struct Affine {
    pub terms: Vec<(NodeId, Arc<Map>)>,
    pub bias: Field,
    /// The nodes that went into it, ascending.
    pub nodes: Vec<NodeId>,
}

impl Affine {
    /// The node `id`, with each operand that `deferred` names replaced by what it stands for.
    /// None if that would be too large.
    pub fn fuse<'a>(
        id: NodeId,
        terms: &[(NodeId, Matrix)],
        bias: &Field,
        deferred: impl Fn(NodeId) -> Option<&'a Affine>,
    ) -> Option<Self> {
        let mut fused = Self { terms: Vec::new(), bias: bias.clone(), nodes: vec![id] };
        for (operand, matrix) in terms {
            let Some(inner) = deferred(*operand) else {
                fused.add(*operand, matrix.clone());
                continue;
            };
            for (source, first) in &inner.terms {
                let limit = MOST_FUSED.max(2 * (first.nonzeros + matrix.nonzeros()));
                if first.matrix.then_size(matrix) > limit {
                    return None;
                }
                fused.add(*source, first.matrix.then(matrix));
            }
            let shift =
                Field::from_elements(&matrix.output, &matrix.apply(&inner.bias.to_elements()));
            fused.bias = fused.bias.zip(&shift, |a, b| a + b);
            fused.nodes.extend(&inner.nodes);
        }
        fused.nodes.sort_unstable();
        fused.nodes.dedup();
        Some(fused)
    }

    fn add(&mut self, source: NodeId, matrix: Matrix) {
        match self.terms.iter_mut().find(|term| term.0 == source) {
            Some(term) => term.1 = Map::new(term.1.matrix.plus(&matrix)),
            None => self.terms.push((source, Map::new(matrix))),
        }
    }
}
