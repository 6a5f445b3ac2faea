//! Turns a program and its parameters into a schedule, a client's part and a report.

mod builder;
mod circuit;
mod client;
mod linear;
mod report;
mod steps;

pub use circuit::emit;
