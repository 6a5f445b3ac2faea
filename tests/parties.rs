//! The client and the server as separate processes.

#![cfg(unix)]

mod exchange;
mod golden;
mod harness;
mod refusals;
mod released;
mod service;
