//! The middle representation: steps over whole tensors, whose layouts are fixed and whose levels and
//! scales are not yet.
//!
//! A pass builds a new program or returns a table beside it, and never writes into the steps.

mod split;
mod steps;
#[cfg(test)]
mod tests;
mod text;
mod verify;

pub use split::{Rotations, Split};
pub use steps::{Factor, Gather, Layer, Product, Program, Step, StepId, StepOp, SumRows, Term};
