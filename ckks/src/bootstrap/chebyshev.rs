//! The series that both kinds of bootstrap start their exponential with.

use std::f64::consts::PI;

use crate::embedding::Complex;

/// The Chebyshev series of e^(i · amplitude · y).
pub(super) fn exponential_series(amplitude: f64, terms: usize) -> Vec<Complex> {
    const NODES: usize = 64;
    let coefficient = |k: usize| {
        let angles = (0..NODES).map(|node| PI * (node as f64 + 0.5) / NODES as f64);
        let sum: Complex = angles
            .map(|angle| Complex::cis(amplitude * angle.cos()) * (k as f64 * angle).cos())
            .sum();
        sum * if k == 0 { 1.0 } else { 2.0 } / NODES as f64
    };
    (0..terms).map(coefficient).collect()
}
