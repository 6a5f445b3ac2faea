//! What a server must do for a circuit of format 2.

use std::fmt;

use prost::Message;

use crate::schedule::ValueId;
use crate::weights::Weight;

/// What the instructions of a schedule do beyond their released meaning.
#[derive(Clone, PartialEq, Message)]
#[non_exhaustive]
pub struct Operations {
    /// In the order of their results.
    #[prost(message, repeated, tag = 1)]
    series: Vec<Series>,
}

/// A result of a periodic bootstrap: a_0 + Σ a_k·cos(kπx) + b_k·sin(kπx) of each slot x of its source.
#[derive(Clone, PartialEq, Message)]
pub struct Series {
    #[prost(uint32, tag = 1)]
    result: u32,
    #[prost(uint32, repeated, tag = 2)]
    constants: Vec<u32>,
    #[prost(uint32, tag = 3)]
    part: u32,
}

impl Operations {
    /// Gives a result its coefficients a_0, a_1, b_1, a_2, b_2 and so on: ciphertext `part` of each of
    /// these [constants](crate::weights::Weights::constants).
    pub fn set_series(&mut self, ValueId(result): ValueId, constants: Vec<u32>, part: u32) {
        let series = Series { result, constants, part };
        match self.series.binary_search_by_key(&result, |series| series.result) {
            Ok(index) => self.series[index] = series,
            Err(index) => self.series.insert(index, series),
        }
    }

    /// The series of a periodic bootstrap's result.
    pub fn series(&self, ValueId(result): ValueId) -> Option<&Series> {
        let index = self.series.binary_search_by_key(&result, |series| series.result);
        index.ok().map(|index| &self.series[index])
    }

    /// The results that have a series.
    pub(crate) fn series_results(&self) -> impl Iterator<Item = ValueId> {
        self.series.iter().map(|series| ValueId(series.result))
    }
}

impl Series {
    /// The highest k.
    pub fn degree(&self) -> usize {
        self.constants.len() / 2
    }

    /// a_0, a_1, b_1, a_2, b_2 and so on.
    pub fn weights(&self) -> impl ExactSizeIterator<Item = Weight> {
        self.constants.iter().map(|&constant| Weight::Constant { constant, part: self.part })
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let run = |run: &[u32]| match run {
            [first, .., last] => format!("c{first}..c{last}"),
            _ => format!("c{}", run[0]),
        };
        let runs =
            Vec::from_iter(self.constants.chunk_by(|a, b| a.checked_add(1) == Some(*b)).map(run));
        write!(
            f,
            "the series of degree {} with ciphertext {} of {}",
            self.degree(),
            self.part,
            runs.join(", ")
        )
    }
}
