//! The file readers and the error type of the `slotwise` command.

mod error;
pub mod inputs;

pub use error::{Error, Result};
