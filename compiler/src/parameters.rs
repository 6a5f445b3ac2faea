//! Chooses the scales, primes and key switching that keep the precision at the lowest cost.

mod chain;
mod choose;
mod digits;
mod gadget;
mod noise;
mod periodic;
mod public;
mod scales;
mod shapes;
mod sine;
mod trim;
mod types;

pub use choose::choose;
pub use trim::trim;
pub use types::{Analysed, Demands, Digits, Parameters, Placement, Shortfall};
