//! The range of each column of a table.

use prost::Message;

use crate::client::ClientSpec;

/// What a circuit takes in one column.
#[derive(Clone, Copy, PartialEq, Message)]
pub struct ColumnRange {
    /// The least value that it was compiled for.
    #[prost(double, tag = 1)]
    pub low: f64,
    /// The greatest.
    #[prost(double, tag = 2)]
    pub high: f64,
    /// Encryption refuses a value below this.
    #[prost(double, tag = 3)]
    pub least: f64,
    /// And one above this.
    #[prost(double, tag = 4)]
    pub most: f64,
}

/// The columns of one input, whose ranges take the place of the input's own.
#[derive(Clone, PartialEq, Message)]
pub struct Columns {
    /// The input's position.
    #[prost(uint32, tag = 1)]
    pub input: u32,
    /// How many values in a row belong to one column.
    #[prost(uint32, tag = 2)]
    pub run: u32,
    /// One for each column.
    #[prost(message, repeated, tag = 3)]
    pub ranges: Vec<ColumnRange>,
}

impl Columns {
    pub(super) fn verify(&self, spec: &ClientSpec) -> Result<(), String> {
        let period = (self.run as usize).saturating_mul(self.ranges.len());
        let fits = (spec.inputs.get(self.input as usize))
            .is_some_and(|input| input.dims.iter().product::<usize>().is_multiple_of(period));
        let is_nested = |&ColumnRange { low, high, least, most }: &ColumnRange| {
            [f64::MIN, least, low, high, most, f64::MAX].is_sorted()
        };
        match fits && self.ranges.iter().all(is_nested) {
            true => Ok(()),
            false => Err(format!("the columns of input {} are impossible", self.input)),
        }
    }

    /// The column of the value at a row-major index.
    pub fn of(&self, index: usize) -> usize {
        index / self.run as usize % self.ranges.len()
    }
}
