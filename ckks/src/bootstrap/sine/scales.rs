//! The scale of every step of a bootstrap, which its primes fix, and the noise that results.

use std::f64::consts::TAU;

use crate::ParameterSpec;
use crate::deviation::{self, in_coefficient, wrap_deviation};
use crate::fourier::Stages;
use crate::parameters::sine::{Factorization, SERIES_DEPTH, SineSpec, TRANSFORM_DEPTH};

/// The sine holds up to this many times q0: |I| ≤ 12, and a message.
pub(crate) const RANGE: f64 = 12.125;
/// How much larger than its result the steps within the transform to slots are, to drown their rounding.
pub(super) const HEADROOM: f64 = 16.0;

pub(super) struct Scales {
    /// Of the plaintexts of each factor.
    pub to_coefficients: [f64; 2],
    pub to_slots: [f64; TRANSFORM_DEPTH],
    /// Of T1, T2, T4 and T8.
    pub basis: [f64; SERIES_DEPTH],
    /// Of the operand of each squaring.
    pub powers: Vec<f64>,
}

/// The error in x that noise of 1 on every step of the series and of the squarings would leave.
pub(super) fn sensitivities(squarings: u32) -> [f64; 2] {
    let per_radian = f64::from(squarings).exp2() / TAU;
    let amplitude = RANGE / per_radian;
    // x itself, T2, T4, and the seven partial sums.
    let series = [
        RANGE,
        RANGE * amplitude / 4.0,
        per_radian * amplitude.powi(4) / 400.0,
        per_radian * 7f64.sqrt(),
    ];
    [series.into_iter().fold(0.0, f64::hypot), per_radian]
}

/// The largest error in x of the truncated series: its first missing term, 2·J16.
pub(super) fn series_error(squarings: u32) -> f64 {
    let per_radian = f64::from(squarings).exp2() / TAU;
    let bessel: f64 =
        (1..=1 << SERIES_DEPTH).map(|k| RANGE / per_radian / 2.0 / f64::from(k)).product();
    2.0 * bessel * per_radian
}

/// The scales of the last factor's plaintexts and of those before, over their primes.
pub(super) fn to_slots_ratios(
    factors: &Factorization,
    log_degree: u32,
    base: f64,
    result: f64,
) -> [f64; TRANSFORM_DEPTH] {
    // The trace, the transform and the sum with the conjugate multiply by the degree.
    let whole = result / (RANGE * base * f64::from(log_degree).exp2());
    let [_, second, third] =
        factors.to_slots.each_ref().map(|stages| 1.0 / (stages.radix() as f64).sqrt());
    [whole / (second * third / HEADROOM), second, third / HEADROOM]
}

impl Scales {
    pub fn new(spec: &ParameterSpec, bootstrap: &SineSpec, factors: &Factorization) -> Self {
        let base: f64 =
            spec.primes[..=bootstrap.input_level].iter().map(|&prime| prime as f64).product();
        // The sum with the conjugate doubles the input.
        let product = base / (bootstrap.ratio * 2.0 * bootstrap.input_magnitude);
        let errors = factors.to_coefficients.each_ref().map(Stages::rounding_error);
        let to_coefficients =
            errors.map(|error| error * (product / (errors[0] * errors[1])).sqrt());

        let primes = Vec::from_iter(bootstrap.primes.iter().rev().map(|&prime| prime as f64));
        let (transform, rest) = primes.split_at(TRANSFORM_DEPTH);
        let mut basis = [rest[0]; SERIES_DEPTH];
        for i in 1..SERIES_DEPTH {
            basis[i] = basis[i - 1] * basis[i - 1] / rest[i - 1];
        }
        let ratios = to_slots_ratios(factors, spec.log_degree, spec.primes[0] as f64, basis[0]);

        let mut scale = bootstrap.last_scale();
        let mut powers = Vec::new();
        for prime in rest[SERIES_DEPTH..].iter().rev() {
            scale = (scale * prime).sqrt();
            powers.insert(0, scale);
        }
        Self {
            to_coefficients,
            to_slots: std::array::from_fn(|i| ratios[i] * transform[i]),
            basis,
            powers,
        }
    }
}

/// The deviation that a bootstrap adds to values near the largest, at the scale of its results.
pub(crate) fn result_deviation(spec: &ParameterSpec, bootstrap: &SineSpec) -> f64 {
    let log_degree = spec.log_degree;
    let factors = SineSpec::factors(log_degree, log_degree - 1);
    let (scales, rounding) =
        (Scales::new(spec, bootstrap, &factors), deviation::rounding(log_degree));
    let (low, high) = (bootstrap.low_chain(spec), bootstrap.high_chain(spec, spec.max_level()));
    let diagonals = |stages: &[Stages], scales: &[f64]| {
        stages
            .iter()
            .zip(scales)
            .map(|(stages, scale)| stages.rounding_error() / scale)
            .fold(0.0, f64::hypot)
    };

    let low_switch = deviation::key_switch(&low, bootstrap.input_level);
    let of_values = [
        rounding.hypot(low_switch * 2f64.sqrt()) / (2.0 * bootstrap.input_magnitude),
        diagonals(&factors.to_coefficients, &scales.to_coefficients),
    ];
    let switches = deviation::key_switch(&low, 0)
        .hypot(deviation::key_switch(&high, high.max_level()) * 2f64.sqrt());
    let [series, per_radian] = sensitivities(bootstrap.squarings);
    let squarings =
        scales.powers.iter().zip(0..).map(|(scale, i)| per_radian / f64::from(i).exp2() / scale);
    let of_x = [
        in_coefficient(log_degree, switches.hypot(rounding * 2f64.sqrt())) / spec.primes[0] as f64,
        diagonals(&factors.to_slots, &scales.to_slots) * wrap_deviation() * 2f64.sqrt(),
        series * rounding / scales.basis[0],
        squarings.fold(0.0, f64::hypot) * rounding,
        series_error(bootstrap.squarings) / 2.0,
    ];
    let relative = of_values
        .into_iter()
        .chain(of_x.map(|error| error * bootstrap.ratio))
        .fold(0.0, f64::hypot);
    (relative * bootstrap.output_magnitude).hypot(rounding)
}
