//! Slotwise's graphs, slot layouts and schedules, with their verifier and files.

pub mod circuit;
pub mod client;
#[doc(hidden)]
pub mod extension;
pub mod file;
pub mod graph;
#[doc(hidden)]
pub mod guard;
pub mod layout;
pub mod render;
pub mod report;
pub mod schedule;
pub mod transform;
pub mod verify;
pub mod weights;
