//! The transforms between slots and coefficients, as products of sparse matrices.
//!
//! Both leave out the bit reversal of their FFT, which the other would only undo.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::embedding::Complex;

/// Consecutive butterfly stages as one matrix. Its entries have modulus 1, and join the slots
/// whose indices differ only in `bits`. Bits above the period of the slots sum those periods.
#[derive(Clone, Debug)]
pub(crate) struct Stages {
    bits: Range<u32>,
    log_slots: u32,
    /// Whether it is the conjugate transpose.
    inverse: bool,
    ring_slots: u32,
    /// Each diagonal is one of these, plus a giant step: a multiple of their number.
    babies: Range<i32>,
}

impl Stages {
    /// With this many baby steps, which start at the lowest diagonal of a full ring.
    pub fn new(
        log_degree: u32,
        log_slots: u32,
        bits: Range<u32>,
        inverse: bool,
        babies: u32,
    ) -> Self {
        let (ring_slots, babies) = (1 << (log_degree - 1), babies as i32);
        let first = if bits.end + 1 == log_degree { 0 } else { (1 - (1 << bits.len())) % babies };
        Self { bits, log_slots, inverse, ring_slots, babies: first..first + babies }
    }

    /// With about as many baby steps as giant steps, from 0 on.
    pub fn balanced(log_degree: u32, log_slots: u32, bits: Range<u32>, inverse: bool) -> Self {
        let stages = Self::new(log_degree, log_slots, bits, inverse, 1);
        let log_diagonals = stages.diagonals().len().next_power_of_two().ilog2();
        Self { babies: 0..1 << log_diagonals.div_ceil(2), ..stages }
    }

    pub fn radix(&self) -> usize {
        1 << self.bits.len()
    }

    /// The period of its diagonals.
    pub fn period(&self) -> usize {
        1 << self.bits.end.min(self.log_slots)
    }

    /// Whether the slots repeat after these bits, which halves the number of diagonals.
    fn wraps(&self) -> bool {
        self.bits.end >= self.log_slots
    }

    /// The diagonals, in units of the lowest bit.
    pub fn diagonals(&self) -> Range<i32> {
        let radix = self.radix() as i32;
        let first = self.babies.start.max(1 - radix);
        if self.wraps() { first..first + radix } else { 1 - radix..radix }
    }

    /// The number of diagonals after which their plaintexts repeat.
    pub fn distinct(&self) -> usize {
        if self.wraps() && self.giants().len() == 1 {
            (self.period() >> self.bits.start).max(1)
        } else {
            self.diagonals().len()
        }
    }

    /// The baby steps that some diagonal has. One of them is 0.
    pub fn babies(&self) -> Range<i32> {
        if self.giants().len() == 1 { self.diagonals() } else { self.babies.clone() }
    }

    /// The giant and the baby step of a diagonal.
    pub fn split(&self, diagonal: i32) -> (i32, i32) {
        let count = self.babies.len() as i32;
        let giant = (diagonal - self.babies.start).div_euclid(count);
        (giant, diagonal - giant * count)
    }

    pub fn giants(&self) -> Range<i32> {
        let Range { start, end } = self.diagonals();
        self.split(start).0..self.split(end - 1).0 + 1
    }

    /// The rotation by a number of diagonals.
    pub fn step(&self, units: i32) -> u32 {
        (units << self.bits.start).rem_euclid(self.ring_slots as i32) as u32
    }

    pub fn giant_step(&self, giants: i32) -> u32 {
        self.step(giants * self.babies.len() as i32)
    }

    /// The steps that need keys. Horner's rule takes every giant step with one of two.
    pub fn steps(&self) -> impl Iterator<Item = u32> {
        let babies = self.babies().filter(|&baby| baby != 0).map(|baby| self.step(baby));
        let giants = [1, -1].into_iter().filter(|giant| self.giants().contains(giant));
        babies.chain(giants.map(|giant| self.giant_step(giant)))
    }

    pub fn rotations(&self) -> usize {
        self.babies().len() + self.giants().len() - 2
    }

    /// The error that plaintexts of scale 1 would leave on values of magnitude 1.
    pub fn rounding_error(&self) -> f64 {
        (self.period() as f64 / 12.0 * self.diagonals().len() as f64 / self.radix() as f64).sqrt()
    }

    /// 5^slot for each slot of a period.
    pub fn powers(&self) -> Vec<usize> {
        let powers = std::iter::successors(Some(1), |power| Some(power * 5 % (4 * self.period())));
        powers.take(self.period()).collect()
    }

    /// One period of a diagonal, rotated right by its giant step.
    pub fn diagonal(&self, index: i32, powers: &[usize]) -> Vec<Complex> {
        let (low, high, period) = (self.bits.start, self.period().ilog2(), self.period());
        let shift = self.giant_step(self.split(index).0) as usize;
        let entry = |slot: usize| {
            let row = slot.wrapping_sub(shift) % period;
            if !self.wraps() && !(0..self.radix() as i32).contains(&((row >> low) as i32 + index)) {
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
}
