//! What reports say about a model: its own nodes, and what approximating them did.

use serde::{Deserialize, Serialize};

/// One operation of the model as it was exported.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OnnxNode {
    /// As in [`Node::onnx_nodes`](super::Node::onnx_nodes).
    pub name: String,
    /// "Conv", "Relu".
    pub operator: String,
    /// The names of the nodes and model inputs that it reads, weights aside.
    pub inputs: Vec<String>,
}

/// One function that a polynomial replaced.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Approximation {
    /// The name of the graph node that holds the polynomial.
    pub name: String,
    /// The ONNX nodes that it stands for.
    pub onnx_nodes: Vec<String>,
    /// The function: "Relu", "Max".
    pub function: String,
    /// The polynomial's degree.
    pub degree: usize,
    /// Its largest distance from the function over the samples.
    pub max_error: f64,
    /// The root of its mean squared distance over the samples.
    pub rms_error: f64,
}

/// The approximated network against the original, on samples that it was not fitted to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    /// How many samples were compared.
    pub samples: usize,
    /// The fraction that kept their class.
    pub agreement: f64,
    /// The largest change of any logit.
    pub max_logit_error: f64,
}
