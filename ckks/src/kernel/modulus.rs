//! A prime with its constants and NTT tables.

use crate::primes::{bit_length, mul_mod, pow_mod};

/// An integer below 2^52 plus this has that integer as its low bits.
pub(super) const TWO_52: f64 = (1u64 << 52) as f64;

pub(crate) struct Modulus {
    pub value: u64,
    pub bits: usize,
    pub(super) reciprocal: f64,
    /// 2^52 modulo the prime.
    pub(super) two_52: f64,
    /// −1/q modulo 2^52.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code, reason = "IFMA reads it"))]
    pub(super) montgomery: u64,
    /// Powers of a primitive 2N-th root ψ in bit-reversed order. A prefix serves a shorter NTT.
    pub(super) roots: Vec<f64>,
    pub(super) inverse_roots: Vec<f64>,
}

/// Lets a vector be loaded at any entry of a table.
pub(super) const TABLE_PADDING: usize = 8;

impl Modulus {
    /// `value` must be a prime below 2^50 that is 1 modulo twice the degree.
    pub fn new(value: u64, log_degree: u32) -> Self {
        // Each step of Newton's method doubles the bits that are right.
        let newton = |x: u64, _| x.wrapping_mul(2u64.wrapping_sub(value.wrapping_mul(x)));
        let inverse = (0..5).fold(value, newton);
        let mut modulus = Self {
            value,
            bits: bit_length(value),
            reciprocal: 1.0 / value as f64,
            two_52: 0.0,
            montgomery: inverse.wrapping_neg() & ((1 << 52) - 1),
            roots: Vec::new(),
            inverse_roots: Vec::new(),
        };
        modulus.two_52 = modulus.centre(modulus.pow(2, 52));
        let root = modulus.root(log_degree);
        modulus.roots = modulus.powers(root, log_degree);
        modulus.inverse_roots = modulus.powers(modulus.invert(root), log_degree);
        modulus
    }

    /// ψ is the least quadratic non-residue to the power (q − 1) / 2N. Files depend on this choice.
    pub(super) fn root(&self, log_degree: u32) -> u64 {
        let mut generator = 2;
        while self.pow(generator, self.value / 2) == 1 {
            generator += 1;
        }
        self.pow(generator, self.value >> (log_degree + 1))
    }

    fn powers(&self, root: u64, log_degree: u32) -> Vec<f64> {
        let mut powers = vec![1];
        for stage in (0..log_degree).rev() {
            let step = self.pow(root, 1 << stage);
            for i in 0..powers.len() {
                powers.push(self.mul(powers[i], step));
            }
        }
        powers.into_iter().map(|power| self.centre(power)).chain([0.0; TABLE_PADDING]).collect()
    }

    pub fn mul(&self, a: u64, b: u64) -> u64 {
        mul_mod(a, b, self.value)
    }

    pub fn pow(&self, base: u64, exponent: u64) -> u64 {
        pow_mod(base, exponent, self.value)
    }

    pub fn invert(&self, residue: u64) -> u64 {
        self.pow(residue, self.value - 2)
    }

    pub fn product(&self, factors: impl IntoIterator<Item = u64>) -> u64 {
        factors.into_iter().fold(1, |product, factor| self.mul(product, factor))
    }

    /// The centred form of a residue in 0..q.
    pub fn centre(&self, residue: u64) -> f64 {
        (residue as i64 - if residue > self.value / 2 { self.value as i64 } else { 0 }) as f64
    }

    /// The form in 0..q of a reduced residue.
    pub fn canonical(&self, reduced: f64) -> u64 {
        let residue = reduced as i64;
        (residue + (residue >> 63 & self.value as i64)) as u64
    }

    /// The centred residue of a finite integer of any size.
    pub fn residue(&self, integer: f64) -> f64 {
        if integer.abs() <= (self.value / 2) as f64 {
            integer
        } else if integer.abs() < TWO_52 {
            self.centre((integer as i64).rem_euclid(self.value as i64) as u64)
        } else {
            let bits = integer.abs().to_bits();
            let (mantissa, exponent) = (bits & ((1 << 52) - 1) | 1 << 52, (bits >> 52) - 1075);
            self.centre(self.mul(mantissa, self.pow(2, exponent))) * integer.signum()
        }
    }

    /// The largest magnitude of a reduced residue.
    pub fn bound(&self) -> f64 {
        (self.value / 2 + 2) as f64
    }

    /// How many products of a reduced residue with a value up to `bound` a sum in double precision
    /// holds: its quotient must stay below 2^51, and its rounding errors below 2^52.
    pub(super) fn float_capacity(&self, bound: f64) -> usize {
        let most = ((TWO_52 / bound) as usize).min(1 << (53 - self.bits)).min(1 << 11);
        // Each product can add one to the quotient through its rounding.
        most - usize::from(most as f64 * (bound + 16.0) >= TWO_52)
    }
}
