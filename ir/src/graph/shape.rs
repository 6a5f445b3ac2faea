//! The size of a tensor.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A grid of pixels, each with the same channels. A flat vector has an empty grid: one pixel.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Shape {
    /// The spatial axes; pixels are numbered row-major.
    pub grid: Vec<usize>,
    /// Values per pixel.
    pub channels: usize,
}

impl Shape {
    /// The most elements that a tensor may have.
    pub const MAX_LEN: usize = 1 << 26;

    /// A vector of `len` channels.
    pub fn flat(len: usize) -> Shape {
        Shape { grid: Vec::new(), channels: len }
    }

    /// Pixels in the grid.
    pub fn pixels(&self) -> usize {
        self.grid.iter().product()
    }

    /// Elements in all.
    pub fn len(&self) -> usize {
        self.pixels() * self.channels
    }

    /// Whether there are no elements, which no valid shape allows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Checks an untrusted shape: it has from 1 to [`Shape::MAX_LEN`] elements.
    pub fn validate(&self) -> Result<(), String> {
        match self.grid.iter().try_fold(self.channels, |len, &axis| len.checked_mul(axis)) {
            Some(1..=Shape::MAX_LEN) => Ok(()),
            _ => Err(format!("a tensor of {self} must have 1 to {} elements", Shape::MAX_LEN)),
        }
    }
}

/// Channels first: `5×13×13`, or `100` for a vector.
impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let axes = std::iter::once(&self.channels).chain(&self.grid);
        f.pad(&axes.map(usize::to_string).collect::<Vec<_>>().join("×"))
    }
}
