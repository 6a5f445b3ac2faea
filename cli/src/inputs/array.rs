//! An array of numbers, left in the type that its file has.

use slotwise_runtime::input::{Arrangement, show_dims};

use super::element::Element;
use super::store::Store;
use crate::{Error, Result};

/// An array whose elements all lie within its store.
#[derive(Clone, Debug)]
pub struct Array {
    pub store: Store,
    /// The position of the first element, in bytes.
    pub start: u64,
    pub dims: Vec<usize>,
    pub column_major: bool,
    pub element: Element,
}

impl Array {
    /// Numbers that were parsed from text, from the `first` of the store on.
    pub fn parsed(store: Store, first: usize, dims: Vec<usize>) -> Self {
        Self { store, start: 8 * first as u64, dims, column_major: false, element: Element::text() }
    }

    fn len(&self) -> usize {
        self.dims.iter().product()
    }

    fn bytes(&self, first: usize, count: usize) -> Result<Vec<u8>> {
        let size = self.element.size as u64;
        Ok(self.store.slice(self.start + first as u64 * size, count as u64 * size)?)
    }

    fn run(&self, first: usize, count: usize) -> Result<Vec<f64>> {
        self.element.decode(&self.bytes(first, count)?)
    }

    /// One sample's values.
    pub fn gather(&self, arrangement: &Arrangement, index: usize) -> Result<Vec<f64>> {
        let (first, offsets) = (index * arrangement.stride, &arrangement.offsets);
        if !is_scattered(arrangement) {
            let run = self.run(first, offsets.len())?;
            return Ok(offsets.iter().map(|&offset| run[offset]).collect());
        }
        let mut bytes = Vec::with_capacity(offsets.len() * self.element.size);
        for offset in offsets {
            bytes.extend(self.bytes(first + offset, 1)?);
        }
        self.element.decode(&bytes)
    }

    /// The largest element, if all are whole numbers from 0 to 255.
    pub fn largest_byte(&self) -> Result<Option<f64>> {
        const CHUNK: usize = 1 << 16;
        let mut largest = 0f64;
        for first in (0..self.len()).step_by(CHUNK) {
            for value in self.run(first, CHUNK.min(self.len() - first))? {
                if f64::from(value as u8) != value {
                    return Ok(None);
                }
                largest = largest.max(value);
            }
        }
        Ok(Some(largest))
    }

    /// The elements as class numbers: a list of them, or one one-hot row each.
    pub fn labels(&self) -> Result<Vec<usize>> {
        let values = self.run(0, self.len())?;
        let dims: Vec<usize> = self.dims.iter().copied().filter(|&len| len != 1).collect();
        if let [rows, classes] = dims[..] {
            let (down, across) = if self.column_major { (1, rows) } else { (classes, 1) };
            let hot = |row: usize| {
                let mut set =
                    (0..classes).filter(|class| values[row * down + class * across] != 0.0);
                set.next().filter(|_| set.next().is_none()).ok_or_else(|| {
                    Error::new(format!("row {row} of the {rows}×{classes} labels is not one-hot"))
                })
            };
            return (0..rows).map(hot).collect();
        }
        if dims.len() > 2 {
            return Err(Error::new(format!(
                "the labels are {}, not a list",
                show_dims(&self.dims)
            )));
        }
        let class = |&value: &f64| {
            class_of(value)
                .ok_or_else(|| Error::new(format!("the label {value} is not a class number")))
        };
        values.iter().map(class).collect()
    }
}

/// The class that a number names, if it is whole and not negative.
pub fn class_of(value: f64) -> Option<usize> {
    (f64::from(value as u32) == value).then_some(value as usize)
}

/// Whether other samples' values lie between those of one sample.
pub fn is_scattered(arrangement: &Arrangement) -> bool {
    arrangement.offsets.last().is_some_and(|&last| last >= arrangement.offsets.len())
}
