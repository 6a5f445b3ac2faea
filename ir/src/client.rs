//! What a client needs in order to query a circuit. It holds no weights.

use slotwise_ckks::{BootstrapSpec, KeyRequest, ParameterSpec};

use crate::graph::Tail;

/// How 8-bit pixels become model inputs: `(p / divide - mean) / std`.
#[derive(Clone, Debug, PartialEq)]
pub struct Pixels {
    /// What a pixel is divided by.
    pub divide: f64,
    /// One mean, or one per channel.
    pub mean: Vec<f64>,
    /// One deviation, or one per channel.
    pub std: Vec<f64>,
}

impl Default for Pixels {
    fn default() -> Self {
        Self { divide: 255.0, mean: vec![0.0], std: vec![1.0] }
    }
}

/// One of the model's inputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Input {
    /// Its name in the model.
    pub name: String,
    /// Its dimensions for one sample, with the batch axis as 1.
    pub dims: Vec<usize>,
    /// The batch axis, if it has one.
    pub batch_axis: Option<usize>,
    /// The axis of an image's channels, if it has one.
    pub channel_axis: Option<usize>,
    /// The least and greatest value that the circuit was compiled for.
    pub range: (f64, f64),
    /// A wider interval, outside which encryption refuses a value.
    pub accepted: (f64, f64),
}

/// One ciphertext of a request.
#[derive(Clone, Debug, PartialEq)]
pub struct RequestPart {
    /// The level to encrypt at.
    pub level: u32,
    /// The scale to encode at.
    pub scale: f64,
    /// The input that fills it.
    pub input: u32,
    /// For each slot of one sample, the row-major index of its value in that input, or none for zero.
    pub slots: Vec<Option<u32>>,
}

/// One ciphertext of a response.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ResponsePart {
    /// Its level.
    pub level: u32,
    /// Its scale.
    pub scale: f64,
}

/// One of the model's outputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    /// Its name in the model.
    pub name: String,
    /// The dimensions of its logits for one sample, with the batch axis as 1.
    pub dims: Vec<usize>,
    /// The batch axis, if it has one.
    pub batch_axis: Option<usize>,
    /// The ciphertext and slot of each logit, in row-major order.
    pub places: Vec<(u32, u32)>,
    /// What the client applies to the logits.
    pub tail: Vec<Tail>,
}

/// What the compiler promised, and what shows that an answer broke the promise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Promise {
    /// No logit is off by more than 2^-`precision` of the largest.
    pub precision: u32,
    /// The largest logit over the samples. None where there were none: each answer's own then counts.
    pub largest_logit: Option<f64>,
    /// The magnitude up to which the modulus has room for a logit.
    pub logit_limit: f64,
    /// The largest share of the modulus that a coefficient of a response fills, short of an overflow.
    pub fill_limit: f64,
}

/// The client's view of a circuit.
#[derive(Clone, Debug, PartialEq)]
pub struct ClientSpec {
    /// The ring and its primes.
    pub parameters: ParameterSpec,
    /// Inputs per request, at most.
    pub batch: u32,
    /// Slots for one sample: a power of two. The ring's slots over this is the stride between them.
    pub width: u32,
    /// The evaluation keys, with steps in the ring's slots.
    pub keys: KeyRequest,
    /// How images are scaled.
    pub pixels: Pixels,
    /// The model's inputs.
    pub inputs: Vec<Input>,
    /// The ciphertexts of a request.
    pub request: Vec<RequestPart>,
    /// The ciphertexts of a response.
    pub response: Vec<ResponsePart>,
    /// The model's outputs.
    pub outputs: Vec<Output>,
    /// The precision, and the limits that guard it.
    pub promise: Promise,
}

impl ClientSpec {
    /// Whether each bootstrap gives a [series](crate::extension::Series) of its source.
    #[doc(hidden)]
    pub fn has_periodic_bootstraps(&self) -> bool {
        self.parameters.bootstrap.as_ref().is_some_and(BootstrapSpec::is_periodic)
    }

    /// The distance between one sample's slots in the ring: the batch, rounded up to a power of two.
    pub fn stride(&self) -> u32 {
        (1 << (self.parameters.log_degree - 1)) / self.width
    }
}
