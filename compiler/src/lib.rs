//! Slotwise's compiler from ONNX networks to homomorphic circuits.

pub mod approximate;
mod error;
mod import;
mod reference;
mod simplify;

pub use error::{Error, Result};
pub use import::Model;
pub use reference::Reference;
