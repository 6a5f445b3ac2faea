//! The keys of the report's JSON that [`Report`](crate::report::Report) lacks.

use serde::{Deserialize, Serialize};

/// Serialised, its keys stand beside those of the report.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Findings {
    /// How far the answers are from the model's, where there were samples to tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fidelity: Option<Fidelity>,
    /// One entry per approximation of the report, in the same order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub layer_errors: Vec<LayerError>,
    /// What the user must know before trusting the answers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// For each output, the ONNX tensors that its logits hold. Empty where its tail tells.
    #[doc(hidden)]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub logit_tensors: Vec<Vec<String>>,
}

/// How far a circuit's answers are from its model's, with series and noise together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Fidelity {
    /// "classify" if every output names a class, and else "values".
    pub task: String,
    /// The error that was allowed, in per cent.
    pub tolerance: f64,
    /// The error of the worst output.
    pub error_percent: f64,
    /// How many inputs it was measured on.
    pub samples: usize,
    /// Whether the error is within the tolerance.
    pub met: bool,
    /// In the model's order.
    pub outputs: Vec<OutputFidelity>,
}

/// The same for one output.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct OutputFidelity {
    /// The model's name for it.
    pub name: String,
    /// "classify" or "values".
    pub task: String,
    /// The share of inputs that change class, or the rms error of the values over their standard
    /// deviation, in the worst column of a narrow output.
    pub error_percent: f64,
    /// The rms error of its logits, in the model's units.
    pub rms_error: f64,
}

/// What approximation does to one activation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LayerError {
    /// The name of its graph node.
    pub name: String,
    /// "chebyshev" or "fourier".
    pub basis: String,
    /// The degree of its series.
    pub degree: usize,
    /// The rms error of its results over their standard deviation, earlier layers' errors included.
    pub error_percent: f64,
    /// About what the error of the answers would be if it alone were approximated.
    pub output_percent: f64,
}
