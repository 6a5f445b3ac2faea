//! The bootstrap that gives a Fourier series of its sources. docs/bootstrapping.md derives it.
//!
//! 1. Move the slots into the coefficients, so that a period of the source is the modulus, and switch
//!    to a sparse secret.
//! 2. Read the residues as integers, which adds whole periods. They are small, so the first factor of
//!    the way back to slots needs no digits, and its keys also switch back to the dense secret.
//! 3. Take z = e^(iπx), which forgets the whole periods, and sum its powers.

pub(super) mod cost;
pub(super) mod exponential;
pub(super) mod noise;
pub(super) mod plan;
mod primes;
mod scales;
pub(super) mod series;
mod sums;

use super::matrix::Matrix;
use super::pair;
use crate::context::Cache;
use crate::embedding::Complex;
use crate::fourier::Stages;
use crate::key_plan::{Chain, Purpose};
use crate::parameters::periodic::{PRODUCT_MARGIN, PeriodicSpec, series_depth};
use crate::plaintext::round;
use crate::{Ciphertext, Context, Error, EvalKeys, Factor, Form, Result};
use exponential::Exponential;
use scales::{Route, ToSlots};
use series::Series;

/// The encoded transforms for one number of slots.
pub(super) struct Transforms {
    spec: PeriodicSpec,
    low: Context,
    raised: Context,
    to_coefficients: Vec<Matrix>,
    /// What a period is rounded to, under the sparse secret.
    period: f64,
    /// All factors but the last, whose scale depends on the level of the results and on the degree.
    to_slots: Vec<Matrix>,
    last: Stages,
    /// By the level of the results and the depth of the series.
    chains: Cache<(usize, usize), Result<Chains>>,
}

/// A [`Route`] with its tables.
struct Chains {
    wide: Context,
    last: Matrix,
    /// The high chain as cut to each level.
    high: Vec<Context>,
}

impl Transforms {
    pub fn new(context: &Context, periodic: &PeriodicSpec, log_slots: u32) -> Result<Self> {
        let spec = context.spec();
        let low = context.with_chain(Chain::Low, periodic.low_chain(spec));
        let raised = context.with_chain(Chain::Raised, periodic.raised_chain(spec));
        let wide = context.with_chain(Chain::Wide, periodic.wide_chain(spec));
        let encode = |chain: &Context, stages, scale| {
            Matrix::new(chain, stages, scale, chain.spec().max_level())
        };

        let factors = periodic.to_coefficients(spec.log_degree, log_slots);
        let to_coefficients = factors.iter().zip(scales::to_coefficients(spec, periodic));
        let to_coefficients = to_coefficients.enumerate().map(|(index, (stages, scale))| {
            Matrix::new(&low, stages, scale, periodic.low_level(index))
        });
        let (factors, scales) = (
            periodic.to_slots(spec.log_degree, log_slots),
            ToSlots::new(spec.log_degree, periodic),
        );
        let to_slots = (0..factors.len() - 1).map(|index| {
            encode(
                if index == 0 { &raised } else { &wide },
                &factors[index],
                scales.plaintexts[index],
            )
        });
        Ok(Self {
            spec: periodic.clone(),
            to_coefficients: to_coefficients.collect::<Result<_>>()?,
            to_slots: to_slots.collect::<Result<_>>()?,
            last: factors[factors.len() - 1].clone(),
            period: scales.period,
            chains: Cache::default(),
            low,
            raised,
        })
    }

    fn chains(&self, context: &Context, level: usize, degree: usize) -> Result<Chains> {
        let Route { wide, high, last_scale } =
            Route::new(context.spec(), &self.spec, level, degree);
        let cut = |level| context.with_chain(Chain::High, high.cut(level, PRODUCT_MARGIN));
        let wide = context.with_chain(Chain::Wide, wide);
        let last = Matrix::new(&wide, &self.last, last_scale, wide.spec().max_level())?;
        Ok(Chains { wide, last, high: (0..=high.max_level()).map(cut).collect() })
    }

    pub fn apply(
        &self,
        context: &Context,
        keys: &EvalKeys,
        sources: &[&Ciphertext],
        series: &[&Series],
    ) -> Result<Vec<Ciphertext>> {
        series.iter().try_for_each(|series| series.check(context))?;
        let (level, degree) = series[0].kind();
        let chains =
            self.chains.get((level, series_depth(degree)), || self.chains(context, level, degree));
        let chains = (*chains).as_ref().map_err(|error| Error::Parameters(error.to_string()))?;

        let raised = self.raise(&self.pack(keys, sources)?, chains.last.level());
        let halves = self.unpack(keys, chains, &raised, sources.len())?;
        let exponential = Exponential::with(self.spec.squarings());
        let (high, scales) = (&chains.high, exponential.scales(&self.spec));
        let results = context.map(halves.into_iter().zip(series), |(half, series)| {
            let argument = high[high.len() - 1].adopt(&chains.wide, &half);
            drop(half);
            series.apply(high, keys, exponential.apply(high, keys, &scales, &argument)?)
        });
        results.into_iter().collect()
    }

    /// A ciphertext modulo q0 and under the sparse secret, with the first source's slots in the high
    /// half of its coefficients and the second's in the low half.
    fn pack(&self, keys: &EvalKeys, sources: &[&Ciphertext]) -> Result<Ciphertext> {
        let (low, level) = (&self.low, PeriodicSpec::INPUT_LEVEL);
        let mut packed = match *sources {
            [imaginary, real] => pair(low, keys, real, imaginary)?,
            // The source's own imaginary parts go to the half that nothing reads.
            _ => {
                let unit = low.constant(2.0 * Complex::I, level, false)?;
                low.dots(sources, &[vec![(0, Factor::Plain(&unit))]], level)?.remove(0)
            }
        };
        for matrix in &self.to_coefficients {
            if packed.level() > matrix.level() {
                packed = low.reduce(&packed, level, 0)?;
            }
            packed = matrix.apply(low, keys, &packed, matrix.level())?;
        }
        let sparse = low.switch_once(keys, &packed, Purpose::ToSparse, 0)?;
        low.reduce(&sparse, 0, 0)
    }

    /// The same coefficients on the raised chain, rounded to few bits, which under the sparse secret
    /// adds little noise. The first part has the factor that the keys give the second.
    fn raise(&self, packed: &Ciphertext, level: usize) -> Ciphertext {
        let (raised, base) = (&self.raised, &*self.low.primes[0]);
        let (ratio, factor) = (self.period / base.value as f64, self.spec.raised_factor() as f64);
        let parts = raised.map(packed.limbs[0].iter().zip([factor, 1.0]), |(limb, factor)| {
            let mut part = raised.coefficients(base, limb, 1);
            part.iter_mut().for_each(|value| *value = round(*value * ratio) * factor);
            part
        });
        let limbs = raised.map(0..raised.positions(level, true), |position| {
            [0, 1].map(|part| raised.transformed(raised.modulus(level, position), &parts[part]))
        });
        Ciphertext::new(raised, level, Form::Extended, limbs)
    }

    /// i times each of `count` halves of the coefficients, in the slots of extended ciphertexts.
    fn unpack(
        &self,
        keys: &EvalKeys,
        chains: &Chains,
        raised: &Ciphertext,
        count: usize,
    ) -> Result<Vec<Ciphertext>> {
        let (wide, level) = (&chains.wide, raised.level());
        let first = self.to_slots[0].apply(&self.raised, keys, raised, level)?;
        let mut slots = self.raised.reduce(&first, 0, level)?;
        drop(first);
        for matrix in self.to_slots[1..].iter().chain([&chains.last]) {
            slots = matrix.apply(wide, keys, &slots, level)?;
        }
        let conjugate = wide.switch_once(keys, &slots, Purpose::Conjugate, level)?;
        let i = wide.constant(Complex::I, level, true)?;
        let rows = [[Factor::Scalar(1.0), Factor::Scalar(-1.0)], [Factor::Plain(&i); 2]];
        let rows = rows.map(|row| Vec::from_iter(row.into_iter().enumerate()));
        wide.dots(&[&slots, &conjugate], &rows[..count], level)
    }
}
