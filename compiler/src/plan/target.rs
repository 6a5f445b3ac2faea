//! What a plan is for: its ring, its goal and the packings that it may use.

use crate::cost::{Ring, Work};
use crate::{Goal, Packing};

#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub log_degree: u32,
    /// Slots for one sample.
    pub width: u32,
    pub goal: Goal,
    pub packing: Packing,
    /// Whether bootstraps will keep every value at a moderate level.
    pub bootstraps: bool,
}

/// The tiers that a value has left, on average, between two bootstraps.
const REFRESHED_DEPTH: u32 = 9;
/// A tier's share of a bootstrap, in relinearisations at that depth.
const TIER_IN_RELINEARIZATIONS: f64 = 12.0;

impl Target {
    pub fn ring(&self, depth: u32) -> Ring {
        Ring::estimate(self.log_degree, if self.bootstraps { REFRESHED_DEPTH } else { depth })
    }

    /// The price of `work` on values that have `depth` tiers left.
    pub fn price(&self, work: &Work, depth: u32) -> f64 {
        self.ring(depth).price(work, self.goal)
    }

    /// What one more tier costs, apart from raising the level of the work before it.
    pub fn tier_price(&self) -> f64 {
        if self.bootstraps {
            self.price(&(Work::relinearization() * TIER_IN_RELINEARIZATIONS), 0)
        } else {
            0.0
        }
    }
}
