//! The parameters of a bootstrap that gives its sources back, through a sine.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::error::ensure;
use crate::fourier::Stages;
use crate::primes::log_product;
use crate::wire::{Reader, put_counts, put_list, put_u32};
use crate::{ParameterSpec, Result};

/// Keeps a message within the sine's range, and the failure probability as stated.
pub(crate) const LEAST_RATIO: f64 = 16.0;
/// The levels of the Chebyshev series, which has 2^this terms.
pub(crate) const SERIES_DEPTH: usize = 4;
/// The levels of the transform from coefficients to slots.
pub(crate) const TRANSFORM_DEPTH: usize = 3;

/// The factors of both transforms, each in the order of use.
pub(crate) struct Factorization {
    pub to_coefficients: [Stages; 2],
    pub to_slots: [Stages; TRANSFORM_DEPTH],
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SineSpec {
    pub input_level: usize,
    pub input_magnitude: f64,
    pub output_magnitude: f64,
    /// q0 over the largest coefficient of the message.
    pub ratio: f64,
    pub squarings: u32,
    /// Whether one more squaring cancels the cubic term of the sine.
    pub corrected: bool,
    /// The special prime of the low chain.
    pub low_special: u64,
    /// What the high chain has above the results, from the prime that is dropped last.
    pub primes: Vec<u64>,
    pub special: Vec<u64>,
    /// They cover the whole user's chain, then `primes`.
    pub digits: Vec<usize>,
}

impl SineSpec {
    /// The angle that the largest value becomes.
    fn largest_angle(&self) -> f64 {
        TAU / self.ratio
    }

    /// The scale of the last square, after its prime is dropped.
    pub fn last_scale(&self) -> f64 {
        let slope = if self.corrected { 6.0 } else { 1.0 };
        self.output_magnitude / (2.0 * slope * self.largest_angle())
    }

    pub fn response(&self, scaled: f64) -> f64 {
        let angle = scaled / self.input_magnitude * self.largest_angle();
        let sine =
            if self.corrected { 8.0 * angle.sin() - (2.0 * angle).sin() } else { angle.sin() };
        2.0 * sine * self.last_scale()
    }

    pub fn distortion(&self) -> f64 {
        let angle = self.largest_angle();
        if self.corrected { angle.powi(4) / 30.0 } else { angle.powi(2) / 6.0 }
    }

    pub fn low_chain(&self, spec: &ParameterSpec) -> ParameterSpec {
        let primes = spec.primes_at(self.input_level).to_vec();
        ParameterSpec {
            digits: vec![1; primes.len()],
            primes,
            special: vec![self.low_special],
            bootstrap: None,
            ..*spec
        }
    }

    /// The chain for results at `level`.
    pub fn high_chain(&self, spec: &ParameterSpec, level: usize) -> ParameterSpec {
        self.whole_chain(spec).without(spec.primes_at(level).len()..spec.primes.len())
    }

    fn whole_chain(&self, spec: &ParameterSpec) -> ParameterSpec {
        spec.chain([&spec.primes[..], &self.primes].concat(), &self.special, &self.digits)
    }

    /// The factors of both transforms. The cuts depend on the ring alone, so that all numbers of
    /// slots share their keys.
    pub fn factors(log_degree: u32, log_slots: u32) -> Factorization {
        let all = log_degree - 1;
        let stages = |bits: Range<u32>, inverse| {
            let bits = bits.start.min(log_slots)..bits.end.min(log_slots);
            Stages::balanced(log_degree, log_slots, bits, inverse)
        };
        let (half, first) = (all / 2, (all - 1) / 3);
        let second = (all + first) / 2;
        Factorization {
            to_coefficients: [0..half, half..all].map(|bits| stages(bits, false)),
            to_slots: [second..all, first..second, 0..first].map(|bits| stages(bits, true)),
        }
    }

    /// log2 of the largest modulus of its keys.
    pub fn log_qp(&self, spec: &ParameterSpec) -> f64 {
        log_product(&spec.primes) + log_product(&self.primes) + log_product(&self.special)
    }

    pub fn validate(&self, spec: &ParameterSpec) -> Result<()> {
        let numbers = [self.input_magnitude, self.output_magnitude, self.ratio / LEAST_RATIO];
        let depth = TRANSFORM_DEPTH + SERIES_DEPTH + usize::from(self.corrected);
        ensure!(
            numbers.iter().all(|number| (1.0..1e30).contains(number))
                && (1..=8).contains(&self.squarings)
                && self.primes.len() == depth + self.squarings as usize
                && self.input_level <= spec.max_level().min(3)
                && !self.special.is_empty(),
            Parameters,
            "the parameters of bootstrapping are inconsistent"
        );
        self.low_chain(spec).validate()?;
        self.whole_chain(spec).validate()
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        for number in [self.input_level as u32, self.squarings, self.corrected.into()] {
            put_u32(out, number);
        }
        for number in [self.input_magnitude, self.output_magnitude, self.ratio] {
            out.extend(number.to_le_bytes());
        }
        out.extend(self.low_special.to_le_bytes());
        put_list(out, &self.primes);
        put_list(out, &self.special);
        put_counts(out, &self.digits);
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self {
            input_level: reader.u32()? as usize,
            squarings: reader.u32()?,
            corrected: reader.u32()? != 0,
            input_magnitude: f64::from_le_bytes(reader.array()?),
            output_magnitude: f64::from_le_bytes(reader.array()?),
            ratio: f64::from_le_bytes(reader.array()?),
            low_special: u64::from_le_bytes(reader.array()?),
            primes: reader.list()?,
            special: reader.list()?,
            digits: reader.counts()?,
        })
    }
}
