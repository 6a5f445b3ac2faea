//! Slotwise's client and server: packing, encryption, evaluation and decryption.
//!
//! Work runs on the threads of the current rayon pool.

#![forbid(unsafe_code)]

mod backend;
mod batches;
mod client;
mod coarse;
mod encryptor;
mod engine;
mod error;
mod guard;
pub mod input;
mod lanes;
mod machine;
mod memory;
mod monitor;
mod program;
#[cfg(feature = "http")]
mod remote;
mod request;
mod requirements;
mod runner;
mod sample;
mod seal;
mod server;
mod simulator;
mod slots;
mod speed;
mod sync;
mod veil;
mod wire;

pub use client::Client;
#[doc(hidden)]
pub use encryptor::Encryptor;
pub use error::{Error, ErrorKind, Result};
pub use guard::Answer;
pub use memory::{Memory, peak_memory};
pub use monitor::{Monitor, Phase, Progress};
#[cfg(feature = "http")]
pub use remote::{Remote, RemoteOptions};
pub use requirements::Requirements;
pub use runner::{
    Check, Failure, LayerError, Profile, Reference, Runner, Setup, Share, Timings, check,
    layer_errors,
};
pub use sample::{
    Logits, MOST_CALIBRATION_SAMPLES, Sample, Samples, class, output_dims, outputs, spaced, stack,
};
pub use server::{EvalKeys, Server};
pub use simulator::Simulator;
pub use slotwise_ir::guard::Doubt;
#[doc(hidden)]
pub use speed::slowdown;
