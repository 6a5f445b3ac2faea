//! From an ONNX model to a circuit.

use std::ops::ControlFlow;

use rayon::prelude::*;
use slotwise_compiler as compiler;
use slotwise_ir::extension::Compiled;
use slotwise_runtime::input::InputShape;
use slotwise_runtime::{MOST_CALIBRATION_SAMPLES, Sample, Samples, spaced};

use crate::circuit::Circuit;
use crate::control::Control;
use crate::error::{Error, ErrorKind, Result};
use crate::inputs::Inputs;
use crate::options::Options;
use crate::ports::InputPorts;
use crate::source::{Origin, Source};
use crate::wording::plain;

/// Compiles an ONNX model, from its path or its bytes.
///
/// ```
/// use slotwise_api::{Control, Options, compile};
/// # std::env::set_current_dir("..")?;
///
/// let mut options = Options::default();
/// options.security = Some(192);
/// let circuit = compile("models/me.onnx", &options, &Control::default())?;
/// assert_eq!(circuit.report()["parameters"]["security_bits"], 192);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// [`ErrorKind::Compile`] if the model is unsupported, or no secure parameters meet the options.
/// [`ErrorKind::Input`] if the calibration samples do not fit the model.
pub fn compile<'a>(
    model: impl Into<Source<'a>>,
    options: &Options,
    control: &Control,
) -> Result<Circuit> {
    Model::open(model, options)?.compile(control)
}

/// A model with its options, for a caller who must know its inputs in order to read samples.
pub struct Model {
    onnx: compiler::Model,
    pub(crate) options: compiler::Options,
    inputs: InputPorts,
}

impl Model {
    /// Reads the model, and any samples in the options.
    pub fn open<'a>(source: impl Into<Source<'a>>, given: &Options) -> Result<Self> {
        let onnx = match source.into().0 {
            Origin::Path(path) => compiler::Model::load(path)?,
            Origin::Bytes(bytes) => compiler::Model::from_bytes(bytes)?,
            Origin::Open(_) => return Err(Error::new(ErrorKind::Compile, "it is no ONNX model")),
        };
        let options = given.resolve(&onnx)?;
        let shapes =
            onnx.import(&options.input_shapes, options.format)?.graph.inputs.into_iter().map(
                |port| {
                    let mut shape =
                        InputShape::new(&port.name, &port.dims, port.batch_axis, port.channel_axis);
                    shape.range = options.input_range;
                    shape.with_resize(given.resize)
                },
            );
        let inputs = InputPorts { shapes: shapes.collect(), pixels: options.pixels.clone() };
        // Statistics that fit no input would otherwise show only when a client sends an image.
        let mut fits = inputs.shapes.iter().map(|shape| shape.scale(&mut [], &inputs.pixels));
        if let (Some(Err(misfit)), false) = (fits.next(), fits.any(|fit| fit.is_ok())) {
            return Err(Error::import(ErrorKind::Compile, &format!("--{misfit}")));
        }
        let mut model = Self { onnx, options, inputs };
        given.calibration.iter().try_for_each(|samples| model.calibrate(samples))?;
        Ok(model)
    }

    /// What its inputs must be like.
    pub fn inputs(&self) -> &InputPorts {
        &self.inputs
    }

    /// Names the values of the only input, so that clients find them in tables by name.
    pub fn name_columns(&mut self, names: &[String]) {
        if let [only] = &mut self.inputs.shapes[..] {
            *only = only.clone().with_columns(names);
        }
    }

    /// Takes these samples, in place of any others.
    pub fn calibrate(&mut self, samples: &Inputs) -> Result<()> {
        self.name_columns(samples.columns());
        let samples = samples.fit(&self.inputs)?;
        let read = |index| {
            let sample = samples.sample(index).map_err(|why| Error::import(ErrorKind::Input, &why));
            sample.map_err(|error| error.about(format!("calibration sample {index}")))
        };
        let chosen = Vec::from_iter(spaced(samples.count(), MOST_CALIBRATION_SAMPLES));
        let all: Vec<Result<Sample>> = chosen.into_par_iter().map(read).collect();
        self.options.calibration = all.into_iter().collect::<Result<_>>()?;
        Ok(())
    }

    /// Its circuit.
    pub fn compile(&self, control: &Control) -> Result<Circuit> {
        let circuit = Circuit::new(self.build("", control)?.0);
        circuit.notes(&plain).iter().for_each(|note| tracing::info!("{note}"));
        circuit.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(circuit)
    }

    /// Its circuit, and the text of the planner's program.
    pub fn plan(&self, control: &Control) -> Result<(Circuit, String)> {
        self.build("", control).map(|(compiled, program)| (Circuit::new(compiled), program))
    }

    /// The names of the phases open with `prefix`.
    pub(crate) fn build(&self, prefix: &str, control: &Control) -> Result<(Compiled, String)> {
        let (samples, tolerance) = (self.options.calibration.len(), self.options.tolerance);
        let _span = tracing::info_span!("compile", samples, tolerance).entered();
        let observer = |phase, done| {
            control.report(&format!("{prefix}{phase}"), done, "");
            control.proceed().map_or(ControlFlow::Break(()), ControlFlow::Continue)
        };
        let built = compiler::build_observed(&self.onnx, &self.options, &observer);
        control.proceed()?;
        let (mut compiled, program) = built?;
        self.inputs.advise(&mut compiled.advice);
        Ok((compiled, program))
    }
}

/// Installs a panic hook that keeps quiet about tract's panics, which become errors. That is a
/// program's choice, so the library never makes it.
pub fn silence_reference_panics() {
    let previous = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |info| {
        if !compiler::Reference::is_running() {
            previous(info);
        }
    }));
}
