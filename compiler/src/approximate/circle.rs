//! Weighted least squares by e^(ikθ), at equally spaced nodes of a circle.
//!
//! Both bases come to this, since T_k(cos θ) = cos kθ. The normal equations form a Toeplitz matrix
//! of the weights' Fourier coefficients, which Levinson's recursion solves in quadratic time.

use std::sync::{Arc, LazyLock};

use rustfft::Fft;
use rustfft::num_complex::Complex64;
use slotwise_ckks::scalar_fft;

pub(super) const MOST_NODES: usize = 2048;

/// By the logarithm of the size.
static TRANSFORMS: LazyLock<Vec<Arc<dyn Fft<f64>>>> =
    LazyLock::new(|| (0..=MOST_NODES.ilog2()).map(|bits| scalar_fft(1 << bits)).collect());

/// What each node adds to the squared error Σ weight·(series − target)².
pub(super) struct Circle {
    /// The weights as real parts, and their products with the targets as imaginary parts.
    nodes: Vec<Complex64>,
}

/// The best series, Σ c_k·e^(ikθ) over k from −d to d.
pub(super) struct Solution {
    /// c_0 to c_d. The others are their conjugates.
    pub coefficients: Vec<Complex64>,
    /// How much less its squared error is than that of zero.
    pub gain: f64,
}

impl Circle {
    /// `nodes` is a power of two, and node j lies at θ = 2πj / `nodes`.
    pub fn new(nodes: usize) -> Circle {
        Circle { nodes: vec![Complex64::ZERO; nodes] }
    }

    /// `node` may be any number of turns away. `pull` is the weight times the target.
    pub fn add(&mut self, node: isize, weight: f64, pull: f64) {
        let mask = self.nodes.len() - 1;
        self.nodes[node as usize & mask] += Complex64::new(weight, pull);
    }

    /// `ridge` weighs the coefficients' own squares.
    pub fn solve(mut self, degree: usize, ridge: f64) -> Solution {
        let len = self.nodes.len();
        // The two share a transform, so the rounding of the larger must not swamp the smaller.
        let total = |of: fn(&Complex64) -> f64| self.nodes.iter().map(|x| of(x).abs()).sum::<f64>();
        let unit = Some(total(|x| x.im) / total(|x| x.re)).filter(|u| u.is_normal()).unwrap_or(1.0);
        self.nodes.iter_mut().for_each(|node| node.im /= unit);
        TRANSFORMS[len.ilog2() as usize].process(&mut self.nodes);
        let pair = |k: usize| (self.nodes[k % len], self.nodes[(len - k % len) % len].conj());
        let mut moments = Vec::from_iter((0..=2 * degree).map(pair).map(|(a, b)| (a + b) / 2.0));
        moments[0] += ridge;
        let pulls = (len - degree..=len + degree).map(pair);
        let pulls = Vec::from_iter(pulls.map(|(a, b)| (a - b) * Complex64::new(0.0, -unit / 2.0)));
        let solution = levinson(&moments, &pulls);
        let gain = solution.iter().zip(&pulls).map(|(c, pull)| (c.conj() * pull).re).sum();
        let mean = |k: usize| (solution[degree + k] + solution[degree - k].conj()) / 2.0;
        Solution { coefficients: (0..=degree).map(mean).collect(), gain }
    }
}

/// Solves a positive definite Hermitian Toeplitz system, given its first column.
fn levinson(column: &[Complex64], right: &[Complex64]) -> Vec<Complex64> {
    // The leading block takes `forward` to `pivot` times the first unit vector.
    let (mut forward, mut pivot) = (vec![Complex64::ONE], column[0].re);
    let (mut solution, mut backward) = (vec![right[0] / pivot], Vec::new());
    for size in 1..column.len() {
        let last_row = |x: &[Complex64]| -> Complex64 {
            column[1..=size].iter().rev().zip(x).map(|(entry, x)| entry * x).sum()
        };
        let (reflection, rest) = (-last_row(&forward) / pivot, right[size] - last_row(&solution));
        backward.clear();
        backward.extend(forward.iter().rev().map(Complex64::conj));
        forward.push(Complex64::ZERO);
        forward[1..].iter_mut().zip(&backward).for_each(|(f, b)| *f += reflection * b);
        pivot *= 1.0 - reflection.norm_sqr();
        solution.push(Complex64::ZERO);
        let step = rest / pivot;
        solution.iter_mut().zip(forward.iter().rev()).for_each(|(x, f)| *x += step * f.conj());
    }
    solution
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_series_is_found_under_any_weights() {
        let mut circle = Circle::new(64);
        for node in -40..24 {
            let angle = std::f64::consts::TAU * node as f64 / 64.0;
            let weight = (3.0 * angle.sin()).exp();
            circle.add(
                node,
                weight,
                weight * (5.0 + 2.0 * angle.cos() - 6.0 * (3.0 * angle).sin()),
            );
        }
        let expected = [(5.0, 0.0), (1.0, 0.0), (0.0, 0.0), (0.0, 3.0), (0.0, 0.0)];
        for (got, (re, im)) in circle.solve(4, 0.0).coefficients.into_iter().zip(expected) {
            assert!((got - Complex64::new(re, im)).norm() < 1e-10, "{got} for {re} + {im}i");
        }
    }
}
