//! The scales within the transforms. The message is t = x/2, in periods.

use super::exponential::Exponential;
use crate::ParameterSpec;
use crate::deviation::wrap_deviation;
use crate::fourier::Stages;
use crate::parameters::periodic::{PeriodicSpec, ROTATION_MARGIN};
use crate::primes::log_product;

/// The part of the argument's deviation that each step takes whose precision costs modulus. There are
/// about twenty-two, beside the source's rounding and the exponential's polynomial.
pub(super) const SHARE: f64 = 0.19;
/// The part of each step whose precision is free.
pub(super) const MINOR_SHARE: f64 = 0.05;

/// The root mean square of the complex values that the transform to slots carries.
pub(super) fn raised_rms() -> f64 {
    wrap_deviation() * 2f64.sqrt()
}

/// The scales of the plaintexts of the transform to coefficients, after which a period is the base.
pub(super) fn to_coefficients(spec: &ParameterSpec, periodic: &PeriodicSpec) -> Vec<f64> {
    let factors = periodic.to_coefficients(spec.log_degree, spec.log_degree - 1);
    let errors = Vec::from_iter(factors.iter().map(Stages::rounding_error));
    // A period is twice the magnitude, and pairing the sources doubles them.
    let base: f64 = spec.primes_at(PeriodicSpec::INPUT_LEVEL).iter().map(|&q| q as f64).product();
    let product = base / (4.0 * periodic.input_magnitude) / errors.iter().product::<f64>();
    errors.iter().map(|error| error * product.powf(1.0 / errors.len() as f64)).collect()
}

/// The transform to slots, where the wide chain is no larger than it has to be.
pub(super) struct ToSlots {
    /// What a period is rounded to, under the sparse secret.
    pub period: f64,
    /// The scale of each factor's plaintexts.
    pub plaintexts: Vec<f64>,
    /// The scale of each factor's result, in the sense of a unitary transform.
    pub results: Vec<f64>,
}

impl ToSlots {
    pub fn new(log_degree: u32, periodic: &PeriodicSpec) -> Self {
        let noise = periodic.argument_noise;
        let period = wrap_deviation() / (MINOR_SHARE * noise);
        let mut scale =
            period * periodic.raised_factor() as f64 * f64::from(log_degree - 1).exp2().sqrt()
                / periodic.raised_special as f64;
        let (mut plaintexts, mut results) = (Vec::new(), Vec::new());
        for (index, stages) in periodic.to_slots(log_degree, log_degree - 1).iter().enumerate() {
            let share = if index == 0 { MINOR_SHARE } else { SHARE };
            plaintexts.push(stages.rounding_error() * raised_rms() / (share * noise));
            scale *= plaintexts[index] * (stages.radix() as f64).sqrt();
            results.push(scale);
        }
        Self { period, plaintexts, results }
    }

    /// The bits by which the wide chain must exceed the high chain, so that moving between them
    /// leaves the scale that the exponential starts with.
    pub fn excess_bits(&self, periodic: &PeriodicSpec) -> f64 {
        let start = Exponential::with(periodic.squarings()).scales(periodic)[0];
        (2.0 * self.results[self.results.len() - 1] / start).log2()
    }
}

/// The chains after the raise for one level of results and one degree.
pub(super) struct Route {
    pub wide: ParameterSpec,
    pub high: ParameterSpec,
    /// The scale of the last factor's plaintexts, which takes up what the wide chain has to spare.
    pub last_scale: f64,
}

impl Route {
    pub fn new(spec: &ParameterSpec, periodic: &PeriodicSpec, level: usize, degree: usize) -> Self {
        let (high, wide) = (periodic.high_chain(spec, level, degree), periodic.wide_chain(spec));
        let scales = ToSlots::new(spec.log_degree, periodic);
        let bits = log_product(&high.primes) + scales.excess_bits(periodic);
        let top =
            (0..wide.max_level()).find(|&top| wide.log_q(top) >= bits).unwrap_or(wide.max_level());
        let last_scale =
            scales.plaintexts[scales.plaintexts.len() - 1] * (wide.log_q(top) - bits).exp2();
        Self { wide: wide.cut(top, ROTATION_MARGIN), high, last_scale }
    }
}
