//! The operations that a server runs, in single-assignment form.
//!
//! Slots and rotations count within one sample. With a batch of B, sample b's slot s is the ring's
//! slot `s * B + b`, so the runtime multiplies each step by B and repeats each weight B times.
//!
//! An operand may be at a higher level than its operation, which ignores the primes above.

mod text;
mod totals;

use std::fmt;
use std::sync::Arc;

pub use totals::Totals;

use crate::layout::Layout;
use crate::weights::Weight;

/// A ciphertext: an index into [`Schedule::values`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ValueId(pub u32);

impl fmt::Display for ValueId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

/// What a ciphertext still waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    /// Nothing: two polynomials modulo the level's primes.
    Normal,
    /// Division by the special primes, after a key switch.
    Extended,
    /// Relinearisation, after a product.
    Quadratic,
}

/// The type of a ciphertext.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Value {
    /// It lives modulo primes 0 to `level`.
    pub level: u32,
    /// The exact factor between what it encrypts and what its slots mean.
    pub scale: f64,
    /// Its form.
    pub form: Form,
}

/// One product in a row of [`Op::Dots`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Term {
    /// An index into the operation's inputs.
    pub input: u32,
    /// Encoded at the result's scale over the input's; a scalar is then rounded to an integer.
    pub weight: Weight,
}

/// An operation. Unless it says otherwise it has one result, at its operands' common scale.
#[derive(Clone, Debug, PartialEq)]
pub enum Op {
    /// A ciphertext of the request: normal.
    Input {
        /// Its position there.
        index: u32,
    },
    /// Hoisted left rotations of a normal or extended ciphertext: one extended result per step.
    Rotate {
        /// The ciphertext.
        source: ValueId,
        /// Each between 1 and the width less 1.
        steps: Vec<u32>,
    },
    /// The sum of normal or extended ciphertexts, each rotated left by its step (0: not at all): extended.
    RotateSum {
        /// The ciphertexts and their steps.
        terms: Vec<(ValueId, u32)>,
    },
    /// Sums of products with plaintexts: one result per row, all at one level and in one form. That is
    /// the inputs' form, or extended where normal and extended inputs mix. An empty row gives zero.
    Dots {
        /// The ciphertexts that the rows share.
        inputs: Vec<ValueId>,
        /// The products of each result.
        rows: Vec<Vec<Term>>,
    },
    /// The product of two normal ciphertexts, at the product of their scales: quadratic.
    Mul {
        /// One factor.
        left: ValueId,
        /// The other, or the same for a square.
        right: ValueId,
    },
    /// Turns a quadratic ciphertext into an extended one.
    Relinearize {
        /// The ciphertext.
        source: ValueId,
    },
    /// Divides a normal or extended ciphertext by the special primes that it has, and by the `drop`
    /// primes above the result's level, which divide its scale: normal.
    Reduce {
        /// The ciphertext.
        source: ValueId,
        /// 0, 1 or 2.
        drop: u32,
    },
    /// A sum. A normal operand takes the other's form; extended and quadratic do not mix.
    Add {
        /// One term.
        left: ValueId,
        /// The other.
        right: ValueId,
    },
    /// Adds a plaintext, encoded at the ciphertext's scale, in any form.
    AddPlain {
        /// The ciphertext.
        source: ValueId,
        /// The plaintext.
        weight: Weight,
    },
    /// Raises one or two normal ciphertexts to the results' level, and multiplies their scale by the
    /// parameters' gain: one normal result each. Under periodic parameters a source has their input
    /// magnitude as its scale, and a result, of any scale, is its [series](crate::extension::Series).
    Bootstrap {
        /// The ciphertexts.
        sources: Vec<ValueId>,
        /// Their slots in the ring, batch included, repeat every 2^`log_slots`.
        log_slots: u32,
    },
}

impl Op {
    /// The values that it reads, with repeats.
    pub fn operands(&self) -> Vec<ValueId> {
        match self {
            Self::Input { .. } => Vec::new(),
            Self::Rotate { source, .. }
            | Self::Relinearize { source }
            | Self::Reduce { source, .. }
            | Self::AddPlain { source, .. } => vec![*source],
            Self::RotateSum { terms } => terms.iter().map(|term| term.0).collect(),
            Self::Dots { inputs: sources, .. } | Self::Bootstrap { sources, .. } => sources.clone(),
            Self::Mul { left, right } | Self::Add { left, right } => vec![*left, *right],
        }
    }

    /// The number of values that it defines.
    pub fn results(&self) -> usize {
        match self {
            Self::Rotate { steps, .. } => steps.len(),
            Self::Dots { rows, .. } => rows.len(),
            Self::Bootstrap { sources, .. } => sources.len(),
            _ => 1,
        }
    }
}

/// An operation and the values that it defines.
#[derive(Clone, Debug, PartialEq)]
pub struct Instruction {
    /// The first result. The others follow it, and the next instruction's follow those.
    pub result: ValueId,
    /// The operation.
    pub op: Op,
}

impl Instruction {
    /// The values that it defines.
    pub fn results(&self) -> impl ExactSizeIterator<Item = ValueId> + use<> {
        (self.result.0..self.result.0 + self.op.results() as u32).map(ValueId)
    }
}

/// The instructions of one layer, which the report lists at the same position.
#[derive(Clone, Debug, PartialEq)]
pub struct Stage {
    /// The layer's name, from the model.
    pub name: String,
    /// Its instructions, in order.
    pub instructions: Vec<Instruction>,
    /// The ciphertexts of the tensor that it computes, in any form.
    pub results: Vec<ValueId>,
}

/// A straight-line program over ciphertexts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schedule {
    /// The type of each value.
    pub values: Vec<Value>,
    /// The layers, in order.
    pub stages: Vec<Stage>,
    /// The ciphertexts of the response: normal.
    pub outputs: Vec<ValueId>,
}

/// The layout of each stage's results, for errors layer by layer and for pictures.
pub type StageLayouts = Vec<Arc<Layout>>;

impl Schedule {
    /// Every instruction, in order.
    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.stages.iter().flat_map(|stage| &stage.instructions)
    }

    /// The type of a value.
    pub fn value(&self, id: ValueId) -> Value {
        self.values[id.0 as usize]
    }
}
