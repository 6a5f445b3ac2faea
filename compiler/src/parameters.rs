//! Chooses the scales, primes and key switching that keep the precision at the lowest cost.

mod bootstrap;
mod chain;
mod choose;
mod gadget;
mod noise;
mod scales;
mod types;

pub use choose::choose;
pub use types::{Analysed, Demands, Parameters, Placement, Shortfall};
