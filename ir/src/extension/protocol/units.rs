//! The change of units between a model's tensor and the circuit's.

use prost::Message;

/// For each column of a row-major tensor, `model = centre + scale × circuit`.
#[derive(Clone, PartialEq, Message)]
pub struct Units {
    /// How many values in a row belong to one column.
    #[prost(uint32, tag = 1)]
    run: u32,
    #[prost(double, repeated, tag = 2)]
    centres: Vec<f64>,
    #[prost(double, repeated, tag = 3)]
    scales: Vec<f64>,
}

impl Units {
    pub(super) const UNCHANGED: &Units = &Units { run: 0, centres: Vec::new(), scales: Vec::new() };

    /// Each column's centre and scale. Value i lies in column `i / run % columns`.
    pub fn new(run: usize, columns: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let (centres, scales) = columns.into_iter().unzip();
        Self { run: run as u32, centres, scales }
    }

    pub(super) fn verify(&self, dims: &[usize]) -> Result<(), String> {
        let period = (self.run as usize).saturating_mul(self.scales.len());
        let is_valid = self.centres.len() == self.scales.len()
            && (self.is_identity() || dims.iter().product::<usize>().is_multiple_of(period))
            && self.centres.iter().all(|centre| centre.is_finite())
            && self.scales.iter().all(|&scale| scale.is_normal() && scale > 0.0);
        if is_valid { Ok(()) } else { Err("its units are impossible".into()) }
    }

    /// Whether the circuit has the model's own units.
    pub fn is_identity(&self) -> bool {
        self.scales.is_empty()
    }

    /// Whether the columns are of different sizes, so that comparing them means nothing.
    pub(super) fn scales_differ(&self) -> bool {
        self.scales.iter().any(|&scale| scale != self.scales[0])
    }

    /// The centre and the scale of one value.
    pub fn at(&self, index: usize) -> (f64, f64) {
        if self.is_identity() {
            return (0.0, 1.0);
        }
        let column = index / self.run as usize % self.scales.len();
        (self.centres[column], self.scales[column])
    }

    /// The model's values in the circuit's units.
    pub fn to_circuit(&self, values: &[f64]) -> Vec<f64> {
        self.map(values, |value, (centre, scale)| (value - centre) / scale)
    }

    /// The circuit's values in the model's units.
    pub fn to_model(&self, values: &[f64]) -> Vec<f64> {
        self.map(values, |value, (centre, scale)| centre + scale * value)
    }

    fn map(&self, values: &[f64], f: impl Fn(f64, (f64, f64)) -> f64) -> Vec<f64> {
        values.iter().enumerate().map(|(index, &value)| f(value, self.at(index))).collect()
    }
}
