//! The steps of a program, and the layers that group them.

use std::ops::Range;
use std::sync::Arc;

use slotwise_ir::graph::{Field, FourierSeries};
use slotwise_ir::layout::Layout;
use slotwise_ir::report;
use slotwise_ir::transform::Transform;

use super::split::{Rotations, Split};

/// A step's position in its list. It prints as `s` and the number.
pub type StepId = usize;

/// For each element of a layout, the element of a model's input that fills it, or none for zero.
pub type Gather = Arc<[Option<u32>]>;

/// For each ciphertext of a result, the (ciphertext, left rotation) pairs that add up to it.
pub type SumRows = Vec<Vec<(u32, u32)>>;

/// A matrix applied to an earlier step.
#[derive(Clone, Debug)]
pub struct Term {
    pub source: StepId,
    pub transform: Transform,
    pub split: Split,
    /// What the split leaves to do.
    pub rotations: Rotations,
}

/// A product of two ciphertexts.
#[derive(Clone, Copy, Debug)]
pub struct Product {
    pub left: StepId,
    pub right: StepId,
    pub factor: f64,
    /// Nothing else reads `right`, so its scale is free to land the product on any scale.
    pub owns_right: bool,
}

/// A plaintext that multiplies, or is added to, each element.
#[derive(Clone, Debug)]
pub enum Factor {
    /// Reaches the slots between the elements too.
    Scalar(f64),
    /// In the shape of the step's layout.
    Field(Field),
}

#[derive(Clone, Debug)]
pub enum StepOp {
    /// Packed and encrypted by the client.
    Input {
        port: usize,
        gather: Option<Gather>,
    },
    /// Products with diagonals, short of their fold.
    Linear {
        terms: Vec<Term>,
        /// The slots after which the diagonals repeat.
        period: u32,
    },
    /// Rotations and sums alone.
    Sum {
        source: StepId,
        rows: Arc<SumRows>,
    },
    /// A sum of elementwise products.
    Slotwise {
        products: Vec<Product>,
        terms: Vec<(StepId, Factor)>,
    },
    /// A linear result, which takes the scale of `carried`, plus `carried`.
    Add {
        linear: StepId,
        carried: StepId,
    },
    Bias {
        source: StepId,
        factor: Factor,
    },
    Bootstrap {
        source: StepId,
    },
    /// A periodic bootstrap, which gives a series of its source and clears its junk.
    Fourier {
        source: StepId,
        /// In the shape of the step's layout.
        series: Arc<FourierSeries>,
    },
}

impl StepOp {
    pub fn operands_mut(&mut self) -> Vec<&mut StepId> {
        match self {
            Self::Input { .. } => Vec::new(),
            Self::Linear { terms, .. } => terms.iter_mut().map(|term| &mut term.source).collect(),
            Self::Sum { source, .. }
            | Self::Bias { source, .. }
            | Self::Bootstrap { source }
            | Self::Fourier { source, .. } => {
                vec![source]
            }
            Self::Slotwise { products, terms } => {
                let factors =
                    products.iter_mut().flat_map(|product| [&mut product.left, &mut product.right]);
                factors.chain(terms.iter_mut().map(|term| &mut term.0)).collect()
            }
            Self::Add { linear, carried } => vec![linear, carried],
        }
    }

    pub fn operands(&self) -> Vec<StepId> {
        match self {
            Self::Input { .. } => Vec::new(),
            Self::Linear { terms, .. } => terms.iter().map(|term| term.source).collect(),
            Self::Sum { source, .. }
            | Self::Bias { source, .. }
            | Self::Bootstrap { source }
            | Self::Fourier { source, .. } => {
                vec![*source]
            }
            Self::Slotwise { products, terms } => {
                let factors = products.iter().flat_map(|product| [product.left, product.right]);
                factors.chain(terms.iter().map(|term| term.0)).collect()
            }
            Self::Add { linear, carried } => vec![*linear, *carried],
        }
    }

    /// Its multiplicative depth: one for a multiplication, which a rescale may follow.
    pub fn depth(&self) -> u32 {
        u32::from(matches!(self, Self::Linear { .. } | Self::Slotwise { .. }))
    }

    /// Whether it takes its operand at the lowest level, and raises it.
    pub fn is_bootstrap(&self) -> bool {
        matches!(self, Self::Bootstrap { .. } | Self::Fourier { .. })
    }

    /// The degree of the series that a periodic bootstrap computes.
    pub fn fourier_degree(&self) -> Option<usize> {
        if let Self::Fourier { series, .. } = self { Some(series.degree()) } else { None }
    }

    /// A product by one, which takes a level and can land on any scale.
    pub fn rescaled(source: StepId) -> Self {
        Self::Slotwise { products: Vec::new(), terms: vec![(source, Factor::Scalar(1.0))] }
    }

    /// Whether it multiplies ciphertexts with each other.
    pub fn has_products(&self) -> bool {
        matches!(self, Self::Slotwise { products, .. } if !products.is_empty())
    }
}

#[derive(Clone, Debug)]
pub struct Step {
    pub op: StepOp,
    pub layout: Arc<Layout>,
}

impl Step {
    /// The slots of all the ciphertexts of its result.
    pub fn slots(&self) -> usize {
        self.layout.parts() * self.layout.width as usize
    }
}

/// The steps of one line of the report. The last is the layer's result.
#[derive(Clone, Debug)]
pub struct Layer {
    pub steps: Range<StepId>,
    /// The highest Chebyshev polynomial that it computes, if it is a series.
    pub highest_power: Option<StepId>,
    /// What the planner knows of it.
    pub report: report::Layer,
}

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub steps: Vec<Step>,
    pub layers: Vec<Layer>,
    /// One per output of the model.
    pub outputs: Vec<StepId>,
}

impl Program {
    /// The steps that read each step, with repeats.
    pub fn consumers(&self) -> Vec<Vec<StepId>> {
        let mut consumers = vec![Vec::new(); self.steps.len()];
        for (id, step) in self.steps.iter().enumerate() {
            step.op.operands().into_iter().for_each(|operand| consumers[operand].push(id));
        }
        consumers
    }

    /// The step that sets the scale of `id`.
    pub fn owner(&self, id: StepId) -> StepId {
        match self.steps[id].op {
            StepOp::Sum { source, .. }
            | StepOp::Bias { source, .. }
            | StepOp::Add { carried: source, .. } => self.owner(source),
            _ => id,
        }
    }

    /// Whether the scale of `id` can be any number, since a plaintext's scale makes up the rest.
    pub fn lands_freely(&self, id: StepId) -> bool {
        match &self.steps[self.owner(id)].op {
            StepOp::Slotwise { products, .. } => products.iter().all(|product| product.owns_right),
            op => !matches!(op, StepOp::Bootstrap { .. }),
        }
    }

    pub fn layer_of(&self, id: StepId) -> usize {
        self.layers.partition_point(|layer| layer.steps.end <= id)
    }
}
