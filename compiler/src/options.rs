//! What a user can ask of the compiler.

use std::fmt;
use std::str::FromStr;

use slotwise_ckks::{MAX_LOG_DEGREE, Security};
use slotwise_ir::client::Pixels;
use slotwise_ir::file::VERSION;

use crate::{Error, Result};

/// Defines an option that takes one of a few names.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident, $flag:literal { $($(#[$each:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name { $($(#[$each])* $variant,)+ }

        impl $name {
            /// Every value.
            pub const ALL: &[Self] = &[$(Self::$variant,)+];
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$variant => $text,)+ })
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                match text {
                    $($text => Ok(Self::$variant),)+
                    _ => Err(Error::new(format!("{text:?} is not a value of {}", $flag))
                        .help(format!("use one of {}", [$($text,)+].join(", ")))),
                }
            }
        }
    };
}

choice! {
    /// How tensors are laid out in ciphertexts.
    Packing, "--packing" {
        /// The best that the planner finds.
        #[default]
        Auto = "auto",
        /// The pipeline of Xuanyuan, Vargas and Cummins.
        Paper = "paper",
        /// The pipeline of LoLa-MNIST.
        Lola = "lola",
        /// Diagonals and a fold for each layer after the first.
        HaleviShoup = "halevi-shoup",
        /// One dot product per output for each layer after the first.
        LolaDense = "lola-dense",
        /// Several dot products per ciphertext for each layer after the first.
        LolaStacked = "lola-stacked",
        /// One ciphertext per element and one slot per sample, as in CryptoNets.
        Simd = "simd",
    }
}

choice! {
    /// What the planner minimises.
    Goal, "--optimize" {
        /// The time to encrypt, transfer at 1 Gbit/s, evaluate and decrypt.
        #[default]
        Latency = "latency",
        /// Key switches, in the ring that [`Goal::Latency`] would take.
        Rotations = "rotations",
        /// Bytes per query.
        Traffic = "traffic",
        /// The bytes of the evaluation keys, within twice the time of [`Goal::Latency`].
        Keys = "keys",
    }
}

choice! {
    /// What the outputs of a model are for, which says how their error counts.
    Task, "--task" {
        /// The largest score names a class.
        #[default]
        Classify = "classify",
        /// Every value counts.
        Values = "values",
    }
}

/// The options of compilation. Start from [`Options::default`], since fields may be added.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Sample inputs: for each sample, each of the model's inputs in row-major order.
    pub calibration: Vec<Vec<Vec<f64>>>,
    /// The least and greatest input. Without it and without samples, 0 to 1.
    pub input_range: Option<(f64, f64)>,
    /// No logit is off by more than 2^-`precision` of the largest over the samples.
    pub precision: u32,
    /// The packing.
    pub packing: Packing,
    /// What to minimise.
    pub optimize: Goal,
    /// Inputs per request.
    pub batch: u32,
    /// Slots per ciphertext, in place of the smallest secure ring's.
    pub slots: Option<u32>,
    /// The security level.
    pub security: Security,
    /// How 8-bit pixels become inputs.
    pub pixels: Pixels,
    /// The degree of each approximated activation, in place of the compiler's choice.
    pub activation_degree: Option<usize>,
    /// The shapes of inputs with symbolic axes, by name.
    pub input_shapes: Vec<(String, Vec<usize>)>,
    /// How far answers may be from the model's, in per cent, with polynomials and noise together.
    pub tolerance: f64,
    /// Whether the tolerance takes the place of `precision` where activations are approximated.
    pub tolerance_sets_precision: bool,
    /// What the outputs are for, in place of the compiler's guess.
    pub task: Option<Task>,
    /// The newest format version that the circuit may need.
    pub format: u32,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            calibration: Vec::new(),
            input_range: None,
            precision: 10,
            packing: Packing::default(),
            optimize: Goal::default(),
            batch: 1,
            slots: None,
            security: Security::default(),
            pixels: Pixels::default(),
            activation_degree: None,
            input_shapes: Vec::new(),
            tolerance: 2.0,
            tolerance_sets_precision: false,
            task: None,
            format: VERSION,
        }
    }
}

/// Past this, the double-precision arithmetic of encoding would be the larger error.
const MOST_PRECISION: u32 = 32;
const MOST_SLOTS: u32 = 1 << (MAX_LOG_DEGREE - 1);

impl Options {
    /// The same options, held to what the released types can express.
    pub(crate) fn for_format_1(&self) -> Self {
        Self { format: 1, ..self.clone() }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let refuse = |message: String, help: &str| Err(Error::new(message).help(help));
        if !(1..=MOST_PRECISION).contains(&self.precision) {
            let message =
                format!("a precision of {} bits is outside 1 to {MOST_PRECISION}", self.precision);
            return refuse(
                message,
                "the default of 10 bits keeps the accuracy of most classifiers",
            );
        }
        if !(self.tolerance > 0.0 && self.tolerance <= 100.0) {
            let message =
                format!("a tolerance of {}% is not above 0 and at most 100", self.tolerance);
            return refuse(message, "the default is 2");
        }
        if !(1..=VERSION).contains(&self.format) {
            let message = format!("format version {} is outside 1 to {VERSION}", self.format);
            return refuse(message, "every release reads version 1");
        }
        if let Some(slots) =
            self.slots.filter(|&slots| !slots.is_power_of_two() || slots > MOST_SLOTS)
        {
            let message =
                format!("no ring has {slots} slots: it takes a power of two up to {MOST_SLOTS}");
            return refuse(message, "leave out --slots, and the compiler chooses");
        }
        let most = self.slots.unwrap_or(MOST_SLOTS);
        if !(1..=most).contains(&self.batch) {
            let message =
                format!("a batch of {} is outside 1 to {most}, the number of slots", self.batch);
            return refuse(message, "any number of inputs can be run with a smaller --batch");
        }
        let is_interval = |&(low, high): &(f64, f64)| low < high && (high - low).is_finite();
        if let Some((low, high)) = self.input_range.filter(|range| !is_interval(range)) {
            let message = format!("the input range {low} to {high} is not a finite interval");
            return refuse(message, "give the least value first, as in --input-range 0:1");
        }
        let Pixels { divide, mean, std } = &self.pixels;
        let divisors = !std.is_empty() && std.iter().chain([divide]).all(|value| value.is_normal());
        if !divisors || mean.is_empty() || !mean.iter().all(|value| value.is_finite()) {
            let message = format!("pixels cannot be scaled by (p / {divide} − {mean:?}) / {std:?}");
            return refuse(
                message,
                "--divide, --mean and --std must be finite, and no divisor zero",
            );
        }
        Ok(())
    }
}
