//! The choice of primes, factors and digits for a wanted noise.

use std::collections::BTreeSet;

use super::cost;
use super::exponential::Exponential;
use super::noise::{after_last_factor, raised_switch};
use super::primes::Primes;
use super::scales::{MINOR_SHARE, SHARE, ToSlots};
use super::sums::Sum;
use crate::deviation::rounding;
use crate::error::ensure;
use crate::fourier::Stages;
use crate::parameters::periodic::{
    ARGUMENT_NOISE, MOST_DEGREE, PRODUCT_MARGIN, PeriodicSpec, ROTATION_MARGIN, Radix, SQUARINGS,
    series_depth,
};
use crate::primes::log_product;
use crate::{Error, ParameterSpec, Result, Security};

/// The parts of the argument's deviation that the source's rounding and the polynomial may take.
const SOURCE_SHARE: f64 = 0.3;
const TRUNCATION_SHARE: f64 = 0.3;
/// The root mean square of sources that fill their period evenly.
const SOURCE_RMS: f64 = 0.6;
/// z^k is off by a factor of e^(k·error), so the deviation of z is held to a period over this times k.
const STEPS_PER_DEGREE: f64 = 32.0;
/// Below this, primes are too scarce to keep the powers of z at one scale.
const LEAST_EXPONENTIAL_SCALE: f64 = 2.4e6;
/// Of the base: what its second prime has if the first can spare it, and what the first has at least and at most.
const SECOND_BITS: f64 = 27.0;
const FIRST_BITS: [f64; 2] = [32.0, 45.0];
/// What the wide chain typically has above the high chain, with three factors.
const WIDE_EXCESS_BITS: f64 = 60.0;
const MOST_DIGITS: usize = 8;

const DEFAULT_KEY_BYTES: u64 = 220_000_000;
/// Keys are worth this many nanoseconds of each bootstrap per byte: 1 ms for 20 MB.
const NANOSECONDS_PER_KEY_BYTE: f64 = 0.05;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Plan {
    /// With the base as its chain.
    ring: ParameterSpec,
    limit: f64,
    pub key_bytes: u64,
    /// Without what depends on the user's chain.
    pub spec: PeriodicSpec,
}

/// One way to do a part of the bootstrap.
struct Candidate<T> {
    choice: T,
    /// Per residue.
    nanoseconds: f64,
    key_bytes: u64,
}

/// `stages` in `count` factors of about one size, the smallest first.
fn factors(stages: usize, count: usize, most_babies: usize) -> impl Iterator<Item = Radix> {
    (0..count).map(move |index| {
        let stages = (stages + index) / count;
        let diagonals = (2usize << stages) - 1;
        Radix { stages, babies: diagonals.div_ceil(diagonals.div_ceil(most_babies)) }
    })
}

impl Plan {
    pub fn new(
        log_degree: u32,
        security: Security,
        limit: u32,
        noise: f64,
        degree: usize,
    ) -> Result<Self> {
        ensure!(
            noise >= *ARGUMENT_NOISE.start(),
            Parameters,
            "a periodic bootstrap keeps its argument to 2^{} of the period at best, not 2^{:.1}; ask for less precision",
            ARGUMENT_NOISE.start().log2(),
            noise.log2()
        );
        ensure!(
            (1..=MOST_DEGREE).contains(&degree),
            Parameters,
            "the series of a periodic bootstrap has a degree from 1 to {MOST_DEGREE}, not {degree}"
        );
        let argument_noise = noise.min(*ARGUMENT_NOISE.end());
        let mut spec = PeriodicSpec {
            argument_noise,
            input_magnitude: (rounding(log_degree) / (2.0 * SOURCE_SHARE * argument_noise)).ceil(),
            degree,
            to_coefficients: factors(log_degree as usize - 1, 3, 8).collect(),
            ..PeriodicSpec::default()
        };
        let mut primes = Primes::avoiding(log_degree, Vec::new());
        let base = choose_high_primes(log_degree, &mut spec, &mut primes)
            .and_then(|()| choose_base(log_degree, &spec, &mut primes))
            .ok_or_else(|| {
                Error::Parameters(format!(
                    "ring degree 2^{log_degree} lacks the primes of a bootstrap"
                ))
            })?;
        let (special, digits) = (Vec::new(), Vec::new());
        let ring =
            ParameterSpec { log_degree, primes: base, special, digits, security, bootstrap: None };
        Ok(Self { ring, limit: limit.into(), key_bytes: DEFAULT_KEY_BYTES, spec })
    }

    pub fn base(&self) -> &[u64] {
        &self.ring.primes
    }

    pub fn taken(&self) -> Vec<u64> {
        [self.base(), &self.spec.series_primes, &self.spec.exponential_primes].concat()
    }

    pub fn modulus_bits_left(&self) -> f64 {
        self.limit * 0.8 - WIDE_EXCESS_BITS - log_product(&self.taken())
    }

    /// The fastest way with this chain, if any fits.
    pub fn complete(&self, chain: &[u64]) -> Option<PeriodicSpec> {
        let (log_degree, ring) = (self.ring.log_degree, self.ring.chain(chain.to_vec(), &[], &[]));
        let high_primes = [chain, &self.spec.series_primes, &self.spec.exponential_primes].concat();
        let mut spec = PeriodicSpec { top_level: chain.len() - 1, ..self.spec.clone() };
        let (mut primes, mut estimates) =
            (Primes::avoiding(log_degree, high_primes.clone()), Primes::estimates(log_degree));

        let low = (1..=2).filter_map(|digits| {
            spec.low = estimates.gadget(self.base(), digits, ROTATION_MARGIN)?;
            let (low, factors) =
                (spec.low_chain(&ring), spec.to_coefficients(log_degree, log_degree - 1));
            let key_bytes = factors.iter().enumerate().map(|(index, stages)| {
                stages.steps().count() as u64 * low.key_bytes(spec.low_level(index))
            });
            let key_bytes = key_bytes.sum::<u64>()
                + low.key_bytes(0)
                + low.key_bytes(PeriodicSpec::INPUT_LEVEL);
            self.fitting(&low, digits, cost::to_coefficients(&spec, &low, &factors), key_bytes)
        });
        let low = self.best(low, u64::MAX)?;
        spec.low = primes.gadget(self.base(), low.choice, ROTATION_MARGIN)?;

        let high = (1..=MOST_DIGITS).filter_map(|digits| {
            spec.high = estimates.gadget(&high_primes, digits, PRODUCT_MARGIN)?;
            let high = spec.high_chain(&ring, spec.top_level, spec.degree);
            let key_bytes = high.key_bytes(high.max_level()) + high.key_bytes(chain.len());
            self.fitting(
                &high,
                digits,
                cost::evaluation(&high, spec.top_level, spec.degree),
                key_bytes,
            )
        });
        let high = self.best(high, u64::MAX)?;
        spec.high = primes.gadget(&high_primes, high.choice, PRODUCT_MARGIN)?;

        let high_bits = log_product(&high_primes);
        let mut candidate = |choice: (Vec<Radix>, usize)| {
            choose_wide(log_degree, &mut spec, &choice, high_bits, &mut estimates)?;
            let (raised, wide) = (spec.raised_chain(&ring), spec.wide_chain(&ring));
            let (factors, top) = (spec.to_slots(log_degree, log_degree - 1), wide.max_level());
            let key_bytes = factors[0].radix() as u64 * raised.key_bytes(top)
                + (factors[1..].iter().flat_map(Stages::steps).count() as u64 + 1)
                    * wide.key_bytes(top);
            self.fitting(&wide, choice, cost::to_slots(&wide, &factors), key_bytes)
        };
        // More digits than the table needs make larger keys, and are hardly faster.
        let fewest = ((high_bits / (self.limit - high_bits)).ceil() as usize).max(1);
        let wide = transforms_to_slots(log_degree as usize - 1).into_iter().flat_map(|to_slots| {
            let candidates =
                (fewest..=MOST_DIGITS).filter_map(|digits| candidate((to_slots.clone(), digits)));
            Vec::from_iter(candidates.take(2))
        });
        let wide =
            self.best(wide, self.key_bytes.saturating_sub(low.key_bytes + high.key_bytes))?;
        choose_wide(log_degree, &mut spec, &wide.choice, high_bits, &mut primes)?;
        (spec.log_qp(&ring) <= self.limit).then_some(spec)
    }

    /// A candidate, if its chain is within the table with a bit to spare for the real primes.
    fn fitting<T>(
        &self,
        chain: &ParameterSpec,
        choice: T,
        nanoseconds: f64,
        key_bytes: u64,
    ) -> Option<Candidate<T>> {
        (chain.log_qp() + 2.0 <= self.limit).then_some(Candidate { choice, nanoseconds, key_bytes })
    }

    /// The cheapest whose keys fit, or else the one whose keys are smallest.
    fn best<T>(
        &self,
        candidates: impl Iterator<Item = Candidate<T>>,
        most_bytes: u64,
    ) -> Option<Candidate<T>> {
        let rank = |it: &Candidate<T>| {
            let price = it.nanoseconds * self.ring.degree() as f64
                + it.key_bytes as f64 * NANOSECONDS_PER_KEY_BYTE;
            (it.key_bytes.max(most_bytes), price as u64)
        };
        candidates.min_by_key(rank)
    }
}

/// The ways to factor the transform to slots. The first factor has no giant steps.
fn transforms_to_slots(stages: usize) -> BTreeSet<Vec<Radix>> {
    let mut ways = BTreeSet::new();
    for first in 3..=5.min(stages - 1) {
        let (first, rest) = (Radix { stages: first, babies: 1 << first }, stages - first);
        for count in rest.div_ceil(5)..=rest.min(5) {
            // Some of the smaller factors take the next larger number of baby steps.
            for (fewer, more) in [(3, 4), (4, 8), (5, 8), (8, 16)] {
                for larger in 0..=count {
                    let others = factors(rest, count, more)
                        .take(larger)
                        .chain(factors(rest, count, fewer).skip(larger));
                    ways.insert([first].into_iter().chain(others).collect());
                }
            }
        }
    }
    ways
}

fn choose_high_primes(log_degree: u32, spec: &mut PeriodicSpec, primes: &mut Primes) -> Option<()> {
    let noise = spec.argument_noise.min(1.0 / (STEPS_PER_DEGREE * spec.degree as f64));
    let exponential = SQUARINGS
        .map(Exponential::with)
        .find(|it| it.truncation <= TRUNCATION_SHARE * spec.argument_noise)?;
    let sensitivities = exponential.sensitivities();
    let least = |index: usize| sensitivities[index] * rounding(log_degree) / (SHARE * noise);
    let last = sensitivities.len() - 1;
    spec.exponential_scale = least(last).max(LEAST_EXPONENTIAL_SCALE);

    let mut power = spec.exponential_scale;
    for _ in 1..series_depth(spec.degree) {
        let prime = primes.at_most(power * power / spec.exponential_scale)?;
        power *= power / prime as f64;
        spec.series_primes.insert(0, prime);
    }
    // The roundings of the inner sums then add half the variance of the result's own.
    let sums = Sum::of_series(spec.degree).all().len() as f64;
    spec.series_primes
        .insert(0, primes.at_least(spec.exponential_scale * (8.0 * (sums - 1.0)).sqrt())?);

    let mut scale = spec.exponential_scale;
    for index in (1..=last).rev() {
        let prime = primes
            .at_least((least(index - 1) / exponential.operand_scale(index, scale)).powi(2))?;
        scale = exponential.operand_scale(index, scale * prime as f64);
        spec.exponential_primes.push(prime);
    }
    Some(())
}

/// Two primes that hold a period of the source times the scales of the transform to coefficients.
fn choose_base(log_degree: u32, spec: &PeriodicSpec, primes: &mut Primes) -> Option<Vec<u64>> {
    let scale = |stages: &Stages| {
        stages.rounding_error() * SOURCE_RMS / 2f64.sqrt() / (SHARE * spec.argument_noise)
    };
    let factors = spec.to_coefficients(log_degree, log_degree - 1);
    let whole = 4.0 * spec.input_magnitude * factors.iter().map(scale).product::<f64>();
    // The first must also bear a rounding before the last factor.
    let last = &factors[factors.len() - 1];
    let least = after_last_factor(log_degree, last, scale(last)) * rounding(log_degree)
        / (2.0 * MINOR_SHARE * spec.argument_noise);
    let first = (whole.log2() - SECOND_BITS).clamp(FIRST_BITS[0], FIRST_BITS[1]).exp2();
    let first = primes.at_most(first.max(least))?;
    Some(vec![first, primes.at_least(whole / first as f64)?])
}

fn choose_wide(
    log_degree: u32,
    spec: &mut PeriodicSpec,
    (to_slots, digits): &(Vec<Radix>, usize),
    high_bits: f64,
    primes: &mut Primes,
) -> Option<()> {
    let noise = spec.argument_noise;
    spec.to_slots.clone_from(to_slots);
    spec.raised_bits = (raised_switch(log_degree) / (MINOR_SHARE * noise)).log2().ceil() as u32;
    // The special prime takes from the first factor's result all the scale that the second can spare.
    spec.raised_special = 1;
    let least = 1.2 * rounding(log_degree) / (SHARE * noise);
    spec.raised_special = primes.at_most(ToSlots::new(log_degree, spec).results[0] / least)?;
    spec.wide_primes =
        primes.fill_evenly(high_bits + ToSlots::new(log_degree, spec).excess_bits(spec))?;
    spec.wide = primes.gadget(&spec.wide_primes, *digits, ROTATION_MARGIN)?;
    Some(())
}
