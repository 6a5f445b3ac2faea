//! Compiles an ONNX file, with samples from the user's files.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use slotwise_cli::inputs::{Dataset, file_of};
use slotwise_cli::{Error, Result};
use slotwise_compiler::{Model, Options, compile};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::render::show_count;
use slotwise_runtime::input::InputShape;
use slotwise_runtime::{MOST_CALIBRATION_SAMPLES, Sample, Samples, spaced};

use super::ModelOptions;
use crate::console::Console;
use crate::data;

/// A command's own inputs may be a whole test set, which should not hold up the compiler.
const MOST_OWN: usize = 256;

pub struct Onnx<'a> {
    model: Model,
    given: &'a ModelOptions,
    options: Options,
    shapes: Vec<InputShape>,
}

impl<'a> Onnx<'a> {
    pub fn load(path: &Path, given: &'a ModelOptions) -> Result<Self> {
        let model = Model::load(path)?;
        let options = given.compile.to_options(&model);
        let mut shapes = Vec::new();
        for port in model.graph(&options.input_shapes)?.inputs {
            let mut shape =
                InputShape::new(&port.name, &port.dims, port.batch_axis, port.channel_axis);
            shape.range = options.input_range;
            shapes.push(shape);
        }
        // Statistics that fit no input would otherwise show only when a client sends an image.
        let mut fits = shapes.iter().map(|shape| shape.scale(&mut [], &options.pixels));
        if let (Some(Err(misfit)), false) = (fits.next(), fits.any(|fit| fit.is_ok())) {
            return Err(Error::new(format!("--{misfit}")));
        }
        Ok(Self { model, given, options, shapes })
    }

    /// Whether the options say nothing about the inputs' values.
    pub fn needs_samples(&self) -> bool {
        self.given.compile.calibration.is_empty() && self.options.input_range.is_none()
    }

    pub fn open(&self, paths: &[PathBuf], console: &Console) -> Result<Dataset> {
        data::open_as(paths, self.shapes.clone(), &self.options.pixels, &self.given.read, console)
    }

    /// Checks that the files exist.
    pub fn find(&self, paths: &[PathBuf]) -> Result<()> {
        let mut files = paths
            .iter()
            .map(|path| file_of(path, &self.shapes))
            .filter(|&file| file != Path::new("-"));
        files.try_for_each(|file| {
            file.metadata().map(drop).map_err(|error| Error::io("read", file, error))
        })
    }

    /// Compiles with the command's `own` inputs as samples, or with those of `--calibration`.
    pub fn compile(mut self, own: Option<&Dataset>, console: &Console) -> Result<Circuit> {
        let paths = &self.given.compile.calibration;
        if let Some(data) = own {
            // The inputs that cannot be read are named when their turn comes.
            let (good, bad): (Vec<_>, Vec<_>) =
                spread(data, MOST_OWN).into_iter().partition(Result::is_ok);
            let usable = if good.is_empty() && data.count() <= MOST_OWN { bad } else { good };
            self.options.calibration = usable.into_iter().collect::<Result<_>>()?;
            let which = match (self.options.calibration.len(), data.count()) {
                (1, 1) => "the input itself".into(),
                (taken, all) if taken == all => format!("the {all} inputs themselves"),
                (taken, all) => format!("{taken} of the {all} inputs"),
            };
            let values =
                || self.options.calibration.iter().flatten().flatten().map(|&value| value as f32);
            let (low, high) =
                (values().fold(f32::MAX, f32::min), values().fold(f32::MIN, f32::max));
            console.note(format!(
                "no --calibration was given, so value ranges come from {which} ({low} to {high})"
            ));
        } else if !paths.is_empty() {
            let data = self.open(paths, console)?;
            self.options.calibration =
                spread(&data, MOST_CALIBRATION_SAMPLES).into_iter().collect::<Result<_>>()?;
            if data.count() > MOST_CALIBRATION_SAMPLES {
                let all = show_count(data.count() as u64, "sample");
                console.note(format!(
                    "calibrating with {MOST_CALIBRATION_SAMPLES} of the {all}, evenly spaced"
                ));
            }
        }
        Ok(console.if_slow("still compiling; a deep network can take a minute or two", || {
            compile(&self.model, &self.options)
        })?)
    }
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
