//! Slotwise's compiler from ONNX networks to homomorphic circuits.

mod analysis;
mod approximate;
mod compile;
mod cost;
mod dense_cost;
mod design;
mod emit;
mod error;
mod guard;
mod import;
mod options;
mod parameters;
mod plan;
mod program;
mod progress;
mod public_key;
mod reference;
mod refresh;
mod rings;
mod rotations;
mod samples;
mod simplify;
mod slots;
mod strategy;
mod thinning;
mod units;

#[doc(hidden)]
pub use approximate::{Approximator, Basis, Fitted, Request, Site, approximate};
#[doc(hidden)]
pub use compile::{build, build_graph, build_observed};
pub use compile::{compile, compile_graph};
pub use dense_cost::dense_cost;
pub use error::{Error, Result};
#[doc(hidden)]
pub use import::Imported;
pub use import::Model;
pub use options::{Goal, Options, Packing, Task};
#[doc(hidden)]
pub use progress::Observer;
pub use reference::Reference;
