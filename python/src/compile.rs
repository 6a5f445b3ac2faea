//! Compilation.

use pyo3::prelude::*;
use slotwise_api::Options;

use crate::arrays::{Array, inputs};
use crate::circuit::{Circuit, Source};
use crate::errors::{Failure, Result, keyword};
use crate::work::{Progress, work};

/// The keywords of `slotwise.compile`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Given {
    calibration: Option<Vec<Array>>,
    input_range: Option<(f64, f64)>,
    tolerance: Option<f64>,
    task: Option<String>,
    precision: Option<u32>,
    packing: Option<String>,
    optimize: Option<String>,
    batch: Option<u32>,
    slots: Option<u32>,
    security: Option<u32>,
    divide: Option<f64>,
    mean: Vec<f64>,
    std: Vec<f64>,
    resize: Option<String>,
    activation_degree: Option<usize>,
    input_shape: Vec<(String, Vec<usize>)>,
    format: Option<u32>,
}

#[pyfunction]
pub fn compile(py: Python, model: Source, given: Given, progress: Progress) -> PyResult<Circuit> {
    work(py, progress, move |control| {
        Ok(Circuit(slotwise_api::compile(&model, &given.options()?, &control)?.into()))
    })
}

/// The JSON, the table and the plot.
#[pyfunction]
pub fn tradeoff(
    py: Python,
    model: Source,
    given: Given,
    tolerances: Vec<f64>,
    progress: Progress,
) -> PyResult<(String, String, String)> {
    work(py, progress, move |control| {
        let tradeoff = slotwise_api::tradeoff(&model, &given.options()?, &tolerances, &control)?;
        Ok((tradeoff.json(&keyword).to_string(), tradeoff.to_string(), tradeoff.svg()))
    })
}

impl Given {
    fn options(self) -> Result<Options> {
        let mut options = Options::default();
        options.calibration = self.calibration.map(inputs);
        options.input_range = self.input_range;
        options.tolerance = self.tolerance;
        options.task = self.task.map(|name| name.parse()).transpose()?;
        options.precision = self.precision;
        options.packing = self.packing.map(|name| name.parse()).transpose()?;
        options.optimize = self.optimize.map(|name| name.parse()).transpose()?;
        options.batch = self.batch;
        options.slots = self.slots;
        options.security = self.security;
        options.divide = self.divide;
        options.mean = self.mean;
        options.std = self.std;
        let resize = self.resize.map(|name| name.parse()).transpose();
        options.resize = resize.map_err(Failure::compile)?;
        options.activation_degree = self.activation_degree;
        options.input_shape = self.input_shape;
        options.format = self.format;
        Ok(options)
    }
}
