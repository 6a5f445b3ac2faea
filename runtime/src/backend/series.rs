//! The series of a periodic bootstrap, in the clear.

use std::f64::consts::{PI, TAU};

use rustfft::num_complex::Complex64;

/// a_0, a_1, b_1, a_2, b_2 and so on, each one period of one sample's slots.
pub(crate) type Coefficients = Vec<Vec<f64>>;

/// z = e^(iπx), whose modulus is off by `radial` periods.
pub(super) fn exponential(x: f64, radial: f64) -> Complex64 {
    Complex64::from_polar((TAU * radial).exp(), PI * x)
}

/// The real part of Σ (a_k − i·b_k)·z^k in each of `slots`, of which `stride` share their coefficients.
/// `z` holds one period.
pub(super) fn evaluate(
    coefficients: &Coefficients,
    z: &[Complex64],
    slots: usize,
    stride: usize,
) -> Vec<f64> {
    // Lengths are powers of two.
    let at = |values: &[f64], slot: usize| values[(slot >> stride.ilog2()) & (values.len() - 1)];
    let length = coefficients.iter().map(|values| values.len() * stride).fold(z.len(), usize::max);
    let mut sums = vec![Complex64::ZERO; length];
    for [cosines, sines] in coefficients[1..].as_chunks().0.iter().rev() {
        for (slot, (sum, z)) in sums.iter_mut().zip(z.iter().cycle()).enumerate() {
            *sum = (*sum + Complex64::new(at(cosines, slot), -at(sines, slot))) * z;
        }
    }
    let real = sums.iter().enumerate().map(|(slot, sum)| sum.re + at(&coefficients[0], slot));
    Vec::from_iter(real).repeat(slots / length)
}
