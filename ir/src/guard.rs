//! Statistics of the calibration samples, by which a client tells which answers to doubt.
//!
//! `docs/uncertain.md` gives the reasons. The compiler fits them, and everything here is in the
//! model's own units.

mod features;
mod gaussian;
mod profile;

use std::fmt;

use prost::Message;
use serde::Serialize;

pub use features::{Features, Grid};
pub use gaussian::Gaussian;
pub use profile::Profile;

use crate::client::ClientSpec;

/// From this novelty on, the error is taken to grow. About a tenth of ordinary inputs are past it.
const RARE: f64 = 0.4;
/// How many times its usual lead a class needs when the input is only just not unusual.
const RARE_LEAD: f64 = 2.5;

/// Why an answer is uncertain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Doubt {
    /// The class leads by so little that the circuit's error could have changed it.
    CloseCall,
    /// The input is unlike the calibration samples.
    UnusualInput,
    /// The output is unlike those of the calibration samples.
    UnusualOutput,
    /// The circuit was compiled from too few samples to tell where it is right.
    FewSamples,
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::CloseCall => "the class leads by less than the circuit's error",
            Self::UnusualInput => "the input is unlike the calibration samples",
            Self::UnusualOutput => "the output is unlike those of the calibration samples",
            Self::FewSamples => "the circuit had too few calibration samples",
        })
    }
}

/// How far an input is from the samples, in the one byte that travels with it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Novelty(pub u8);

impl Novelty {
    /// The least novelty of an unusual input. That of a typical one is 0.
    const UNUSUAL: u8 = 64;

    /// Whether the input is unlike the samples.
    pub fn is_unusual(self) -> bool {
        self.0 >= Self::UNUSUAL
    }
}

/// The class that some scores give, and how clearly.
#[derive(Clone, Copy, Debug)]
pub struct Lead {
    first: usize,
    /// None for a single score, which decides by its sign.
    second: Option<usize>,
    /// How far the first is ahead.
    pub size: f64,
}

impl Lead {
    /// Of one score or more.
    pub fn of(scores: &[f64]) -> Self {
        let best = |but: Option<usize>| {
            let others = (0..scores.len()).filter(|&at| Some(at) != but);
            others.max_by(|&a, &b| scores[a].total_cmp(&scores[b]))
        };
        let first = best(None).unwrap_or(0);
        let lead = Self { first, second: best(Some(first)), size: 0.0 };
        Self { size: lead.within(scores).abs(), ..lead }
    }

    /// The difference of the same two classes in other scores.
    pub fn within(self, scores: &[f64]) -> f64 {
        scores[self.first] - self.second.map_or(0.0, |second| scores[second])
    }
}

/// What the client of an approximated network knows of the samples.
#[derive(Clone, PartialEq, Message)]
pub struct Guard {
    /// One for each input, or none at all where the samples were too few.
    #[prost(message, repeated, tag = 1)]
    pub inputs: Vec<Profile>,
    /// The same for the logits of each output.
    #[prost(message, repeated, tag = 2)]
    pub outputs: Vec<Profile>,
    /// For each output, the least lead of a class that is certain. Zero where it has no classes.
    #[prost(double, repeated, tag = 3)]
    pub leads: Vec<f64>,
    /// For each input, where it counts as far out.
    #[prost(message, repeated, tag = 4)]
    pub bounds: Vec<Bounds>,
}

/// The range of an input's values, and how far beyond it they may lie on average.
#[derive(Clone, Copy, PartialEq, Message)]
pub struct Bounds {
    /// The least value.
    #[prost(double, tag = 1)]
    pub low: f64,
    /// The greatest.
    #[prost(double, tag = 2)]
    pub high: f64,
    /// The largest mean distance from the range. None where no input is refused for it.
    #[prost(double, optional, tag = 3)]
    pub excess: Option<f64>,
}

impl Bounds {
    /// Whether the values as a whole lie too far outside the range.
    pub fn excludes(&self, values: &[f64]) -> bool {
        let excess = values.iter().map(|x| (self.low - x).max(x - self.high).max(0.0));
        self.excess.is_some_and(|most| excess.sum::<f64>() > most * values.len() as f64)
    }
}

impl Guard {
    /// The novelty of a sample, whose tensors are row-major and of the sizes in `spec`.
    pub fn novelty(&self, spec: &ClientSpec, sample: &[Vec<f64>]) -> Novelty {
        let novelty = farthest(&self.inputs, Grid::inputs(spec), sample);
        Novelty((novelty * f64::from(Novelty::UNUSUAL)) as u8)
    }

    /// What speaks against an answer. `leads` has, for each output, that of its class over the next.
    pub fn doubt(
        &self,
        spec: &ClientSpec,
        novelty: Novelty,
        logits: &[Vec<f64>],
        leads: &[f64],
    ) -> Option<Doubt> {
        let rarity = (f64::from(novelty.0) / f64::from(Novelty::UNUSUAL) - RARE) / (1.0 - RARE);
        let widening = 1.0 + (RARE_LEAD - 1.0) * rarity.max(0.0);
        if self.inputs.is_empty() {
            Some(Doubt::FewSamples)
        } else if novelty.is_unusual() {
            Some(Doubt::UnusualInput)
        } else if farthest(&self.outputs, Grid::outputs(spec), logits) >= 1.0 {
            Some(Doubt::UnusualOutput)
        } else {
            let is_close = |(lead, least): (&f64, &f64)| *lead < widening * least;
            leads.iter().zip(&self.leads).any(is_close).then_some(Doubt::CloseCall)
        }
    }

    /// Checks a guard from any source against its verified client file.
    pub(crate) fn verify(&self, spec: &ClientSpec) -> Result<(), String> {
        if *self == Self::default() {
            return Ok(());
        }
        let (inputs, outputs) = (spec.inputs.len(), spec.outputs.len());
        let counts = [self.inputs.len(), self.bounds.len(), self.outputs.len(), self.leads.len()];
        let profiles = self.inputs.iter().chain(&self.outputs);
        let is_range = |it: &Bounds| it.low <= it.high && it.excess.is_none_or(|it| it >= 0.0);
        let is_valid = counts == [inputs, inputs, outputs, outputs]
            && profiles.zip(Grid::inputs(spec).chain(Grid::outputs(spec))).all(|(p, g)| p.fits(g))
            && self.bounds.iter().all(is_range)
            && self.leads.iter().all(|lead| *lead >= 0.0);
        if !is_valid {
            return Err("the statistics of its samples do not fit its inputs and outputs".into());
        }
        Ok(())
    }
}

fn farthest(profiles: &[Profile], grids: impl Iterator<Item = Grid>, tensors: &[Vec<f64>]) -> f64 {
    let tensors = profiles.iter().zip(grids).zip(tensors);
    tensors.map(|((profile, grid), values)| profile.novelty(grid, values)).fold(0.0, f64::max)
}
