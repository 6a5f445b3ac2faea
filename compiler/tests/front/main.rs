//! The front end: import, simplification and approximation.

mod approximation;
mod circuit;
mod encrypted;
mod endings;
mod errors;
mod fusion;
mod mutation;
mod node_tests;
mod onnx;
mod pipeline;
mod plain;
mod random;
mod scikit;
mod units;
