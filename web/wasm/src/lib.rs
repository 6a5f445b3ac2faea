//! The client as WebAssembly. One instance is one party, and `src/engine.ts` calls it.
//!
//! A call and its reply are each JSON with a list of byte arrays. Nothing outlives a call but the
//! party itself, so JavaScript has nothing to free.

#[cfg(target_family = "wasm")]
mod abi;
mod describe;
mod failure;
mod party;
mod tensor;

pub use party::call;
