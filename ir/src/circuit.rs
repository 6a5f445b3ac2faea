//! A compiled model.

use crate::client::ClientSpec;
use crate::graph::Graph;
use crate::report::Report;
use crate::schedule::{Schedule, StageLayouts};
use crate::weights::Weights;

/// The model that a circuit came from, which `check` measures it against.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Source {
    /// The ONNX file, with its external data inside. Empty for a circuit compiled from a graph.
    pub onnx: Vec<u8>,
    /// The shapes that the user gave for symbolic axes, by input name.
    pub input_shapes: Vec<(String, Vec<usize>)>,
}

/// Everything that the compiler produces.
#[derive(Clone, Debug, PartialEq)]
pub struct Circuit {
    /// The part that clients get.
    pub client: ClientSpec,
    /// The operations.
    pub schedule: Schedule,
    /// Their plaintext operands.
    pub weights: Weights,
    /// The layout of each stage's results.
    pub layouts: StageLayouts,
    /// The network that the schedule computes, with polynomials in place of its activations.
    pub graph: Graph,
    /// The model as it was exported.
    pub source: Source,
    /// What the compiler chose, and what it predicts.
    pub report: Report,
}
