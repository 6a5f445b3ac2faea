//! The time and memory of the steps that bootstraps are made of.

use crate::ParameterSpec;
use crate::fourier::Stages;

/// Nanoseconds per residue on one core with IFMA.
pub(super) struct Rates {
    pub ntt_stage: f64,
    pub conversion: f64,
    /// Both halves of one digit.
    pub key: f64,
    /// Both parts of a ciphertext.
    pub diagonal: f64,
    /// Reading and writing both parts.
    pub pass: f64,
}

impl Rates {
    pub fn on<'a>(&'a self, chain: &'a ParameterSpec) -> Prices<'a> {
        Prices(chain, self)
    }
}

/// The nanoseconds per residue of operations on one chain.
pub(super) struct Prices<'a>(&'a ParameterSpec, &'a Rates);

impl Prices<'_> {
    pub fn limbs(&self, level: usize) -> f64 {
        (level + 1 + self.0.special.len()) as f64
    }

    /// One polynomial from some primes to others, with the transforms at both ends.
    pub fn convert(&self, from: usize, to: usize) -> f64 {
        let products = if from > 1 { (from + 3) * to } else { 0 };
        (from + to) as f64 * self.1.ntt_stage * f64::from(self.0.log_degree)
            + products as f64 * self.1.conversion
    }

    pub fn decompose(&self, level: usize) -> f64 {
        self.0
            .digit_ranges(level)
            .map(|digit| self.convert(digit.len(), level + 1 + self.0.special.len() - digit.len()))
            .sum()
    }

    pub fn key(&self, level: usize) -> f64 {
        self.limbs(level) * (self.0.digit_count(level) as f64 * self.1.key + self.1.pass)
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
        self.switch(level) + self.divide(level) + 2.0 * (level + 1) as f64 * self.1.pass
    }

    pub fn matrix(&self, stages: &Stages, level: usize) -> f64 {
        let (babies, giants) = (stages.babies().len() as f64, stages.giants().len() as f64);
        let hoisted = if babies > 1.0 {
            self.decompose(level) + (babies - 1.0) * self.key(level)
        } else {
            0.0
        };
        let sums = self.limbs(level)
            * (stages.diagonals().len() as f64 * self.1.diagonal + giants * self.1.pass);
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
