//! Chooses the scales, primes and key switching that keep the precision at the lowest cost.

mod chain;
mod choose;
mod gadget;
mod noise;
mod periodic;
mod public;
mod scales;
mod shapes;
mod sine;
mod types;

pub use choose::choose;
pub use types::{Analysed, Demands, Parameters, Placement, Shortfall};
