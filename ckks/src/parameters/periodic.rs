//! The parameters of a bootstrap that gives a Fourier series of its sources.
//!
//! | chain | primes | work |
//! |---|---|---|
//! | low | the base | slots to coefficients |
//! | raised | the wide chain's, and one special prime | the first factor of the way back |
//! | wide | few and large ones, since it never drops one | the other factors |
//! | high | the user's, then one for each level | the exponential and the series |

use std::ops::RangeInclusive;

use crate::error::ensure;
use crate::fourier::Stages;
use crate::primes::log_product;
use crate::security::SPARSE_MODULUS_BITS;
use crate::wire::{Reader, put_counts, put_list, put_u32};
use crate::{ParameterSpec, Result};

pub(crate) const MOST_DEGREE: usize = 255;
/// The levels of the polynomial that the exponential starts with.
pub(crate) const POLYNOMIAL_DEPTH: usize = 3;
/// With fewer squarings that polynomial would not hold over the whole range.
pub(crate) const SQUARINGS: RangeInclusive<usize> = 5..=6;
/// The deviations of the argument, over the period, that can be planned.
pub(crate) const ARGUMENT_NOISE: RangeInclusive<f64> = 1.0 / 131072.0..=1.0 / 128.0;
/// The bits by which special primes exceed a digit, so that a switch adds less than a rounding.
pub(crate) const ROTATION_MARGIN: f64 = 3.0;
/// The same where a prime of at least 20 bits is dropped next, which divides the switch's noise.
pub(crate) const PRODUCT_MARGIN: f64 = -14.0;
const MOST_STAGES: usize = 7;

/// The special primes and digits of a chain.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Gadget {
    pub special: Vec<u64>,
    pub digits: Vec<usize>,
}

/// One factor of a transform.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Radix {
    /// Its butterfly stages.
    pub stages: usize,
    pub babies: usize,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct PeriodicSpec {
    /// The deviation that the plaintexts of the transforms are scaled for.
    pub argument_noise: f64,
    /// The scale of a source: half its period.
    pub input_magnitude: f64,
    /// The scale of z = e^(iπx).
    pub exponential_scale: f64,
    /// The highest degree of a series, and the highest level of a result.
    pub degree: usize,
    pub top_level: usize,
    /// The factors of the transforms, in the order of use.
    pub to_coefficients: Vec<Radix>,
    pub to_slots: Vec<Radix>,
    pub low: Gadget,
    /// log2 of what multiplies the sparse secret in the keys of the raised chain.
    pub raised_bits: u32,
    pub raised_special: u64,
    pub wide_primes: Vec<u64>,
    pub wide: Gadget,
    /// What the high chain has above the results, each from the prime that is dropped last.
    pub series_primes: Vec<u64>,
    pub exponential_primes: Vec<u64>,
    pub high: Gadget,
}

/// The levels of a series.
pub(crate) fn series_depth(degree: usize) -> usize {
    degree.max(1).ilog2() as usize + 1
}

impl PeriodicSpec {
    pub const INPUT_LEVEL: usize = 1;

    pub fn squarings(&self) -> usize {
        self.exponential_primes.len().saturating_sub(POLYNOMIAL_DEPTH)
    }

    pub fn raised_factor(&self) -> u64 {
        1 << self.raised_bits
    }

    /// From the lowest bits of a slot's index. Those above the slots' period are left out.
    pub fn to_coefficients(&self, log_degree: u32, log_slots: u32) -> Vec<Stages> {
        let mut end = 0;
        let stages = |radix: &Radix| {
            let start = end;
            end += radix.stages as u32;
            let bits = start.min(log_slots)..end.min(log_slots);
            Stages::new(log_degree, log_slots, bits, false, radix.babies as u32)
        };
        self.to_coefficients.iter().map(stages).collect()
    }

    /// The level of a factor to coefficients. The others have used up the second prime before the last.
    pub fn low_level(&self, factor: usize) -> usize {
        if factor + 1 == self.to_coefficients.len() { 0 } else { Self::INPUT_LEVEL }
    }

    /// From the highest bits.
    pub fn to_slots(&self, log_degree: u32, log_slots: u32) -> Vec<Stages> {
        let mut start = log_degree - 1;
        let stages = |radix: &Radix| {
            let end = start;
            start -= radix.stages as u32;
            Stages::new(log_degree, log_slots, start..end, true, radix.babies as u32)
        };
        self.to_slots.iter().map(stages).collect()
    }

    pub fn low_chain(&self, spec: &ParameterSpec) -> ParameterSpec {
        spec.chain(spec.primes_at(Self::INPUT_LEVEL).to_vec(), &self.low.special, &self.low.digits)
    }

    pub fn raised_chain(&self, spec: &ParameterSpec) -> ParameterSpec {
        spec.chain(self.wide_primes.clone(), &[self.raised_special], &[self.wide_primes.len()])
    }

    pub fn wide_chain(&self, spec: &ParameterSpec) -> ParameterSpec {
        spec.chain(self.wide_primes.clone(), &self.wide.special, &self.wide.digits)
    }

    fn whole_high_chain(&self, spec: &ParameterSpec) -> ParameterSpec {
        let primes =
            [spec.primes_at(self.top_level), &self.series_primes, &self.exponential_primes];
        spec.chain(primes.concat(), &self.high.special, &self.high.digits)
    }

    /// The chain for a series of `degree` with results at `level`. It skips the primes of the levels
    /// and of the powers that they do not need.
    pub fn high_chain(&self, spec: &ParameterSpec, level: usize, degree: usize) -> ParameterSpec {
        let (last, unused) = (self.top_level + 1, self.series_primes.len() - series_depth(degree));
        self.whole_high_chain(spec).without(last + 1..last + 1 + unused).without(level + 1..last)
    }

    fn chains(&self, spec: &ParameterSpec) -> [ParameterSpec; 4] {
        let chains =
            [Self::low_chain, Self::raised_chain, Self::wide_chain, Self::whole_high_chain];
        chains.map(|chain| chain(self, spec))
    }

    pub fn log_qp(&self, spec: &ParameterSpec) -> f64 {
        self.chains(spec).iter().map(ParameterSpec::log_qp).fold(0.0, f64::max)
    }

    pub fn validate(&self, spec: &ParameterSpec) -> Result<()> {
        let is_whole = |factors: &[Radix]| {
            let fits = |radix: &Radix| {
                (1..=MOST_STAGES).contains(&radix.stages)
                    && (2..2 << radix.stages).contains(&radix.babies)
            };
            factors.len() >= 2
                && factors.iter().all(fits)
                && factors.iter().map(|radix| radix.stages).sum::<usize>() + 1
                    == spec.log_degree as usize
        };
        let chains = self.chains(spec);
        ensure!(
            ARGUMENT_NOISE.contains(&self.argument_noise)
                && [self.input_magnitude, self.exponential_scale]
                    .iter()
                    .all(|n| (1.0..1e15).contains(n))
                && (1..=MOST_DEGREE).contains(&self.degree)
                && (Self::INPUT_LEVEL..=spec.max_level()).contains(&self.top_level)
                && is_whole(&self.to_coefficients)
                && is_whole(&self.to_slots)
                && self.to_slots[0].babies == 1 << self.to_slots[0].stages
                && self.raised_bits <= 40
                && self.series_primes.len() == series_depth(self.degree)
                && SQUARINGS.contains(&self.squarings())
                && chains.iter().all(|chain| !chain.special.is_empty())
                && !self
                    .wide_primes
                    .iter()
                    .chain(&self.wide.special)
                    .any(|q| chains[3].primes.contains(q)),
            Parameters,
            "the parameters of bootstrapping are inconsistent"
        );
        let sparse_bits = spec.log_q(0) + log_product(&self.low.special);
        ensure!(
            sparse_bits <= SPARSE_MODULUS_BITS,
            Parameters,
            "a modulus of {sparse_bits:.1} bits is insecure under the sparse secret of bootstrapping, \
             which allows {SPARSE_MODULUS_BITS}"
        );
        chains.iter().try_for_each(ParameterSpec::validate)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        for number in [self.argument_noise, self.input_magnitude, self.exponential_scale] {
            out.extend(number.to_le_bytes());
        }
        for number in [self.degree as u32, self.top_level as u32, self.raised_bits] {
            put_u32(out, number);
        }
        out.extend(self.raised_special.to_le_bytes());
        for factors in [&self.to_coefficients, &self.to_slots] {
            put_counts(out, &Vec::from_iter(factors.iter().map(|radix| radix.stages)));
            factors.iter().for_each(|radix| put_u32(out, radix.babies as u32));
        }
        for primes in [&self.wide_primes, &self.series_primes, &self.exponential_primes] {
            put_list(out, primes);
        }
        for gadget in [&self.low, &self.wide, &self.high] {
            put_list(out, &gadget.special);
            put_counts(out, &gadget.digits);
        }
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        fn factors(reader: &mut Reader) -> Result<Vec<Radix>> {
            let stages = reader.counts()?.into_iter();
            stages.map(|stages| Ok(Radix { stages, babies: reader.u32()? as usize })).collect()
        }
        fn gadget(reader: &mut Reader) -> Result<Gadget> {
            Ok(Gadget { special: reader.list()?, digits: reader.counts()? })
        }
        Ok(Self {
            argument_noise: f64::from_le_bytes(reader.array()?),
            input_magnitude: f64::from_le_bytes(reader.array()?),
            exponential_scale: f64::from_le_bytes(reader.array()?),
            degree: reader.u32()? as usize,
            top_level: reader.u32()? as usize,
            raised_bits: reader.u32()?,
            raised_special: u64::from_le_bytes(reader.array()?),
            to_coefficients: factors(reader)?,
            to_slots: factors(reader)?,
            wide_primes: reader.list()?,
            series_primes: reader.list()?,
            exponential_primes: reader.list()?,
            low: gadget(reader)?,
            wide: gadget(reader)?,
            high: gadget(reader)?,
        })
    }
}
