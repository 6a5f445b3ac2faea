//! The options of compilation.

use slotwise_ckks::Security;
use slotwise_compiler::{self as compiler, Goal, Packing, Task};
use slotwise_ir::client::Pixels;
use slotwise_ir::extension::Resize;

use crate::error::{Error, ErrorKind, Result};
use crate::inputs::Inputs;

/// How to compile a model. Start from the default, in which nothing is given.
///
/// ```
/// let mut options = slotwise_api::Options::default();
/// options.tolerance = Some(0.5);
/// options.mean = vec![0.485, 0.456, 0.406];
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Sample inputs, from which value ranges are measured. They are required where an activation
    /// has to be approximated. At most 2,048 are used, evenly spaced.
    pub calibration: Option<Inputs>,
    /// The least and greatest input, for use without samples. By default 0 to 1.
    pub input_range: Option<(f64, f64)>,
    /// How far answers may be from the model's, in per cent: the share that may change class, or
    /// each output's rms error over its standard deviation. By default 2.
    pub tolerance: Option<f64>,
    /// Which of those two measures counts, in place of the compiler's guess.
    pub task: Option<Task>,
    /// Encryption moves no logit by more than 2^-`precision` of the largest. By default 10 where
    /// nothing is approximated; elsewhere the tolerance decides.
    pub precision: Option<u32>,
    /// How tensors are laid out in slots. By default the planner chooses.
    pub packing: Option<Packing>,
    /// What to make least. By default the latency.
    pub optimize: Option<Goal>,
    /// Inputs per request. By default 1.
    pub batch: Option<u32>,
    /// Slots per ciphertext. By default the cheapest number that is secure.
    pub slots: Option<u32>,
    /// Bits of security: 128, 192 or 256. By default 128.
    pub security: Option<u32>,
    /// A pixel `p` becomes `(p / divide - mean) / std`. By default 255, or 1 for a model that
    /// takes integers.
    pub divide: Option<f64>,
    /// One mean, or one per channel. By default 0.
    pub mean: Vec<f64>,
    /// One deviation, or one per channel. By default 1.
    pub std: Vec<f64>,
    /// How an image of another size is fitted. By default it is refused.
    pub resize: Option<Resize>,
    /// The degree of the polynomials that stand in for activations. By default chosen for each.
    pub activation_degree: Option<usize>,
    /// Dimensions that the model leaves open, by the input's name. An empty name means the only one.
    pub input_shape: Vec<(String, Vec<usize>)>,
    /// The newest format version that the circuit may need. Every release reads version 1.
    pub format: Option<u32>,
}

impl Options {
    /// The compiler's options, still without samples.
    pub(crate) fn resolve(&self, model: &compiler::Model) -> Result<compiler::Options> {
        let security = |bits| {
            let cause = format!("security is {bits}, not 128, 192 or 256");
            Security::from_bits(bits).ok_or_else(|| Error::new(ErrorKind::Compile, cause))
        };
        let list = |given: &[f64], default| if given.is_empty() { default } else { given.to_vec() };
        let pixels = model.default_pixels(&self.input_shape);
        let mut options = compiler::Options::default();
        options.input_range = self.input_range;
        options.tolerance = self.tolerance.unwrap_or(options.tolerance);
        options.tolerance_sets_precision = self.precision.is_none();
        options.task = self.task;
        options.precision = self.precision.unwrap_or(options.precision);
        options.packing = self.packing.unwrap_or_default();
        options.optimize = self.optimize.unwrap_or_default();
        options.batch = self.batch.unwrap_or(options.batch);
        options.slots = self.slots;
        options.security = self.security.map_or(Ok(options.security), security)?;
        options.pixels = Pixels {
            divide: self.divide.unwrap_or(pixels.divide),
            mean: list(&self.mean, pixels.mean),
            std: list(&self.std, pixels.std),
        };
        options.activation_degree = self.activation_degree;
        options.input_shapes = self.input_shape.clone();
        options.format = self.format.unwrap_or(options.format);
        Ok(options)
    }
}
