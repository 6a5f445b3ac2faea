//! The parameters of bootstrapping.

use std::f64::consts::TAU;

use super::scales::{SERIES_DEPTH, TRANSFORM_DEPTH};
use crate::error::ensure;
use crate::primes::log_product;
use crate::wire::{Reader, put_counts, put_list, put_u32};
use crate::{ParameterSpec, Result, Security};

/// The smallest ring in which the sparse secret has 128 bits of security under two primes.
const SPARSE_LOG_DEGREE: u32 = 15;
/// Keeps a message within the sine's range, and the failure probability as stated.
pub(super) const LEAST_RATIO: f64 = 16.0;

/// The parameters of bootstrapping, from [`super::BootstrapPlan::complete`].
#[derive(Clone, Debug, PartialEq)]
pub struct BootstrapSpec {
    pub(super) input_level: usize,
    pub(super) input_magnitude: f64,
    pub(super) output_magnitude: f64,
    /// q0 over the largest coefficient of the message.
    pub(super) ratio: f64,
    pub(super) squarings: u32,
    /// Whether one more squaring cancels the cubic term of the sine.
    pub(super) corrected: bool,
    /// The special prime of the low chain.
    pub(super) low_special: u64,
    /// What the high chain has above the results, from the prime that is dropped last.
    pub(super) primes: Vec<u64>,
    pub(super) special: Vec<u64>,
    /// They cover the whole user's chain, then `primes`.
    pub(super) digits: Vec<usize>,
}

pub(super) fn check_security(log_degree: u32, security: Security) -> Result<()> {
    ensure!(
        matches!(security, Security::Bits128 | Security::InsecureForTests),
        Parameters,
        "bootstrapping offers 128-bit security, not {}: its temporary sparse secret is rated no higher",
        security.bits()
    );
    ensure!(
        security == Security::InsecureForTests || log_degree >= SPARSE_LOG_DEGREE,
        Parameters,
        "bootstrapping needs a ring degree of at least 2^{SPARSE_LOG_DEGREE}, not 2^{log_degree}"
    );
    Ok(())
}

impl BootstrapSpec {
    /// The level at which a bootstrap takes its sources.
    pub fn input_level(&self) -> usize {
        self.input_level
    }

    /// What the scale of a source times its largest value should be.
    pub fn input_magnitude(&self) -> f64 {
        self.input_magnitude
    }

    /// The scale of a result over that of its source.
    pub fn gain(&self) -> f64 {
        self.output_magnitude / self.input_magnitude
    }

    /// The angle that the largest value becomes.
    fn largest_angle(&self) -> f64 {
        TAU / self.ratio
    }

    /// The scale of the last square, after its prime is dropped.
    pub(super) fn last_scale(&self) -> f64 {
        let slope = if self.corrected { 6.0 } else { 1.0 };
        self.output_magnitude / (2.0 * slope * self.largest_angle())
    }

    /// What a bootstrap without noise makes of a value times its scale. Past
    /// [`Self::input_magnitude`] its error grows with the cube, and in the end it wraps around.
    pub fn response(&self, scaled: f64) -> f64 {
        let angle = scaled / self.input_magnitude * self.largest_angle();
        let sine =
            if self.corrected { 8.0 * angle.sin() - (2.0 * angle).sin() } else { angle.sin() };
        2.0 * sine * self.last_scale()
    }

    /// The largest error of [`Self::response`] within the magnitude, over the largest value.
    pub fn distortion(&self) -> f64 {
        let angle = self.largest_angle();
        if self.corrected { angle.powi(4) / 30.0 } else { angle.powi(2) / 6.0 }
    }

    pub(super) fn low_chain(&self, spec: &ParameterSpec) -> ParameterSpec {
        let primes = spec.primes_at(self.input_level).to_vec();
        ParameterSpec {
            digits: vec![1; primes.len()],
            primes,
            special: vec![self.low_special],
            bootstrap: None,
            ..*spec
        }
    }

    /// The chain for results at `level`. Its digits are what is left of the whole chain's.
    pub(super) fn high_chain(&self, spec: &ParameterSpec, level: usize) -> ParameterSpec {
        let kept = spec.primes_at(level);
        let skipped = kept.len()..spec.primes.len();
        let mut next = 0;
        let digits = self.digits.iter().map(|&size| {
            next += size;
            (next - size..next).filter(|index| !skipped.contains(index)).count()
        });
        ParameterSpec {
            primes: [kept, &self.primes].concat(),
            special: self.special.clone(),
            digits: digits.filter(|&size| size > 0).collect(),
            bootstrap: None,
            ..*spec
        }
    }

    /// log2 of the largest modulus of its keys.
    pub(crate) fn log_qp(&self, spec: &ParameterSpec) -> f64 {
        log_product(&spec.primes) + log_product(&self.primes) + log_product(&self.special)
    }

    pub(crate) fn validate(&self, spec: &ParameterSpec) -> Result<()> {
        check_security(spec.log_degree, spec.security)?;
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
        let (special, digits) = (self.special.clone(), self.digits.clone());
        ParameterSpec {
            primes: [&spec.primes[..], &self.primes].concat(),
            special,
            digits,
            bootstrap: None,
            ..*spec
        }
        .validate()
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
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

    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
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
