//! Slotwise's graphs, slot layouts and schedules, with their verifier and files.

pub mod graph;
