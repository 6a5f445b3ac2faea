//! NumPy's arrays, which cross as bytes, to inputs; and answers back.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use slotwise_api::internal::{self, Ports, Stacked, Stacker};
use slotwise_api::{Answer, Inputs};

use crate::errors::Failure;

/// A row-major array in this machine's byte order.
#[derive(FromPyObject)]
pub struct Array {
    /// The model's input that it is for, unless its position says so.
    name: Option<String>,
    data: PyBackedBytes,
    dims: Vec<usize>,
    /// 1 for uint8, 4 for float32 and 8 for float64.
    item_size: usize,
    /// Its largest value, if it held integers of which none was negative.
    largest_whole: Option<f64>,
    /// The names of a data frame's columns.
    columns: Vec<String>,
}

pub fn inputs(arrays: Vec<Array>) -> Inputs {
    let convert = |Array { name, data, dims, item_size, largest_whole, columns }| internal::Array {
        name,
        dims,
        len: data.len() / item_size,
        element: Arc::new(move |index| match item_size {
            1 => data[index].into(),
            4 => f32::from_ne_bytes(data.as_chunks().0[index]).into(),
            _ => f64::from_ne_bytes(data.as_chunks().0[index]),
        }),
        is_pixels: item_size == 1,
        largest_whole,
        columns,
    };
    Inputs::from_arrays(arrays.into_iter().map(convert).collect())
}

/// Its name, float64 bytes and dimensions. Where it holds labels, also those of them that are text.
type Output = (String, Vec<u8>, Vec<usize>, Option<Vec<String>>);

#[derive(IntoPyObject)]
pub struct Answers(
    Vec<Output>,
    /// The inputs that failed, and why.
    Vec<(usize, Failure)>,
    /// For each input, whether its answer is uncertain.
    Vec<bool>,
);

pub fn answers(ports: &Ports, all: Vec<slotwise_api::Result<Answer>>, logits: bool) -> Answers {
    let (mut stacker, mut failures) = (Stacker::new(ports, logits), Vec::new());
    let uncertain = all.iter().map(|it| it.as_ref().is_ok_and(Answer::is_uncertain)).collect();
    for (index, answer) in all.into_iter().enumerate() {
        stacker.push(answer.map_err(|error| failures.push((index, error.into()))).ok());
    }
    let arrays = stacker.arrays().into_iter().map(|Stacked { name, dims, values, labels }| {
        (
            name,
            values.into_iter().flat_map(f64::to_ne_bytes).collect(),
            dims,
            labels.map(|it| it.texts),
        )
    });
    Answers(arrays.collect(), failures, uncertain)
}
