//! The time and memory of the steps that bootstraps are made of.

use crate::ParameterSpec;
use crate::fourier::Stages;

/// Nanoseconds per residue on one core with IFMA.
pub(super) mod rate {
    pub const NTT_PER_STAGE: f64 = 0.1;
    pub const CONVERSION: f64 = 0.09;
    /// Both halves of one digit.
    pub const KEY: f64 = 0.75;
    /// Both parts of a ciphertext.
    pub const DIAGONAL: f64 = 0.45;
    /// Reading and writing both parts.
    pub const PASS: f64 = 1.5;
    /// Per coefficient and not per limb: the Fourier transform of an encoding.
    pub const EMBEDDING: f64 = 8.0;
}

/// The nanoseconds per residue of operations on one chain.
pub(super) struct Prices<'a>(pub &'a ParameterSpec);

impl Prices<'_> {
    pub fn limbs(&self, level: usize) -> f64 {
        (level + 1 + self.0.special.len()) as f64
    }

    /// One polynomial from some primes to others, with the transforms at both ends.
    pub fn convert(&self, from: usize, to: usize) -> f64 {
        let products = if from > 1 { (from + 3) * to } else { 0 };
        (from + to) as f64 * rate::NTT_PER_STAGE * f64::from(self.0.log_degree)
            + products as f64 * rate::CONVERSION
    }

    pub fn decompose(&self, level: usize) -> f64 {
        self.0
            .digit_ranges(level)
            .map(|digit| self.convert(digit.len(), level + 1 + self.0.special.len() - digit.len()))
            .sum()
    }

    pub fn key(&self, level: usize) -> f64 {
        self.limbs(level) * (self.0.digit_count(level) as f64 * rate::KEY + rate::PASS)
    }

    /// One part of an extended ciphertext.
    pub fn divide(&self, level: usize) -> f64 {
        self.convert(self.0.special.len(), level + 1)
    }

    /// A key switch of an extended ciphertext.
    pub fn switch(&self, level: usize) -> f64 {
        self.divide(level) + self.decompose(level) + self.key(level)
    }

    pub fn product(&self, level: usize) -> f64 {
        self.switch(level) + self.divide(level) + 2.0 * (level + 1) as f64 * rate::PASS
    }

    pub fn matrix(&self, stages: &Stages, level: usize) -> f64 {
        let (babies, giants) = (stages.babies().len() as f64, stages.giants().len() as f64);
        let hoisted = if babies > 1.0 {
            self.decompose(level) + (babies - 1.0) * self.key(level)
        } else {
            0.0
        };
        let sums = self.limbs(level)
            * (stages.diagonals().len() as f64 * rate::DIAGONAL + giants * rate::PASS);
        2.0 * self.divide(level) + hoisted + sums + (giants - 1.0) * self.switch(level)
    }
}

/// The resident size of a matrix. Complex values take twice the residues of real ones.
pub(super) fn matrix_memory(stages: &Stages, chain: &ParameterSpec, level: usize) -> u64 {
    2 * stages.distinct() as u64 * chain.periodic_plaintext_memory(stages.period(), level, true)
}

/// The memory of the ciphertexts within a product with a matrix.
pub(super) fn matrix_scratch(stages: &Stages, chain: &ParameterSpec, level: usize) -> u64 {
    let limbs = (stages.giants().len() + 5) * (level + 1 + chain.special.len());
    ((limbs + 2 * stages.babies().len()) * 16 * chain.degree()) as u64
}

/// The resident size of the transform's tables for this many primes.
pub(super) fn table_memory(spec: &ParameterSpec, primes: usize) -> u64 {
    (16 * spec.degree() * primes) as u64
}
