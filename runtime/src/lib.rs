//! Slotwise's client and server: packing, encryption, evaluation and decryption.
//!
//! Work runs on the threads of the current rayon pool.

#![forbid(unsafe_code)]

mod backend;
mod engine;
mod error;
pub mod input;
mod memory;
mod monitor;
mod program;
mod sample;
mod simulator;
mod slots;

pub use error::{Error, ErrorKind, Result};
pub use memory::{Memory, peak_memory};
pub use monitor::{Monitor, Phase, Progress};
pub use sample::{Logits, Sample, Samples, class, output_dims, outputs, stack};
pub use simulator::Simulator;
