//! The noise of the primitive operations, which [`crate::noise`] describes.

use crate::ParameterSpec;
use crate::primes::log_product;
use crate::security::SPARSE_WEIGHT;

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
    let digits = spec.digit_ranges(level);
    switch_of_digits(spec, digits.map(|digit| (log_product(&spec.primes[digit]), 1)))
}

/// The same from the bits of each digit, and how many errors its key has added up.
pub(crate) fn switch_of_digits(
    spec: &ParameterSpec,
    digits: impl Iterator<Item = (f64, usize)>,
) -> f64 {
    let log_p = log_product(&spec.special);
    let digit_variance: f64 =
        digits.map(|(bits, errors)| errors as f64 * (2.0 * (bits - log_p)).exp2() / 12.0).sum();
    in_slot(spec.log_degree, degree(spec.log_degree) * SIGMA * SIGMA * digit_variance)
}

/// The deviation of the multiple of q0 that raising the modulus adds to a coefficient.
pub(crate) fn wrap_deviation() -> f64 {
    ((SPARSE_WEIGHT + 1) as f64 / 12.0).sqrt()
}

/// The deviation of a coefficient whose slots have this one.
pub(crate) fn in_coefficient(log_degree: u32, in_slot: f64) -> f64 {
    in_slot / f64::from(log_degree - 1).exp2().sqrt()
}
