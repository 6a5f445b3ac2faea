//! The front end: import, simplification and approximation.

mod approximation;
mod circuit;
mod encrypted;
mod endings;
mod errors;
mod functions;
mod fusion;
mod layers;
mod misreads;
mod mutation;
mod node_tests;
mod onnx;
mod pipeline;
mod plain;
mod quantised;
mod random;
mod scikit;
mod units;
