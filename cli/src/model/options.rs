//! The options of compilation.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use slotwise_api::{Goal, Options, Packing, Task};
use slotwise_cli::{Error, Result};

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Compiling an ONNX model")]
pub struct CompileOptions {
    /// Sample inputs, from which value ranges are measured and activations approximated
    #[arg(long, value_name = "DATA")]
    pub calibration: Vec<PathBuf>,
    /// The range of the inputs, for use without samples [default: 0:1]
    #[arg(long, value_name = "LO:HI", value_parser = range, allow_hyphen_values = true)]
    pub input_range: Option<(f64, f64)>,
    /// How far answers may be from the model's: the share that may change class, or each output's rms error over its deviation [default: 2]
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    tolerance: Option<f64>,
    /// Whether the tolerance counts changed classes or the error of values [default: from the outputs]
    #[arg(long, value_name = "TASK", value_parser = one_of(Task::ALL))]
    task: Option<Task>,
    /// Encryption moves no logit by more than 2^-BITS of the largest [default: 10, or by the tolerance where activations are approximated]
    #[arg(long, value_name = "BITS")]
    precision: Option<u32>,
    /// How tensors are laid out in slots [default: auto]
    #[arg(long, value_name = "P", value_parser = one_of(Packing::ALL))]
    packing: Option<Packing>,
    /// What to make least [default: latency]
    #[arg(long, value_name = "GOAL", value_parser = one_of(Goal::ALL))]
    optimize: Option<Goal>,
    /// Inputs per request [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    batch: Option<u32>,
    /// Slots per ciphertext, half the ring's degree [default: the cheapest that is secure]
    #[arg(long, value_name = "N")]
    slots: Option<u32>,
    /// Bits of security: 128, 192 or 256 [default: 128]
    #[arg(long, value_name = "BITS", value_parser = security)]
    security: Option<u32>,
    /// An 8-bit pixel p becomes (p / D - M) / S [default: 255, or 1 if the model takes integers]
    #[arg(long, value_name = "D", value_parser = positive)]
    divide: Option<f64>,
    /// M, or one per channel with commas between [default: 0]
    #[arg(long, value_name = "M", value_parser = finite, value_delimiter = ',', allow_hyphen_values = true)]
    mean: Vec<f64>,
    /// S, or one per channel with commas between [default: 1]
    #[arg(long, value_name = "S", value_parser = positive, value_delimiter = ',')]
    std: Vec<f64>,
    /// The degree of the polynomials that stand in for activations [default: chosen for each]
    #[arg(long, value_name = "D")]
    activation_degree: Option<usize>,
    /// An input's dimensions where the model leaves them open, such as 1,3,32,32
    #[arg(long, value_name = "[NAME=]DIMS", value_parser = shape)]
    input_shape: Vec<(String, Vec<usize>)>,
    /// The newest file format that the circuit may need; every release reads 1 [default: the newest]
    #[arg(long, value_name = "VERSION", value_parser = value_parser!(u32).range(1..))]
    format: Option<u32>,
}

impl CompileOptions {
    /// The library's options, still without samples.
    pub fn to_options(&self) -> Options {
        let mut options = Options::default();
        options.input_range = self.input_range;
        options.tolerance = self.tolerance;
        options.task = self.task;
        options.precision = self.precision;
        options.packing = self.packing;
        options.optimize = self.optimize;
        options.batch = self.batch;
        options.slots = self.slots;
        options.security = self.security;
        options.divide = self.divide;
        options.mean = self.mean.clone();
        options.std = self.std.clone();
        options.activation_degree = self.activation_degree;
        options.input_shape = self.input_shape.clone();
        options.format = self.format;
        options
    }

    /// An option that is ignored could leave someone with less security than they asked for.
    pub fn refuse_any(&self, circuit: &Path) -> Result<()> {
        if *self == Self::default() {
            return Ok(());
        }
        Err(Error::new(format!(
            "{} is compiled already, so options of compilation cannot apply",
            circuit.display()
        ))
        .help(
            "leave them out, or give the .onnx file in its place, which is then compiled with them",
        ))
    }
}

fn one_of<T>(all: &[T]) -> impl TypedValueParser<Value = T> + use<T>
where
    T: ToString + FromStr<Err: ToString> + Clone + Send + Sync + 'static,
{
    let names = PossibleValuesParser::new(all.iter().map(ToString::to_string));
    names.try_map(|name| name.parse::<T>().map_err(|error| error.to_string()))
}

fn finite(text: &str) -> Result<f64, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
        .ok_or(format!("{text:?} is not a number"))
}

fn positive(text: &str) -> Result<f64, String> {
    Some(finite(text)?).filter(|&value| value > 0.0).ok_or("it must be above 0".into())
}

fn range(text: &str) -> Result<(f64, f64), String> {
    let (low, high) = text.split_once(':').ok_or("expected LO:HI, such as 0:255 or -1:1")?;
    Some((finite(low)?, finite(high)?))
        .filter(|(low, high)| low < high)
        .ok_or("LO must be below HI".into())
}

pub fn percent(text: &str) -> Result<f64, String> {
    let percent = positive(text.trim().trim_end_matches('%'))?;
    Some(percent).filter(|&percent| percent <= 100.0).ok_or("it must be at most 100".into())
}

fn security(text: &str) -> Result<u32, String> {
    let bits = text.parse().ok().filter(|bits| [128, 192, 256].contains(bits));
    bits.ok_or("expected 128, 192 or 256".into())
}

fn shape(text: &str) -> Result<(String, Vec<usize>), String> {
    let (name, dims) = text.rsplit_once(['=', ':']).unwrap_or(("", text));
    let lengths = dims.trim_matches(['[', ']', '(', ')']).split([',', 'x', '×']);
    let dims: Option<Vec<usize>> =
        lengths.map(|len| len.trim().parse().ok().filter(|&len| len > 0)).collect();
    Ok((name.into(), dims.ok_or("expected dimensions such as 1,3,32,32 or image=1,3,32,32")?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shapes_and_ranges_are_read() {
        assert_eq!(shape("1x3x8"), Ok((String::new(), vec![1, 3, 8])));
        assert_eq!(shape("in:0=[1, 4]"), Ok(("in:0".into(), vec![1, 4])));
        assert_eq!(range("-2.5:1e2"), Ok((-2.5, 100.0)));
        assert!(shape("1,0").is_err() && range("1:1").is_err() && range("0:inf").is_err());
        assert!(security("0").is_err());
    }
}
