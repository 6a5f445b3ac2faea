//! An array of numbers, left in the type that its file has.

use slotwise_runtime::input::{Arrangement, show_dims};

use super::store::Store;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Bool,
    Signed,
    Unsigned,
    Float,
    /// A double that was parsed from text, which does not tell pixels from other numbers.
    Text,
}

/// The type of an array's elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element {
    pub kind: Kind,
    /// 1, 2, 4 or 8 bytes, or 16 for a long double.
    pub size: usize,
    pub big_endian: bool,
}

impl Element {
    pub const TEXT: Self = Self { kind: Kind::Text, size: 8, big_endian: false };

    fn decode(self, bytes: &[u8]) -> f64 {
        let append = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
        let bits = match self.big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rev().fold(0, append),
        };
        let spare = 128 - 8 * self.size as u32;
        match (self.kind, self.size) {
            (Kind::Bool | Kind::Unsigned, _) => bits as u64 as f64,
            (Kind::Signed, _) => ((bits << spare) as i128 >> spare) as i64 as f64,
            (_, 2) => float(bits >> 15, (bits >> 10 & 31) as i32, 15, bits & 1023, 10),
            (_, 4) => f32::from_bits(bits as u32).into(),
            (_, 8) => f64::from_bits(bits as u64),
            // The 80-bit format of x86, whose leading bit is explicit.
            _ => float(
                bits >> 79 & 1,
                (bits >> 64 & 0x7fff) as i32,
                16383,
                bits & u128::MAX >> 65,
                63,
            ),
        }
    }
}

/// A binary floating-point number from its fields.
fn float(sign: u128, exponent: i32, bias: i32, fraction: u128, fraction_bits: i32) -> f64 {
    let fraction = fraction as f64 / 2f64.powi(fraction_bits);
    let magnitude = match exponent {
        0 => fraction * 2f64.powi(1 - bias),
        _ if exponent <= 2 * bias => (1.0 + fraction) * 2f64.powi(exponent - bias),
        _ if fraction == 0.0 => f64::INFINITY,
        _ => f64::NAN,
    };
    if sign == 1 { -magnitude } else { magnitude }
}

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
        Self { store, start: 8 * first as u64, dims, column_major: false, element: Element::TEXT }
    }

    fn len(&self) -> usize {
        self.dims.iter().product()
    }

    fn bytes(&self, first: usize, count: usize) -> Result<Vec<u8>> {
        let size = self.element.size as u64;
        Ok(self.store.slice(self.start + first as u64 * size, count as u64 * size)?)
    }

    fn run(&self, first: usize, count: usize) -> Result<Vec<f64>> {
        let bytes = self.bytes(first, count)?;
        Ok(bytes.chunks_exact(self.element.size).map(|bytes| self.element.decode(bytes)).collect())
    }

    /// One sample's values.
    pub fn gather(&self, arrangement: &Arrangement, index: usize) -> Result<Vec<f64>> {
        let (first, offsets) = (index * arrangement.stride, &arrangement.offsets);
        if !is_scattered(arrangement) {
            let run = self.run(first, offsets.len())?;
            return Ok(offsets.iter().map(|&offset| run[offset]).collect());
        }
        offsets
            .iter()
            .map(|offset| Ok(self.element.decode(&self.bytes(first + offset, 1)?)))
            .collect()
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
