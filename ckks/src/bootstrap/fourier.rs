//! The transforms between slots and coefficients, as products of sparse matrices.
//!
//! Both leave out the bit reversal of their FFT, which the other would only undo.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::embedding::Complex;
use crate::{Ciphertext, Context, EvalKeys, Factor, Plaintext, Result};

/// The factors of both transforms, each in the order of use.
pub(super) struct Factorization {
    pub to_coefficients: [Stages; 2],
    pub to_slots: [Stages; 3],
}

impl Factorization {
    /// The cuts depend on the ring alone, so that all numbers of slots share their keys.
    pub fn new(log_degree: u32, log_slots: u32) -> Self {
        let all = log_degree - 1;
        let stages = |bits: Range<u32>, inverse| Stages {
            bits: bits.start.min(log_slots)..bits.end.min(log_slots),
            wraps: bits.end >= log_slots,
            inverse,
            ring_slots: 1 << all,
        };
        let (half, first) = (all / 2, (all - 1) / 3);
        let second = (all + first) / 2;
        Self {
            to_coefficients: [0..half, half..all].map(|bits| stages(bits, false)),
            to_slots: [second..all, first..second, 0..first].map(|bits| stages(bits, true)),
        }
    }
}

/// Consecutive butterfly stages as one matrix. Its entries have modulus 1, and join the slots
/// whose indices differ only in `bits`.
#[derive(Clone, Debug)]
pub(super) struct Stages {
    bits: Range<u32>,
    /// Whether the slots repeat after these bits, which halves the number of diagonals.
    wraps: bool,
    /// Whether it is the conjugate transpose.
    inverse: bool,
    ring_slots: u32,
}

impl Stages {
    pub fn radix(&self) -> usize {
        1 << self.bits.len()
    }

    /// The period of its diagonals.
    pub fn period(&self) -> usize {
        1 << self.bits.end
    }

    /// The diagonals, in units of the lowest bit.
    pub fn diagonals(&self) -> Range<i32> {
        let radix = self.radix() as i32;
        if self.wraps { 0..radix } else { 1 - radix..radix }
    }

    /// Diagonal d is baby step d mod this of giant step ⌊d / this⌋.
    pub fn babies(&self) -> i32 {
        1 << self.diagonals().len().next_power_of_two().ilog2().div_ceil(2)
    }

    pub fn giants(&self) -> Range<i32> {
        let Range { start, end } = self.diagonals();
        start.div_euclid(self.babies())..(end - 1) / self.babies() + 1
    }

    fn step(&self, units: i32) -> u32 {
        (units << self.bits.start).rem_euclid(self.ring_slots as i32) as u32
    }

    fn baby_steps(&self) -> impl Iterator<Item = u32> {
        (1..self.babies()).map(|baby| self.step(baby))
    }

    /// The steps that need keys. Horner's rule takes every giant step with one of two.
    pub fn steps(&self) -> impl Iterator<Item = u32> {
        let giants = [1, -1].into_iter().filter(|giant| self.giants().contains(giant));
        self.baby_steps().chain(giants.map(|giant| self.step(giant * self.babies())))
    }

    /// One period of a diagonal, rotated right by its giant step. `powers` holds each 5^slot.
    fn diagonal(&self, index: i32, powers: &[usize]) -> Vec<Complex> {
        let (Range { start: low, end: high }, period) = (self.bits.clone(), self.period());
        let shift = self.step(index - index.rem_euclid(self.babies())) as usize;
        let entry = |slot: usize| {
            let row = slot.wrapping_sub(shift) % period;
            if !self.wraps && !(0..self.radix() as i32).contains(&((row >> low) as i32 + index)) {
                return Complex::ZERO;
            }
            let column = (row + self.step(index) as usize) % period;
            let (row, column, sign) =
                if self.inverse { (column, row, -1.0) } else { (row, column, 1.0) };
            // Stage s multiplies by e^(2πi · 5^row / 2^(s+3)) where bit s of the column is set.
            let reversed: usize =
                (low..high).map(|bit| (column >> bit & 1) << (high - 1 - bit)).sum();
            Complex::cis(
                sign * TAU * (powers[row] * reversed % (4 * period)) as f64 / (4 * period) as f64,
            )
        };
        (0..period).map(entry).collect()
    }

    pub fn encode(&self, context: &Context, scale: f64, level: usize) -> Result<Matrix> {
        let powers = std::iter::successors(Some(1), |power| Some(power * 5 % (4 * self.period())));
        let powers = Vec::from_iter(powers.take(self.period()));
        let diagonals = context.map(self.diagonals(), |index| {
            context.encode_complex(&self.diagonal(index, &powers), scale, level, true)
        });
        Ok(Matrix {
            stages: self.clone(),
            level,
            diagonals: diagonals.into_iter().collect::<Result<_>>()?,
        })
    }
}

/// Encoded [`Stages`].
pub(super) struct Matrix {
    stages: Stages,
    level: usize,
    diagonals: Vec<Plaintext>,
}

impl Matrix {
    pub fn level(&self) -> usize {
        self.level
    }

    /// The extended product with a normal ciphertext.
    pub fn apply(
        &self,
        context: &Context,
        keys: &EvalKeys,
        source: &Ciphertext,
    ) -> Result<Ciphertext> {
        let (stages, level) = (&self.stages, self.level);
        let (babies, giants) = (stages.babies(), stages.giants());
        let mut rows = vec![Vec::new(); giants.len()];
        for (index, diagonal) in stages.diagonals().zip(&self.diagonals) {
            let row = index.div_euclid(babies) - giants.start;
            rows[row as usize].push((index.rem_euclid(babies) as usize, Factor::Plain(diagonal)));
        }
        let mut backward = {
            let rotated =
                context.rotate(keys, source, &Vec::from_iter(stages.baby_steps()), level)?;
            context.dots(&Vec::from_iter([source].into_iter().chain(&rotated)), &rows, level)?
        };
        let mut forward = backward.split_off(-giants.start as usize);
        let centre = forward.remove(0);
        forward.reverse();

        // Each side runs from its farthest giant step inwards.
        let mut sides = Vec::new();
        for (sums, step) in [(forward, stages.step(babies)), (backward, stages.step(-babies))] {
            let mut sums = sums.into_iter();
            if let Some(farthest) = sums.next() {
                let horner = |far: Ciphertext, near| {
                    context.rotate_sum(keys, &[(&far, step), (&near, 0)], level)
                };
                sides.push((sums.try_fold(farthest, horner)?, step));
            }
        }
        let terms = sides.iter().map(|(sum, step)| (sum, *step)).chain([(&centre, 0)]);
        context.rotate_sum(keys, &Vec::from_iter(terms), level)
    }
}
