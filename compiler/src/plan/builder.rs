//! Builds the steps of one layer. Every packing is lowered here, from the layouts that it proposes.

use std::sync::Arc;

use slotwise_ir::graph::{Field, Matrix};
use slotwise_ir::layout::Layout;
use slotwise_ir::transform::{Fold, Route, Transform};

use super::fuse::Map;
use super::{layouts, split};
use crate::cost::{self, Target, Work};
use crate::program::{Factor, Gather, Split, Step, StepId, StepOp, SumRows, Term};

/// A tensor in ciphertexts: an operand of the layer, or one of its steps.
#[derive(Clone, Debug)]
pub struct Tensor {
    pub id: StepId,
    pub layout: Arc<Layout>,
}

/// A matrix and the tensor that it multiplies.
pub type Operand = (Tensor, Arc<Map>);

/// Where a linear layer puts its outputs.
#[derive(Clone, Debug)]
pub struct Proposal {
    pub name: String,
    /// The slots that the fold gathers each output in.
    pub gathered: Arc<Layout>,
    /// The same with the copies and the junk that the fold leaves, and perhaps with a grid.
    pub result: Arc<Layout>,
    pub route: Route,
    /// None leaves the split, and the hoisting of the fold, to their cost.
    pub split: Option<Split>,
    /// The slots after which the diagonals repeat.
    pub period: u32,
}

impl Proposal {
    /// Writes `layout` with no fold.
    pub fn direct(name: &str, layout: Layout) -> Self {
        let (period, layout) = (layout.width, Arc::new(Layout { junk: false, ..layout }));
        let route = Route { fold: Fold::NONE, lead: 0 };
        Self {
            name: name.to_owned(),
            gathered: layout.clone(),
            result: layout,
            route,
            split: None,
            period,
        }
    }

    /// The same slots for a matrix that is taken as flat.
    pub fn flat(self) -> Self {
        Self { gathered: flattened(&self.gathered), ..self }
    }
}

pub fn flattened(layout: &Arc<Layout>) -> Arc<Layout> {
    if layout.shape.grid.is_empty() {
        return layout.clone();
    }
    let mut flat = layout.flat();
    flat.lanes.sort_unstable();
    Arc::new(flat)
}

/// A layer under construction. Its steps are numbered after its operands.
#[derive(Clone, Debug)]
pub struct Builder {
    pub target: Target,
    /// The depth that its result is expected to have left.
    pub depth: u32,
    pub operands: usize,
    pub steps: Vec<Step>,
    pub packing: String,
    /// The highest Chebyshev polynomial among its steps.
    pub highest_power: Option<StepId>,
    /// What it saves the layer before it, as negative work.
    pub spared: Work,
}

impl Builder {
    pub fn new(target: Target, depth: u32, operands: usize) -> Self {
        Self {
            target,
            depth,
            operands,
            steps: Vec::new(),
            packing: String::new(),
            highest_power: None,
            spared: Work::default(),
        }
    }

    /// Adds to the name of the packing.
    pub fn named(&mut self, name: &str) {
        if !self.packing.is_empty() {
            self.packing.push_str(", ");
        }
        self.packing.push_str(name);
    }

    pub fn push(&mut self, op: StepOp, layout: &Arc<Layout>) -> Tensor {
        self.steps.push(Step { op, layout: layout.clone() });
        Tensor { id: self.operands + self.steps.len() - 1, layout: layout.clone() }
    }

    pub fn input(&mut self, port: usize, gather: Option<Gather>, layout: Layout) -> Tensor {
        self.push(StepOp::Input { port, gather }, &Arc::new(layout))
    }

    /// The sum of the products, folded. None if it has too many diagonals to plan.
    pub fn linear(&mut self, operands: &[Operand], proposal: &Proposal) -> Option<Tensor> {
        let Proposal { gathered, result, route, .. } = proposal;
        let mut terms = Vec::new();
        for (tensor, map) in operands {
            let shapes = (&tensor.layout.shape, &gathered.shape);
            let structured = shapes == (&map.matrix.input, &map.matrix.output)
                && !(map.is_dense && gathered.shape.grid.is_empty() && gathered.width > 1);
            let view =
                |layout: &Arc<Layout>| if structured { layout.clone() } else { flattened(layout) };
            let (input, output) = (view(&tensor.layout), view(gathered));
            let transform = Transform { matrix: map.matrix.clone(), input, output, route: *route };
            let diagonals = map.diagonals(&transform)?;
            let (split, rotations) = match proposal.split {
                Some(split) => (split, split.rotations(&diagonals, gathered.width)),
                None => split::cheapest(&diagonals, &self.target, self.depth + 1),
            };
            terms.push(Term { source: tensor.id, transform, split, rotations });
        }
        let product = self.push(StepOp::Linear { terms, period: proposal.period }, result);
        Some(self.fold(product, route.fold, proposal.split.is_none()))
    }

    /// Multiplies by ones, to move a tensor to other slots or to clear its junk.
    pub fn relayout(&mut self, tensor: &Tensor, proposal: &Proposal) -> Option<Tensor> {
        let identity = Map::new(Matrix::identity(&tensor.layout.shape));
        self.linear(&[(tensor.clone(), identity)], proposal)
    }

    /// Adds up `fold.count` copies, a power of two, by doubling or in hoisted rounds.
    pub fn fold(&mut self, tensor: Tensor, fold: Fold, hoist: bool) -> Tensor {
        let offsets: Vec<u32> = (0..fold.count.ilog2()).map(|round| fold.stride << round).collect();
        self.double(tensor, &offsets, hoist)
    }

    /// Adds to the tensor its rotation by each offset in turn.
    pub fn double(&mut self, mut tensor: Tensor, offsets: &[u32], hoist: bool) -> Tensor {
        let mask = self.target.width - 1;
        let round = |offsets: &[u32]| {
            let extend = |sums: Vec<u32>, &by: &u32| {
                sums.iter().flat_map(|&sum| [sum, (sum + by) & mask]).collect()
            };
            offsets.iter().fold(vec![0], extend)
        };
        let price = |doublings: usize| {
            let row = (0..1 << doublings).map(|offset| (0, offset)).collect();
            self.target.price(&cost::of_sum(&vec![row]), self.depth) / doublings as f64
        };
        let together = if hoist && price(2) < price(1) { 2 } else { 1 };
        for offsets in offsets.chunks(together).map(round) {
            let row = |part| offsets.iter().map(|&offset| (part, offset)).collect();
            let rows = (0..tensor.layout.parts() as u32).map(row).collect();
            tensor = self.sum(&tensor, rows, &tensor.layout);
        }
        tensor
    }

    pub fn sum(&mut self, source: &Tensor, rows: SumRows, layout: &Arc<Layout>) -> Tensor {
        self.push(StepOp::Sum { source: source.id, rows: Arc::new(rows) }, layout)
    }

    /// Adds a constant in the shape of the graph's node, unless it is zero.
    pub fn bias(&mut self, tensor: Tensor, field: &Field) -> Tensor {
        if field.is_zero() {
            return tensor;
        }
        let factor = Factor::Field(layouts::fitted(field, &tensor.layout));
        self.push(StepOp::Bias { source: tensor.id, factor }, &tensor.layout)
    }
}
