//! Compiles ONNX networks, and runs them on encrypted inputs.
//!
//! ```
//! use slotwise_api::{Control, Inputs, Options, compile};
//! # std::env::set_current_dir("..")?;
//!
//! let control = Control::default();
//! let circuit = compile("models/me.onnx", &Options::default(), &control)?;
//! let image = image::open("models/samples/7.png")?.into_luma8();
//! let answers = circuit.run(&Inputs::pixels(&[28, 28], image.into_raw()), &control)?;
//! assert_eq!(answers[0].clone()?.class(), Some(7));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Circuit::run`] plays both parties. To keep them apart, give a [`Client`] the circuit's
//! [client file](Circuit::client_spec), and a [`Server`] the circuit. They exchange bytes. An
//! [`Encryptor`] makes requests for a client, with its public key.
//!
//! Work runs on the threads of the current rayon pool. A [`Control`] watches, bounds and cancels it.
//! The crate prints nothing: it logs through `tracing`.
//!
//! | feature | adds | by default |
//! |---|---|---|
//! | `compiler` | `compile`, `tradeoff` and their options | on |
//! | `http` | `Remote`, the client of `slotwise serve` | on |

#![forbid(unsafe_code)]

mod answer;
mod bench;
mod check;
mod circuit;
mod client;
#[cfg(feature = "compiler")]
mod compile;
mod control;
mod encryptor;
mod error;
mod forecast;
mod inputs;
#[cfg(feature = "compiler")]
mod options;
mod pace;
mod ports;
#[cfg(feature = "http")]
mod remote;
mod sender;
mod server;
mod source;
#[cfg(feature = "compiler")]
mod tradeoff;
mod wording;

pub use answer::Answer;
pub use check::{Check, CheckOptions};
pub use circuit::Circuit;
pub use client::Client;
#[cfg(feature = "compiler")]
pub use compile::compile;
pub use control::{Control, Progress};
pub use encryptor::Encryptor;
pub use error::{Error, ErrorKind, Result};
pub use inputs::Inputs;
#[cfg(feature = "compiler")]
pub use options::Options;
#[cfg(feature = "http")]
pub use remote::Remote;
pub use server::{EvalKeys, Server};
#[cfg(feature = "compiler")]
pub use slotwise_compiler::{Goal, Packing, Task};
#[cfg(feature = "compiler")]
pub use slotwise_ir::extension::Resize;
#[cfg(feature = "http")]
pub use slotwise_runtime::RemoteOptions;
pub use slotwise_runtime::Requirements;
pub use source::Source;
#[cfg(feature = "compiler")]
pub use tradeoff::{Tradeoff, tradeoff};
pub use wording::Remedy;

/// What only the command and the Python package need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "compiler")]
    pub use slotwise_compiler::dense_cost;

    pub use crate::answer::{Stacked, Stacker};
    pub use crate::bench::bench;
    #[cfg(feature = "compiler")]
    pub use crate::compile::{Model, silence_reference_panics};
    pub use crate::forecast::Forecast;
    pub use crate::inputs::Array;
    pub use crate::ports::{InputPorts, Ports};
    pub use crate::sender::Sender;
    pub use crate::wording::Wording;
}
