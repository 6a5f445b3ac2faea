//! Reduction modulo 1 by sin(2πx) / 2π.
//!
//! A Chebyshev series gives e^(2πix / 2^r), and r squarings double its angle. Unlike the double
//! angle of a cosine, a complex square has no flat point at which noise is amplified.

use std::f64::consts::TAU;

use super::scales::{RANGE, Scales};
use crate::bootstrap::chebyshev::exponential_series;
use crate::embedding::Complex;
use crate::key_plan::Purpose;
use crate::parameters::sine::{SERIES_DEPTH, SineSpec};
use crate::{Ciphertext, Context, EvalKeys, Factor, Result};

pub(super) struct Sine {
    series: Vec<Complex>,
    corrected: bool,
    /// Of T1, T2, T4 and T8.
    basis_scales: [f64; SERIES_DEPTH],
    /// Of the operand of each squaring.
    power_scales: Vec<f64>,
}

/// Evaluates series on one ciphertext.
struct Basis<'a> {
    context: &'a Context,
    keys: &'a EvalKeys,
    /// T1, T2, T4 and T8, with their scales.
    powers: Vec<(Ciphertext, f64)>,
}

impl Basis<'_> {
    /// A series as a normal ciphertext of this level and scale.
    fn evaluate(&self, series: &[Complex], level: usize, scale: f64) -> Result<Ciphertext> {
        self.context.settle(
            self.keys,
            &self.sum(series, level + 1, scale * self.context.spec().primes[level + 1] as f64)?,
        )
    }

    /// A series as a sum of products that is not yet relinearised.
    fn sum(&self, series: &[Complex], level: usize, scale: f64) -> Result<Ciphertext> {
        let (context, half) = (self.context, series.len() / 2);
        let (power, power_scale) = &self.powers[half.ilog2() as usize];
        if let [constant, slope] = *series {
            let slope = context.constant(slope * scale / power_scale, level, false)?;
            let product = context.dots(&[power], &[vec![(0, Factor::Plain(&slope))]], level)?;
            return context.add_plain(
                &product[0],
                &context.constant(constant * scale, level, false)?,
                level,
            );
        }
        // T(half + j) = 2 · T(half) · T(j) − T(half − j)
        let (mut remainder, mut quotient) = (series[..half].to_vec(), series[half..].to_vec());
        for j in 1..half {
            remainder[half - j] -= quotient[j];
            quotient[j] *= 2.0;
        }
        let product =
            context.mul(power, &self.evaluate(&quotient, level, scale / power_scale)?, level)?;
        context.add(&product, &self.sum(&remainder, level, scale)?, level)
    }
}

impl Sine {
    pub fn new(spec: &SineSpec, scales: &Scales) -> Self {
        Self {
            series: exponential_series(
                TAU * RANGE / f64::from(spec.squarings).exp2(),
                1 << SERIES_DEPTH,
            ),
            corrected: spec.corrected,
            basis_scales: scales.basis,
            power_scales: scales.powers.clone(),
        }
    }

    /// Takes x / [`RANGE`] in each slot.
    pub fn apply(
        &self,
        context: &Context,
        keys: &EvalKeys,
        source: Ciphertext,
    ) -> Result<Ciphertext> {
        let square = |value: &Ciphertext| context.mul(value, value, value.level());
        let mut level = source.level() - SERIES_DEPTH;
        let mut basis = Basis { context, keys, powers: vec![(source, self.basis_scales[0])] };
        for (i, &next_scale) in self.basis_scales[1..].iter().enumerate() {
            let (power, scale) = &basis.powers[i];
            let twice = context.add(power, power, power.level())?;
            let product = context.mul(power, &twice, power.level())?;
            let doubled = context.add_scalar(&product, -scale * scale, power.level())?;
            basis.powers.push((context.settle(keys, &doubled)?, next_scale));
        }
        let mut power = basis.evaluate(&self.series, level, self.power_scales[0])?;
        for _ in 1..self.power_scales.len() {
            (power, level) = (context.settle(keys, &square(&power)?)?, level - 1);
        }

        // The real part of this is sin φ, or if corrected, 8·sin φ − sin 2φ.
        let last = context.relinearize(keys, &square(&power)?, level)?;
        let unit =
            context.constant(if self.corrected { Complex::I } else { -Complex::I }, level, true)?;
        let scale = self.power_scales[self.power_scales.len() - 1];
        let eight = context.constant(-8.0 * scale * Complex::I, level, false)?;
        let row = [(0, Factor::Plain(&unit)), (1, Factor::Plain(&eight))]
            [..1 + usize::from(self.corrected)]
            .to_vec();
        let turned = context.dots(&[&last, &power], &[row], level)?.remove(0);
        let conjugate = context.switch_once(keys, &turned, Purpose::Conjugate, level)?;
        context.settle(keys, &context.add(&turned, &conjugate, level)?)
    }
}
