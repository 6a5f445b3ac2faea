//! NumPy's arrays, which cross as bytes, to samples; and logits back.

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use slotwise_ir::client::{ClientSpec, Pixels};
use slotwise_runtime::input::{Arrangement, InputShape};
use slotwise_runtime::{Logits, Sample, Samples, outputs, stack};

use crate::errors::{Failure, Result};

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
}

impl Array {
    fn at(&self, index: usize) -> f64 {
        match self.item_size {
            1 => self.data[index].into(),
            4 => f32::from_ne_bytes(self.data.as_chunks().0[index]).into(),
            _ => f64::from_ne_bytes(self.data.as_chunks().0[index]),
        }
    }
}

struct Column {
    array: Array,
    shape: InputShape,
    arrangement: Arrangement,
    is_pixels: bool,
}

/// One array for each of a model's inputs.
pub struct Data {
    columns: Vec<Column>,
    pixels: Pixels,
    labels: Vec<usize>,
}

impl Data {
    pub fn for_spec(arrays: Vec<Array>, spec: &ClientSpec) -> Result<Self> {
        Self::new(arrays, spec.inputs.iter().map(InputShape::from).collect(), &spec.pixels)
    }

    pub fn new(mut arrays: Vec<Array>, shapes: Vec<InputShape>, pixels: &Pixels) -> Result<Self> {
        let names = Vec::from_iter(shapes.iter().map(|shape| shape.name.clone()));
        let misfit = || {
            Failure::input(format!(
                "the model takes one array for each of {names:?}\n  help: pass a dict by these names, or a tuple in this order"
            ))
        };
        if arrays.len() != shapes.len() {
            return Err(misfit());
        }
        let mut columns = Vec::<Column>::new();
        for shape in shapes {
            let position = arrays
                .iter()
                .position(|array| array.name.as_ref().is_none_or(|name| *name == shape.name));
            let array = arrays.remove(position.ok_or_else(misfit)?);
            let arrangement = shape
                .arrange(&array.dims, false)
                .map_err(|why| Failure::input(format!("the array does not fit: {why}")))?;
            let is_pixels = array.item_size == 1
                || array
                    .largest_whole
                    .is_some_and(|largest| shape.takes_as_pixels(largest, pixels));
            // A model that scales its own input would give a confident answer about a black image.
            if let Some((low, high)) =
                shape.range.filter(|_| is_pixels && shape.expects_more_than(pixels))
            {
                return Err(Failure::input(format!(
                    "uint8 pixels are divided by {}, but {:?} is compiled for {} to {}\n  \
                     help: pass floats, which are taken as they are, or compile with divide=1",
                    pixels.divide, shape.name, low as f32, high as f32
                )));
            }
            columns.push(Column { array, shape, arrangement, is_pixels });
        }
        let counts = Vec::from_iter(columns.iter().map(|column| column.arrangement.count));
        if counts.iter().any(|&count| count == 0 || count != counts[0]) {
            return Err(Failure::input(format!(
                "the inputs {names:?} were given {counts:?} samples"
            )));
        }
        Ok(Self { columns, pixels: pixels.clone(), labels: Vec::new() })
    }

    pub fn labelled(self, labels: Option<Vec<usize>>) -> Result<Self> {
        match labels {
            Some(labels) if labels.len() != self.count() => Err(Failure::input(format!(
                "there are {} labels for {} samples",
                labels.len(),
                self.count()
            ))),
            labels => Ok(Self { labels: labels.unwrap_or_default(), ..self }),
        }
    }
}

impl Samples for Data {
    fn count(&self) -> usize {
        self.columns[0].arrangement.count
    }

    fn sample(&self, index: usize) -> std::result::Result<Sample, String> {
        let read = |Column { array, shape, arrangement, is_pixels }: &Column| {
            let mut values = Vec::from_iter(
                arrangement
                    .offsets
                    .iter()
                    .map(|offset| array.at(index * arrangement.stride + offset)),
            );
            if *is_pixels {
                shape.scale(&mut values, &self.pixels)?;
            }
            Ok(values)
        };
        self.columns.iter().map(read).collect()
    }

    fn label(&self, index: usize) -> Option<usize> {
        self.labels.get(index).copied()
    }
}

/// The name, float64 bytes and dimensions of each output; then the inputs that failed, and why.
pub type Answers = (Vec<(String, Vec<u8>, Vec<usize>)>, Vec<(usize, Failure)>);

pub fn answers(
    spec: &ClientSpec,
    all: Vec<slotwise_runtime::Result<Logits>>,
    logits: bool,
) -> Answers {
    let (mut rows, mut failures) = (vec![Vec::new(); spec.outputs.len()], Vec::new());
    for (index, answer) in all.into_iter().enumerate() {
        let answer = answer.map_err(|error| failures.push((index, error.into()))).ok();
        let mut values = answer
            .map(|answer| if logits { answer } else { outputs(spec, &answer) })
            .into_iter()
            .flatten();
        rows.iter_mut().for_each(|rows| rows.push(values.next()));
    }
    let arrays = spec.outputs.iter().zip(rows).map(|(output, rows)| {
        let (values, dims) = stack(output, logits, &rows);
        (output.name.clone(), values.into_iter().flat_map(f64::to_ne_bytes).collect(), dims)
    });
    (arrays.collect(), failures)
}
