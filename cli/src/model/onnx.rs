//! Compiles an ONNX file, with samples from the user's files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;
use slotwise_api::internal::Model;
use slotwise_api::{Circuit, Inputs};
use slotwise_cli::inputs::{Dataset, Reading, check_name, file_of, is_named_as_input};
use slotwise_cli::{Error, Result};
use slotwise_ir::render::show_count;
use slotwise_runtime::{MOST_CALIBRATION_SAMPLES, Sample, Samples, spaced};

use super::ModelOptions;
use crate::console::Console;
use crate::data;
use crate::flags::Flags;

/// A command's own inputs may be a whole test set, which should not hold up the compiler.
const MOST_OWN: usize = 256;

pub struct Onnx<'a> {
    model: Model,
    given: &'a ModelOptions,
    pub read: Reading,
}

impl<'a> Onnx<'a> {
    pub fn load(path: &Path, given: &'a ModelOptions) -> Result<Self> {
        let mut options = given.compile.to_options();
        options.resize = given.read.resize;
        let model = Model::open(path, &options).flags().map_err(|error| {
            if !is_named_as_input(path) || !path.exists() {
                return error;
            }
            Error::new(format!("{} is an input, where the model was expected", path.display()))
                .help("give the .onnx or .circuit file first, and the inputs after it")
        })?;
        Ok(Self { model, given, read: given.read.clone() })
    }

    /// Whether the options say nothing about the inputs' values.
    pub fn needs_samples(&self) -> bool {
        self.given.compile.calibration.is_empty() && self.given.compile.input_range.is_none()
    }

    pub fn open(&self, paths: &[PathBuf], console: &Console) -> Result<Dataset> {
        data::open(paths, self.model.inputs(), &self.read, console)
    }

    /// Checks that the files exist.
    pub fn find(&self, paths: &[PathBuf]) -> Result<()> {
        let mut files = paths
            .iter()
            .map(|path| file_of(path, &self.model.inputs().shapes))
            .filter(|&file| file != Path::new("-"));
        files.try_for_each(|file| {
            check_name(file, &self.model.inputs().shapes)?;
            file.metadata().map(drop).map_err(|error| Error::io("read", file, error))
        })
    }

    /// The model with the command's `own` inputs as samples, or with those of `--calibration`.
    pub fn calibrated(mut self, own: Option<&Dataset>, console: &Console) -> Result<Model> {
        let paths = &self.given.compile.calibration;
        let (samples, columns) = match own {
            Some(data) => (own_samples(data, console)?, data.columns().to_vec()),
            None if paths.is_empty() => return Ok(self.model),
            None => {
                let data = self.open(paths, console)?;
                (given_samples(&data, console)?, data.columns().to_vec())
            }
        };
        self.model.name_columns(&columns);
        self.model.calibrate(&Inputs::from_samples(Arc::new(samples))).flags()?;
        Ok(self.model)
    }

    pub fn compile(self, own: Option<&Dataset>, console: &Console) -> Result<Circuit> {
        self.calibrated(own, console)?.compile(&console.control()).flags()
    }
}

fn own_samples(data: &Dataset, console: &Console) -> Result<Vec<Sample>> {
    // The inputs that cannot be read are named when their turn comes.
    let (good, bad): (Vec<_>, Vec<_>) = spread(data, MOST_OWN).into_iter().partition(Result::is_ok);
    let usable = if good.is_empty() && data.count() <= MOST_OWN { bad } else { good };
    let samples: Vec<Sample> = usable.into_iter().collect::<Result<_>>()?;
    let which = match (samples.len(), data.count()) {
        (1, 1) => "the input itself".into(),
        (taken, all) if taken == all => format!("the {all} inputs themselves"),
        (taken, all) => format!("{taken} of the {all} inputs"),
    };
    let values = || samples.iter().flatten().flatten().map(|&value| value as f32);
    let (low, high) = (values().fold(f32::MAX, f32::min), values().fold(f32::MIN, f32::max));
    console.note(format!(
        "no --calibration was given, so value ranges come from {which} ({low} to {high})"
    ));
    Ok(samples)
}

fn given_samples(data: &Dataset, console: &Console) -> Result<Vec<Sample>> {
    let samples = spread(data, MOST_CALIBRATION_SAMPLES).into_iter().collect::<Result<_>>()?;
    if data.count() > MOST_CALIBRATION_SAMPLES {
        let all = show_count(data.count() as u64, "sample");
        console.note(format!(
            "calibrating with {MOST_CALIBRATION_SAMPLES} of the {all}, evenly spaced"
        ));
    }
    Ok(samples)
}

/// At most `most` samples, evenly spaced.
fn spread(data: &Dataset, most: usize) -> Vec<Result<Sample>> {
    let read = |index: usize| {
        let sample =
            data.sample(index).map_err(|text| Error::parse(&text).about(data.name(index)))?;
        match sample.iter().flatten().find(|value| !value.is_finite()) {
            Some(value) => {
                Err(Error::new(format!("it has the value {value}, which cannot be encrypted"))
                    .help("replace missing and infinite values as in training")
                    .about(data.name(index)))
            }
            None => Ok(sample),
        }
    };
    spaced(data.count(), most).collect::<Vec<_>>().into_par_iter().map(read).collect()
}
