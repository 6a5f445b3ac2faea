//! The MODEL of a command: a circuit file, or an ONNX file that is compiled on the spot.

#[cfg(feature = "compiler")]
mod onnx;
#[cfg(feature = "compiler")]
mod options;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

#[cfg(feature = "compiler")]
pub use options::percent;
use slotwise_api::Circuit;
use slotwise_cli::inputs::{Dataset, Reading};
use slotwise_cli::{Error, Result};
use slotwise_ir::file::Kind;

use crate::console::Console;
use crate::data;
use crate::flags::{Flags, flag};

/// How a model is compiled, and how its samples are read.
#[derive(Debug, clap::Args)]
pub struct ModelOptions {
    #[cfg(feature = "compiler")]
    #[command(flatten)]
    compile: options::CompileOptions,
    #[command(flatten)]
    read: Reading,
}

/// Whether `path` is meant as one of our files. A pipe cannot be looked at twice, and is taken for one.
pub fn is_ours(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    if path == Path::new("-") || path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir()) {
        return extension != "onnx";
    }
    kind_of(path).is_some() || extension == "circuit" || extension == "client"
}

/// Which of our files a regular file is.
pub fn kind_of(path: &Path) -> Option<Kind> {
    let mut start = [0; 12];
    path.is_file().then(|| File::open(path))?.ok()?.read_exact(&mut start).ok()?;
    Kind::sniff(&start)
}

impl ModelOptions {
    /// The circuit of `model`.
    #[cfg_attr(not(feature = "compiler"), expect(unused_variables))]
    pub fn circuit(&self, model: &Path, console: &Console) -> Result<Circuit> {
        #[cfg(feature = "compiler")]
        if !is_ours(model) {
            return onnx::Onnx::load(model, self)?.compile(None, console);
        }
        self.read_circuit(model)
    }

    /// An ONNX file with its samples, ready to be compiled.
    #[cfg(feature = "compiler")]
    pub fn model(&self, model: &Path, console: &Console) -> Result<slotwise_api::internal::Model> {
        if is_ours(model) {
            return Err(Error::new(format!("{} is not an ONNX file", model.display())).help(
                "this takes the exported model; `slotwise inspect` describes Slotwise's own files",
            ));
        }
        onnx::Onnx::load(model, self)?.calibrated(None, console)
    }

    /// The circuit of `model`, and the samples in `inputs` as `prepare` leaves them. Those are the
    /// calibration samples too, unless the options give others or a range.
    pub fn circuit_and_data(
        &self,
        model: &Path,
        inputs: &[PathBuf],
        prepare: impl FnOnce(&mut Dataset) -> Result<()>,
        console: &Console,
    ) -> Result<(Circuit, Dataset)> {
        #[cfg(feature = "compiler")]
        if !is_ours(model) {
            let mut onnx = onnx::Onnx::load(model, self)?;
            if onnx.needs_samples() {
                let mut data = onnx.open(inputs, console)?;
                prepare(&mut data)?;
                return Ok((onnx.compile(Some(&data), console)?, data));
            }
            // A misspelt name should not have to wait for the compiler.
            onnx.find(inputs)?;
            onnx.read.is_shared = !self.compile.calibration.is_empty();
            let read = onnx.read.clone();
            return Self::with_data(&read, onnx.compile(None, console)?, inputs, prepare, console);
        }
        Self::with_data(&self.read, self.read_circuit(model)?, inputs, prepare, console)
    }

    fn with_data(
        read: &Reading,
        circuit: Circuit,
        inputs: &[PathBuf],
        prepare: impl FnOnce(&mut Dataset) -> Result<()>,
        console: &Console,
    ) -> Result<(Circuit, Dataset)> {
        let mut data = data::open(inputs, &circuit.ports().inputs(), read, console)?;
        prepare(&mut data)?;
        Ok((circuit, data))
    }

    /// Refuses to write `output` over the model or its calibration samples.
    pub fn keep_apart(&self, output: &Path, model: &PathBuf) -> Result<()> {
        #[cfg(feature = "compiler")]
        data::keep_apart(output, &self.compile.calibration)?;
        data::keep_apart(output, [model])
    }

    fn read_circuit(&self, model: &Path) -> Result<Circuit> {
        #[cfg(feature = "compiler")]
        self.compile.refuse_any(model)?;
        if !is_ours(model) && model.exists() {
            let message =
                format!("{} is not a circuit, and this build has no compiler", model.display());
            return Err(
                Error::new(message).help("make one with `slotwise compile` of a full build")
            );
        }
        Circuit::load(model).flags()
    }
}

/// Passes on the compiler's advice.
pub fn show_notes(circuit: &Circuit, console: &Console) {
    circuit.notes(&flag).iter().for_each(|note| console.note(note));
    show_warnings(circuit, console);
}

/// Tells of a missed tolerance, or of too few samples.
pub fn show_warnings(circuit: &Circuit, console: &Console) {
    circuit.worded_warnings(&flag).iter().for_each(|warning| console.warning(warning));
}
