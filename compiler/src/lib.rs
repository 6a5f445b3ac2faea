//! Slotwise's compiler from ONNX networks to homomorphic circuits.

mod error;

pub use error::{Error, Result};
