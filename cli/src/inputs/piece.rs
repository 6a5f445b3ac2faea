//! The samples that one file or record gives to one input.

use std::path::PathBuf;

use slotwise_ir::client::Pixels;
use slotwise_runtime::input::{Arrangement, InputShape};

use super::array::{Array, is_scattered};
use super::element::Kind;
use super::image;
use super::store::Store;
use crate::{Error, Result};

#[derive(Debug)]
pub struct Piece {
    pub name: String,
    pub labels: Option<Vec<usize>>,
    pub data: Data,
}

#[derive(Debug)]
pub enum Data {
    ImageFile(PathBuf),
    Image(Store),
    Array {
        array: Array,
        arrangement: Arrangement,
        /// The input at the size of the array's images, if that is not the model's.
        unfitted: Option<Box<InputShape>>,
        is_pixels: bool,
    },
}

impl Piece {
    pub fn of_array(
        name: String,
        mut array: Array,
        labels: Option<Vec<usize>>,
        shape: &InputShape,
    ) -> Result<Self> {
        let unfitted = shape.at_size_of(&array.dims).map(Box::new);
        let source = unfitted.as_deref().filter(|_| shape.resize().is_some()).unwrap_or(shape);
        let arrangement = source.arrange(&array.dims, array.column_major).map_err(|why| Error {
            message: why,
            help: unfitted.is_some().then(|| image::RESIZE.into()),
        })?;
        if is_scattered(&arrangement) {
            array.store = array.store.in_memory()?;
        }
        if let Some(labels) = labels.as_ref().filter(|labels| labels.len() != arrangement.count) {
            let (samples, labels) = (arrangement.count, labels.len());
            return Err(Error::new(format!("it has {samples} samples but {labels} labels")));
        }
        let data = Data::Array { array, arrangement, unfitted, is_pixels: false };
        Ok(Self { name, labels, data })
    }

    pub fn count(&self) -> usize {
        match &self.data {
            Data::Array { arrangement, .. } => arrangement.count,
            _ => 1,
        }
    }

    pub fn name(&self, index: usize) -> String {
        if self.count() == 1 { self.name.clone() } else { format!("{}[{index}]", self.name) }
    }

    pub fn is_pixels(&self) -> bool {
        !matches!(self.data, Data::Array { is_pixels: false, .. })
    }

    pub fn label(&self, index: usize) -> Option<usize> {
        self.labels.as_ref()?.get(index).copied()
    }

    pub fn sample(&self, index: usize, shape: &InputShape, pixels: &Pixels) -> Result<Vec<f64>> {
        let (mut values, is_pixels) = match &self.data {
            Data::ImageFile(path) => (image::read(Store::open(path)?, shape)?, true),
            Data::Image(store) => (image::read(store.clone(), shape)?, true),
            Data::Array { array, arrangement, unfitted, is_pixels } => {
                let values = array.gather(arrangement, index)?;
                let rounds = *is_pixels && array.element.kind != Kind::Float;
                let fitted =
                    unfitted.as_ref().and_then(|source| shape.fit(&values, source, rounds));
                (fitted.unwrap_or(values), *is_pixels)
            }
        };
        if is_pixels {
            shape.scale(&mut values, pixels).map_err(Error::new)?;
        }
        Ok(values)
    }
}
