//! What a plan is for, and what its work is likely to cost before it has parameters.

use super::bootstrap::Estimate;
use super::ring::Ring;
use super::work::Work;
use crate::{Goal, Packing};

#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub log_degree: u32,
    /// Slots for one sample.
    pub width: u32,
    pub goal: Goal,
    pub packing: Packing,
    /// Present if bootstraps will keep every value at a moderate level.
    pub bootstraps: Option<Estimate>,
}

/// The depth of a value between two bootstraps, on average: half of what a bootstrap gives.
const REFRESHED_DEPTH: u32 = 9;

impl Target {
    pub fn ring(&self, depth: u32) -> Ring {
        Ring::estimate(self.log_degree, self.bootstraps.map_or(depth, |_| REFRESHED_DEPTH))
    }

    /// The price of `work` on values at this depth.
    pub fn price(&self, work: &Work, depth: u32) -> f64 {
        self.ring(depth).price(work, self.goal)
    }

    /// What one more level of depth costs, apart from raising the level of the work before it: its
    /// share of a bootstrap.
    pub fn depth_price(&self) -> f64 {
        let depth = 2 * REFRESHED_DEPTH;
        self.bootstraps.map_or(0.0, |estimate| estimate.time(1, depth) / f64::from(depth))
    }
}
