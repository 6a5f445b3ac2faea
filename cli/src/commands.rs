//! The commands that work on a whole model in one process.

pub mod bench;
pub mod check;
#[cfg(feature = "compiler")]
pub mod compile;
#[cfg(feature = "compiler")]
pub mod cost;
pub mod inspect;
pub mod run;
#[cfg(feature = "compiler")]
pub mod tradeoff;
