//! What a plan is for, and what its work is likely to cost before it has parameters.

use super::bootstrap::Estimate;
use super::ring::Ring;
use super::work::Work;
use crate::program::Step;
use crate::{Goal, Packing};

#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub log_degree: u32,
    /// Slots for one sample.
    pub width: u32,
    pub goal: Goal,
    pub packing: Packing,
    pub bootstraps: Bootstraps,
    /// The most key switches that one rotation may take.
    pub hops: u32,
}

/// What keeps a deep network within the modulus.
#[derive(Clone, Copy, Debug)]
pub enum Bootstraps {
    /// The chain holds the whole depth.
    None,
    /// Bootstraps will be placed between layers, and keep every value at a moderate level.
    Placed(Estimate),
    /// Each Fourier series is a bootstrap, and depth counts up to the next of them.
    Periodic(Estimate),
}

/// The depth of a value between two bootstraps, on average: half of what a bootstrap gives.
const REFRESHED_DEPTH: u32 = 9;

/// What a byte of encoded weights counts for in a deep network, where they are most of the memory.
const NANOSECONDS_PER_WEIGHT_BYTE: f64 = 0.4;

impl Target {
    pub fn ring(&self, depth: u32) -> Ring {
        Ring::estimate(
            self.log_degree,
            match self.bootstraps {
                Bootstraps::None => depth,
                Bootstraps::Placed(_) => REFRESHED_DEPTH,
                // The base has a second prime.
                Bootstraps::Periodic(_) => depth + 1,
            },
        )
    }

    /// The price of `work` on values at this depth.
    pub fn price(&self, work: &Work, depth: u32) -> f64 {
        let (ring, is_deep) =
            (self.ring(depth), matches!(self.bootstraps, Bootstraps::Periodic(_)));
        let memory = if is_deep { ring.weight_bytes(work) } else { 0.0 };
        ring.price(work, self.goal) + memory * NANOSECONDS_PER_WEIGHT_BYTE
    }

    /// What one more level of depth costs, apart from raising the level of the work before it: its
    /// share of a bootstrap.
    pub fn depth_price(&self) -> f64 {
        let depth = 2 * REFRESHED_DEPTH;
        match self.bootstraps {
            Bootstraps::None => 0.0,
            Bootstraps::Placed(estimate) => estimate.time(1, depth, 1) / f64::from(depth),
            Bootstraps::Periodic(estimate) => estimate.time(1, 1, 1) - estimate.time(1, 0, 1),
        }
    }

    /// The nanoseconds of a step that is a periodic bootstrap to this depth, and zero for any other.
    pub fn series_time(&self, step: &Step, depth: u32) -> f64 {
        match (self.bootstraps, step.op.fourier_degree()) {
            (Bootstraps::Periodic(estimate), Some(degree)) => {
                estimate.time(step.layout.parts(), depth, degree)
            }
            _ => 0.0,
        }
    }
}
