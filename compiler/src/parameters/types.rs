//! What parameters are chosen for, what they must achieve, and what comes of it.

use std::collections::BTreeMap;

use slotwise_ckks::{BootstrapShape, ParameterSpec, Security};

use crate::analysis::{Depths, Gains};
use crate::cost::{self, Work};
use crate::program::Program;

/// A program with its tables, each of which has one entry per step.
#[derive(Clone, Debug)]
pub struct Analysed {
    pub program: Program,
    pub gains: Vec<Gains>,
    pub depths: Depths,
    pub work: Vec<Work>,
}

impl Analysed {
    pub fn new(program: Program, gains: Vec<Gains>) -> Self {
        let depths = Depths::of(&program);
        Self { work: cost::of_program(&program, &depths), program, gains, depths }
    }
}

/// What the parameters must achieve.
#[derive(Clone, Copy, Debug)]
pub struct Demands {
    pub security: Security,
    /// The most bits of the whole modulus.
    pub modulus_bits: f64,
    /// The largest error, relative to the largest logit.
    pub error: f64,
    /// What the scales are sized for. It is less where periodic bootstraps cannot be more precise.
    pub aim: f64,
    /// How many times larger than over the samples an output may get.
    pub headroom: f64,
    /// Whether the sizes of keys and memory count beside the time, as they do for deep networks.
    pub weighs_sizes: bool,
    /// What the keys of a periodic bootstrap should stay within, in place of its default.
    pub bootstrap_key_bytes: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Parameters {
    pub spec: ParameterSpec,
    /// These two have one entry for each step.
    pub placements: Vec<Placement>,
    pub digits: Vec<Digits>,
    /// The shape of the bootstraps of each layer that has any.
    pub shapes: BTreeMap<usize, BootstrapShape>,
    /// The predicted largest error, relative to the largest logit.
    pub error: f64,
    pub price: f64,
    /// The largest share of the modulus that a response fills.
    pub fill_limit: f64,
    /// The lowest level that holds a response.
    pub response_level: u32,
}

/// Why no parameters fit.
#[derive(Clone, Debug)]
pub struct Shortfall {
    /// The bits of the smallest modulus that would do.
    pub bits: f64,
    /// The layer that takes the most of them, and how many.
    pub heaviest: Option<(String, f64)>,
}

impl Shortfall {
    pub const HOPELESS: Self = Self { bits: f64::INFINITY, heaviest: None };
}

/// Where one step runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Placement {
    /// The level of its operations.
    pub level: u32,
    /// The primes that its rescale drops.
    pub drop: u32,
    /// Its scale before the rescale.
    pub raw: f64,
    pub scale: f64,
    /// The scale that its precision needs, which may be far less.
    pub least_scale: f64,
}

/// The digits of one step's key switches, where they are fewer than those of the keys.
#[derive(Clone, Copy, Debug, Default)]
pub struct Digits {
    /// Between its products and its rescale: giant steps, or a relinearisation.
    pub early: Option<usize>,
    /// At the scale of its operands: baby steps, or the rotations of a sum.
    pub settled: Option<usize>,
}
