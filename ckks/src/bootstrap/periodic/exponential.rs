//! z = e^(2πv) for an imaginary v, which forgets the whole periods that raising the modulus added.
//!
//! A polynomial of degree 8 gives the 2^r-th root of z, and r squarings follow. As a nest of squares
//! the polynomial takes three relinearisations, and its numbers are real:
//!
//! u1 = v² + a·v + b, u2 = u1² + c·v + d, u3 = u2² + u1·(e·v + f) + g·v + h

use std::f64::consts::TAU;
use std::sync::LazyLock;

use crate::bootstrap::chebyshev::exponential_series;
use crate::deviation::wrap_deviation;
use crate::embedding::Complex;
use crate::parameters::periodic::{POLYNOMIAL_DEPTH, PeriodicSpec, SQUARINGS};
use crate::{Ciphertext, Context, EvalKeys, Factor, Result};

/// The polynomial holds for |v| up to this many periods.
pub(crate) const RANGE: f64 = 13.0;
const DEGREE: usize = 1 << POLYNOMIAL_DEPTH;

/// The slope and the constant of a term that is linear in v.
type Line = [f64; 2];

pub(super) struct Exponential {
    squarings: usize,
    /// The root of z is u3 times this.
    leading: f64,
    /// Those of u1, u2 and u3.
    lines: [Line; POLYNOMIAL_DEPTH],
    /// What multiplies u1 in u3.
    quotient: Line,
    /// The deviation of the polynomial's error, in periods.
    pub truncation: f64,
}

/// The coefficients of the powers of v, from those of the Chebyshev polynomials of v / (i·RANGE).
fn monomials(series: &[Complex]) -> [f64; DEGREE + 1] {
    let mut sums = [Complex::ZERO; DEGREE + 1];
    // T(−1) is T(1).
    let [mut before, mut current] = [1, 0].map(|k| std::array::from_fn(|i| f64::from(i == k)));
    for coefficient in series {
        sums.iter_mut().zip(current).for_each(|(sum, term)| *sum += coefficient * term);
        let next: [f64; DEGREE + 1] = std::array::from_fn(|i| {
            i.checked_sub(1).map_or(0.0, |below| 2.0 * current[below]) - before[i]
        });
        (before, current) = (current, next);
    }
    std::array::from_fn(|k| (sums[k] / (Complex::I * RANGE).powi(k as i32)).re)
}

impl Exponential {
    pub fn with(squarings: usize) -> &'static Self {
        static ALL: LazyLock<Vec<Exponential>> =
            LazyLock::new(|| SQUARINGS.map(Exponential::new).collect());
        &ALL[squarings - SQUARINGS.start()]
    }

    fn new(squarings: usize) -> Self {
        let angle = TAU / (1 << squarings) as f64;
        let series = exponential_series(angle * RANGE, DEGREE + 2);
        let powers = monomials(&series[..=DEGREE]);
        let p = powers.map(|power| power / powers[DEGREE]);
        // u2 = v⁴ + s3·v³ + … is the square root of p, down to a remainder of degree 3.
        let s3 = p[7] / 2.0;
        let s2 = (p[6] - s3 * s3) / 2.0;
        let s1 = p[5] / 2.0 - s3 * s2;
        let s0 = (p[4] - s2 * s2) / 2.0 - s3 * s1;
        let a = s3 / 2.0;
        let b = (s2 - a * a) / 2.0;
        let e = p[3] - 2.0 * (s3 * s0 + s2 * s1);
        let f = p[2] - s1 * s1 - 2.0 * s2 * s0 - e * a;
        let last = [p[1] - 2.0 * s1 * s0 - e * b - f * a, p[0] - s0 * s0 - f * b];
        Self {
            squarings,
            leading: powers[DEGREE],
            lines: [[a, b], [s1 - 2.0 * a * b, s0 - b * b], last],
            quotient: [e, f],
            truncation: series[DEGREE + 1].norm() / 2f64.sqrt() / angle,
        }
    }

    /// The error, in periods, that an error of 1 leaves: in v, u1, u2, u3 and each square.
    pub fn sensitivities(&self) -> Vec<f64> {
        let per_radian = (1 << self.squarings) as f64 / TAU;
        let slopes = |v: Complex| {
            let line = |[slope, constant]: Line| slope * v + constant;
            let u1 = v * v + line(self.lines[0]);
            let u2 = u1 * u1 + line(self.lines[1]);
            [4.0 * u2 * u1 + line(self.quotient), 2.0 * u2, Complex::ONE].map(|slope| slope.norm())
        };
        let nest =
            slopes(Complex::I * wrap_deviation()).map(|slope| slope * self.leading * per_radian);
        let squares = (1..=self.squarings).map(|done| per_radian / (1 << done) as f64);
        [1.0].into_iter().chain(nest).chain(squares).collect()
    }

    /// The scale of the operand of the square that gives value number `index` this scale, times its prime.
    pub fn operand_scale(&self, index: usize, product_scale: f64) -> f64 {
        product_scale.sqrt() * if index == POLYNOMIAL_DEPTH + 1 { self.leading } else { 1.0 }
    }

    /// The scales of v, u1, u2, u3 and each square.
    pub fn scales(&self, spec: &PeriodicSpec) -> Vec<f64> {
        let mut scales = vec![spec.exponential_scale];
        for (done, &prime) in spec.exponential_primes.iter().enumerate() {
            let index = spec.exponential_primes.len() - done;
            scales.push(self.operand_scale(index, scales[done] * prime as f64));
        }
        scales.reverse();
        scales
    }

    /// z from v. `chains` holds the high chain as cut to each level.
    pub fn apply(
        &self,
        chains: &[Context],
        keys: &EvalKeys,
        scales: &[f64],
        v: &Ciphertext,
    ) -> Result<Ciphertext> {
        // The sum of some products and a line at the given scale, a level lower.
        let step = |products: &[&Ciphertext], [slope, constant]: Line, scale: f64, level: usize| {
            let (context, inputs) = (&chains[level], [&[v], products].concat());
            let factor =
                |input| Factor::Scalar(if input == 0 { slope * scale / scales[0] } else { 1.0 });
            let row = Vec::from_iter((0..inputs.len()).map(|input| (input, factor(input))));
            let sum = context.dots(&inputs, &[row], level)?.remove(0);
            context.settle(keys, &context.add_scalar(&sum, constant * scale, level)?)
        };
        let product = |left: &Ciphertext, right: &Ciphertext| {
            chains[right.level()].mul(left, right, right.level())
        };
        let (top, squared) = (v.level(), |index: usize| scales[index] * scales[index]);

        let u1 = step(&[&product(v, v)?], self.lines[0], squared(0), top)?;
        let u2 = step(&[&product(&u1, &u1)?], self.lines[1], squared(1), top - 1)?;
        let prime = chains[top].spec().primes[top - 1] as f64;
        let quotient = step(&[], self.quotient, squared(2) / scales[1] * prime, top - 1)?;
        let products = [&product(&u2, &u2)?, &product(&u1, &quotient)?];
        let mut power = step(&products, self.lines[2], squared(2), top - 2)?;
        for _ in 0..self.squarings {
            power = chains[power.level()].settle(keys, &product(&power, &power)?)?;
        }
        Ok(power)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nest_of_squares_holds_over_the_whole_range() {
        for exponential in SQUARINGS.map(Exponential::with) {
            let error = |step: i32| {
                let v = Complex::I * RANGE * f64::from(step) / 1000.0;
                let line = |[slope, constant]: Line| slope * v + constant;
                let [first, second, third] = exponential.lines.map(line);
                let u1 = v * v + first;
                let u3 = (u1 * u1 + second).powi(2) + u1 * line(exponential.quotient) + third;
                let z = (u3 * exponential.leading).powi(1 << exponential.squarings);
                (z - (TAU * v).exp()).norm() / TAU
            };
            let largest = (-1000..=1000).map(error).fold(0.0, f64::max);
            assert!((1.3..1.5).contains(&(largest / exponential.truncation)), "{largest}");
        }
    }
}
