//! The noise that each operation adds.
//!
//! Every figure is the standard deviation of the real part of one slot, and is absolute: divide it
//! by the scale for the error of the value. Independent terms add in squares.
//!
//! [`rounding`] and [`key_switch`] are products of two Gaussians in each slot, so their tails are
//! those of a Laplace distribution: the largest of n samples is near ln(n) / √2 deviations.

use crate::ParameterSpec;
use crate::primes::log_product;

/// The standard deviation of each coefficient of an encryption error.
pub const SIGMA: f64 = 3.19;

fn degree(log_degree: u32) -> f64 {
    f64::from(log_degree).exp2()
}

/// The deviation in a slot of a polynomial with independent coefficients of this variance.
fn in_slot(log_degree: u32, coefficient_variance: f64) -> f64 {
    (degree(log_degree) / 2.0 * coefficient_variance).sqrt()
}

/// The error of an encryption, without the [`encoding`] of its message.
pub fn fresh(log_degree: u32) -> f64 {
    in_slot(log_degree, SIGMA * SIGMA)
}

/// The error of encoding a real value in every slot. All of it falls on the real part.
///
/// Values that repeat every 2^k slots have the smaller error `encoding(k + 1)`.
pub fn encoding(log_degree: u32) -> f64 {
    (degree(log_degree) / 12.0).sqrt()
}

/// The error of one rounded division of a ciphertext: by P, by primes of the chain, or by both.
pub fn rounding(log_degree: u32) -> f64 {
    in_slot(log_degree, (1.0 + degree(log_degree) * 2.0 / 3.0) / 12.0)
}

/// The error of one key switch at `level`, without the [`rounding`] of its division by P.
pub fn key_switch(spec: &ParameterSpec, level: usize) -> f64 {
    let log_p = log_product(&spec.special);
    let digit_variance: f64 = spec
        .digit_ranges(level)
        .map(|digit| (2.0 * (log_product(&spec.primes[digit]) - log_p)).exp2() / 12.0)
        .sum();
    in_slot(spec.log_degree, degree(spec.log_degree) * SIGMA * SIGMA * digit_variance)
}

/// The error that a bootstrap adds, at the scale of its results, beside its
/// [distortion](crate::BootstrapSpec::distortion). Zero for parameters without bootstrapping.
pub fn bootstrap(spec: &ParameterSpec) -> f64 {
    spec.bootstrap.as_ref().map_or(0.0, |bootstrap| crate::bootstrap::deviation(spec, bootstrap))
}
