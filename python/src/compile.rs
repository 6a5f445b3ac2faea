//! Compilation, with the command's options.

use pyo3::prelude::*;
use slotwise_ckks::Security;
use slotwise_compiler::{Model, Options};
use slotwise_ir::client::Pixels;
use slotwise_runtime::input::InputShape;
use slotwise_runtime::{Sample, Samples, spaced};

use crate::arrays::{Array, Data};
use crate::circuit::{Circuit, Source};
use crate::errors::{Failure, Result};
use crate::work::work;

/// What is missing takes the compiler's default.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Given {
    calibration: Option<Vec<Array>>,
    input_range: Option<(f64, f64)>,
    precision: Option<u32>,
    packing: Option<String>,
    optimize: Option<String>,
    batch: Option<u32>,
    slots: Option<u32>,
    security: Option<u32>,
    divide: Option<f64>,
    mean: Option<Vec<f64>>,
    std: Option<Vec<f64>>,
    activation_degree: Option<usize>,
    input_shapes: Vec<(String, Vec<usize>)>,
}

#[pyfunction]
pub fn compile(py: Python, model: Source, given: Given) -> PyResult<Circuit> {
    work(py, None, move |_| {
        let model = match model {
            Source::Bytes(bytes) => Model::from_bytes(&bytes)?,
            Source::Path(path) => Model::load(path)?,
        };
        Ok(slotwise_compiler::compile(&model, &given.options(&model)?)?.into())
    })
}

impl Given {
    fn options(self, model: &Model) -> Result<Options> {
        let security = |bits| {
            Security::from_bits(bits)
                .ok_or_else(|| Failure::compile(format!("security is {bits}, not 128, 192 or 256")))
        };
        let (mut options, pixels) = (Options::default(), model.default_pixels(&self.input_shapes));
        options.input_range = self.input_range;
        options.precision = self.precision.unwrap_or(options.precision);
        options.packing = self.packing.map_or(Ok(options.packing), |name| name.parse())?;
        options.optimize = self.optimize.map_or(Ok(options.optimize), |name| name.parse())?;
        options.batch = self.batch.unwrap_or(options.batch);
        options.slots = self.slots;
        options.security = self.security.map_or(Ok(options.security), security)?;
        options.pixels = Pixels {
            divide: self.divide.unwrap_or(pixels.divide),
            mean: self.mean.unwrap_or(pixels.mean),
            std: self.std.unwrap_or(pixels.std),
        };
        options.activation_degree = self.activation_degree;
        options.input_shapes = self.input_shapes;
        if let Some(arrays) = self.calibration {
            options.calibration = samples(arrays, model, &options)?;
        }
        Ok(options)
    }
}

fn samples(arrays: Vec<Array>, model: &Model, options: &Options) -> Result<Vec<Sample>> {
    let shapes = model.graph(&options.input_shapes)?.inputs.into_iter().map(|port| {
        let mut shape = InputShape::new(&port.name, &port.dims, port.batch_axis, port.channel_axis);
        shape.range = options.input_range;
        shape
    });
    let data = Data::new(arrays, shapes.collect(), &options.pixels)?;
    let read = |index| {
        data.sample(index)
            .map_err(|why| Failure::input(format!("calibration sample {index}: {why}")))
    };
    spaced(data.count(), slotwise_runtime::MOST_CALIBRATION_SAMPLES).map(read).collect()
}
