//! The client and the server as separate processes.

#![cfg(unix)]

mod ends;
mod exchange;
mod golden;
mod harness;
mod machine;
mod mocks;
mod network;
mod refusals;
mod released;
mod service;
mod trust;
mod tutorial;
