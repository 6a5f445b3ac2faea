//! JavaScript's arrays and images as a model's sample.

use serde::Deserialize;
use slotwise_api::internal::InputPorts;
use slotwise_runtime::Sample;
use slotwise_runtime::input::show_dims;

use crate::failure::{Failure, Result};

/// What an array of a call holds.
#[derive(Deserialize)]
pub struct Tensor {
    /// The model's input that it is for. A model's only input needs no name.
    name: Option<String>,
    /// Bytes that are scaled, as opposed to doubles that are taken as they are.
    pixels: bool,
    /// The height and width, if it is an image row by row.
    size: Option<[usize; 2]>,
}

/// One sample from its tensors, each with its array.
pub fn sample(ports: &InputPorts, tensors: &[Tensor], arrays: &[&[u8]]) -> Result<Sample> {
    let names = Vec::from_iter(ports.shapes.iter().map(|shape| &shape.name));
    let misfit = || {
        Failure::input(format!(
            "the model takes one array for each of {names:?}\n  help: pass an object with these keys"
        ))
    };
    if tensors.len() != names.len() {
        return Err(misfit());
    }
    let read = |(input, &name): (usize, &&String)| {
        let mut given = tensors.iter().zip(arrays);
        let found = given.find(|(tensor, _)| tensor.name.as_ref().is_none_or(|it| it == name));
        found.ok_or_else(misfit).and_then(|(tensor, bytes)| tensor.values(ports, input, bytes))
    };
    names.iter().enumerate().map(read).collect()
}

impl Tensor {
    fn values(&self, ports: &InputPorts, input: usize, bytes: &[u8]) -> Result<Vec<f64>> {
        if !self.pixels {
            return Ok(bytes.as_chunks().0.iter().map(|&it| f64::from_le_bytes(it)).collect());
        }
        ports.admit_pixels(input)?;
        let shape = &ports.shapes[input];
        let mut values = match self.size {
            None => bytes.iter().map(|&pixel| pixel.into()).collect(),
            Some(size) => {
                shape.picture(bytes, 1.0, size).map_err(Failure::input)?.ok_or_else(|| {
                    let (given, name, taken) =
                        (show_dims(&size), &shape.name, show_dims(shape.dims()));
                    Failure::input(format!(
                        "it is {given} pixels (height×width), but the model's input {name:?} takes \
                     {taken}\n  help: draw it at that size, or compile with --resize crop or \
                     --resize stretch, as in training"
                    ))
                })?
            }
        };
        shape.scale(&mut values, &ports.pixels).map_err(Failure::input)?;
        Ok(values)
    }
}
