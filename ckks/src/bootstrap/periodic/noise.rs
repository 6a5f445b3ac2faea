//! The noise of a periodic bootstrap.

use super::exponential::Exponential;
use super::scales::{self, Route, ToSlots, raised_rms};
use super::sums::Sum;
use crate::ParameterSpec;
use crate::deviation::{SIGMA, encoding, in_coefficient, key_switch, rounding, wrap_deviation};
use crate::fourier::Stages;
use crate::parameters::periodic::PeriodicSpec;

/// What the roundings of the higher powers of z add to the variance of z's own: z^k acts as 1/k of it.
const POWERS_VARIANCE: f64 = 0.5;

/// Standard deviations. With D = 2π·Σ k·c_k·z^k, the first two reach a result times Im D and Re D.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PeriodicNoise {
    /// Of the argument, over the period, without the noise that the source came with.
    pub argument: f64,
    /// Of |z|, over 2π.
    pub radial: f64,
    /// Of a result, times its scale.
    pub result: f64,
}

/// The deviation of a switch from the sparse secret over the message, times the keys' factor.
pub(super) fn raised_switch(log_degree: u32) -> f64 {
    SIGMA * (f64::from(log_degree).exp2() / 12.0).sqrt()
}

/// What noise of 1 in the slots becomes in a coefficient, through the last factor to coefficients.
pub(super) fn after_last_factor(log_degree: u32, stages: &Stages, scale: f64) -> f64 {
    in_coefficient(log_degree, scale * (stages.radix() as f64).sqrt())
}

fn norm(deviations: impl IntoIterator<Item = f64>) -> f64 {
    deviations.into_iter().fold(0.0, f64::hypot)
}

impl PeriodicNoise {
    pub(crate) fn new(spec: &ParameterSpec, periodic: &PeriodicSpec, source_rms: f64) -> Self {
        let (rounding, exponential) =
            (rounding(spec.log_degree), Exponential::with(periodic.squarings()));
        let steps = exponential.sensitivities().into_iter().zip(exponential.scales(periodic));
        let steps =
            Vec::from_iter(steps.map(|(sensitivity, scale)| sensitivity * rounding / scale));
        let radial = (steps[steps.len() - 1] * POWERS_VARIANCE.sqrt()).hypot(norm(steps));
        let transforms = [to_coefficients(spec, periodic, source_rms), to_slots(spec, periodic)];

        // Each sum ends in one rounding, and has the error of its coefficients.
        let root = Sum::of_series(periodic.degree);
        let (sums, powers) = root.scales(periodic);
        let of_inner = |&(sum, scale): &(&Sum, f64)| {
            let primes = &periodic.series_primes;
            rounding * primes[primes.len() - 1 - sum.depth] as f64 / scale
        };
        let of_coefficients = |&(sum, scale): &(&Sum, f64)| {
            norm(sum.powers.iter().map(|k| powers[k])) * encoding(spec.log_degree - 1) / scale
        };
        let inner = sums[1..].iter().map(of_inner).chain(sums.iter().map(of_coefficients));
        Self {
            argument: norm([radial, exponential.truncation, norm(transforms)]),
            radial,
            result: rounding.hypot(norm(inner)),
        }
    }
}

/// For two sources, which is the worse case.
fn to_coefficients(spec: &ParameterSpec, periodic: &PeriodicSpec, source_rms: f64) -> f64 {
    let (log_degree, low) = (spec.log_degree, periodic.low_chain(spec));
    let factors = periodic.to_coefficients(log_degree, log_degree - 1);
    let (scales, last) = (scales::to_coefficients(spec, periodic), factors.len() - 1);
    let growth = after_last_factor(log_degree, &factors[last], scales[last]);
    let diagonals = factors.iter().zip(scales);
    let switches = key_switch(&low, PeriodicSpec::INPUT_LEVEL) * 2f64.sqrt();
    norm([
        rounding(log_degree).hypot(switches) / (4.0 * periodic.input_magnitude),
        norm(diagonals.map(|(stages, scale)| stages.rounding_error() / scale)) * source_rms
            / 2f64.sqrt(),
        growth * rounding(log_degree).hypot(key_switch(&low, 0)) / low.primes[0] as f64,
    ])
}

fn to_slots(spec: &ParameterSpec, periodic: &PeriodicSpec) -> f64 {
    let (log_degree, mut scales) = (spec.log_degree, ToSlots::new(spec.log_degree, periodic));
    let route = Route::new(spec, periodic, periodic.top_level, periodic.degree);
    let last = scales.plaintexts.len() - 1;
    scales.plaintexts[last] = scales.plaintexts[last].min(route.last_scale);
    let factors = periodic.to_slots(log_degree, log_degree - 1);
    let diagonals = factors.iter().zip(&scales.plaintexts);
    // Later factors work at far larger scales than the second.
    let second = rounding(log_degree).hypot(key_switch(&route.wide, route.wide.max_level()));
    norm([
        wrap_deviation() / scales.period,
        raised_switch(log_degree) / periodic.raised_factor() as f64,
        norm(diagonals.map(|(stages, scale)| stages.rounding_error() / scale)) * raised_rms(),
        second / scales.results[0],
    ])
}
