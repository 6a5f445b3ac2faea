//! The client and the server as separate processes.

#![cfg(unix)]

mod browsers;
mod ends;
mod exchange;
mod golden;
mod harness;
mod machine;
mod mocks;
mod network;
mod public;
mod refusals;
mod released;
mod service;
mod trust;
mod tutorial;
