//! The front end: import, simplification and approximation.

mod approximation;
mod circuit;
mod encrypted;
mod errors;
mod fusion;
mod mutation;
mod node_tests;
mod onnx;
mod plain;
mod random;
