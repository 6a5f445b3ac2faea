//! What the compiler chose and why. Serialised, this is the JSON of `inspect` and `compile`.

use serde::{Deserialize, Serialize};

use crate::graph::{Approximation, Loss, OnnxNode};
use crate::schedule::Totals;

/// The whole report.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    /// The ring and its primes.
    pub parameters: Parameters,
    /// Operations per request.
    pub totals: Totals,
    /// One entry per stage of the schedule.
    pub layers: Vec<Layer>,
    /// The sizes of the files.
    pub bytes: Bytes,
    /// Time, memory and error.
    pub predicted: Predicted,
    /// The options that it was compiled with.
    pub options: Settings,
    /// The activations that polynomials stand in for.
    pub approximations: Vec<Approximation>,
    /// What they cost together, where there are any.
    pub approximation_loss: Option<Loss>,
    /// The model's own nodes, before fusion.
    pub onnx_nodes: Vec<OnnxNode>,
    /// Advice for the user.
    pub notes: Vec<String>,
}

/// The cryptographic parameters.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Parameters {
    /// The degree of the ring.
    pub ring_degree: u64,
    /// Slots per ciphertext.
    pub slots: u64,
    /// Bits in the whole modulus.
    pub log_qp: f64,
    /// The most bits that are secure in this ring.
    pub max_log_qp: u32,
    /// The highest level.
    pub levels: u32,
    /// The security level.
    pub security_bits: u32,
    /// The bits of each prime, from level 0 up.
    pub prime_bits: Vec<f64>,
    /// The bits of each special prime.
    pub special_bits: Vec<f64>,
    /// Digits of a key switch at the highest level.
    pub digits: u32,
    /// Distinct rotation keys.
    pub rotation_keys: u32,
}

/// One layer, after fusion.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Layer {
    /// Its name, from the model.
    pub name: String,
    /// What it computes, such as "pool + conv 3×3".
    pub kind: String,
    /// The model's nodes that went into it.
    pub onnx_nodes: Vec<String>,
    /// The positions of the layers that it reads.
    pub inputs: Vec<usize>,
    /// The shape that it reads.
    pub input_shape: String,
    /// The shape that it writes.
    pub output_shape: String,
    /// The layout that it reads, in words.
    pub input_layout: String,
    /// The layout that it writes, in words.
    pub output_layout: String,
    /// The packing that was chosen.
    pub packing: String,
    /// Its operations.
    #[serde(flatten)]
    pub totals: Totals,
    /// The level that it starts at.
    pub level: u32,
    /// The bits of its result's scale.
    pub scale_bits: f64,
    /// The largest magnitude of its result over the samples.
    pub largest_value: f64,
    /// Its share of the predicted time.
    pub predicted_ms: f64,
    /// The indices of its transforms among the circuit's weights.
    pub transforms: Vec<u32>,
    /// The packings that lost, best first.
    pub candidates: Vec<Candidate>,
}

/// A packing that was considered for a layer, from the same input layout.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Candidate {
    /// Its name.
    pub packing: String,
    /// Its rotations.
    pub rotations: u64,
    /// Its plaintext products.
    pub mul_plain: u64,
    /// Its time, for this layer alone.
    pub predicted_ms: f64,
}

/// File sizes in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Bytes {
    /// The evaluation keys.
    pub eval_keys: u64,
    /// One request.
    pub request: u64,
    /// One response.
    pub response: u64,
}

/// The compiler's predictions, for one thread of the reference processor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Predicted {
    /// Evaluating one request, with the weights already encoded.
    pub evaluate_ms: f64,
    /// Keys, encoded weights and live ciphertexts.
    pub memory_bytes: u64,
    /// The largest error of a logit.
    pub max_error: f64,
    /// Encrypting one request.
    pub encrypt_ms: f64,
    /// Making the evaluation keys.
    pub keygen_ms: f64,
    /// Encoding every weight once.
    pub encode_ms: f64,
    /// The keys' share of the memory.
    pub key_memory_bytes: u64,
    /// The encoded weights' share of the memory.
    pub weight_memory_bytes: u64,
}

/// The options of compilation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    /// The value of `--packing`.
    pub packing: String,
    /// The value of `--optimize`.
    pub optimize: String,
    /// The value of `--precision`.
    pub precision: u32,
    /// The value of `--batch`.
    pub batch: u32,
    /// The number of calibration samples.
    pub samples: u64,
}

/// The operations of one dense layer under one method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MethodCost {
    /// Rotations.
    pub rotations: u64,
    /// Plaintext products.
    pub mul_plain: u64,
}

/// The JSON of `cost`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DenseCost {
    /// By Proposition 1.
    pub halevi_shoup: MethodCost,
    /// By LoLa's dense method.
    pub lola_dense: MethodCost,
    /// By Remark 1.
    pub lola_stacked: MethodCost,
    /// The planner's fewest rotations.
    pub best: MethodCost,
}
