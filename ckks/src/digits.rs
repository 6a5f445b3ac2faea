//! Key switches in fewer digits than their keys have.
//!
//! The sum of two digits of a key is the key of a digit with the primes of both. So a server can
//! trade noise for time in each operation, with the keys that it has.

use std::ops::Range;

use crate::ParameterSpec;
use crate::deviation::switch_of_digits;
use crate::primes::{bit_length, log_product};

/// One digit of a key switch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Digit {
    /// How many digits of the parameters it is made of.
    members: usize,
    /// The indices of its primes.
    pub positions: Vec<usize>,
}

impl ParameterSpec {
    /// The digits at `level`, with the two shortest merged until there are at most `most`, or one.
    pub(crate) fn merged_digits(&self, level: usize, most: usize) -> Vec<Digit> {
        let plain = |range: Range<usize>| Digit { members: 1, positions: range.collect() };
        let mut digits = Vec::from_iter(self.digit_ranges(level).map(plain));
        let bits = |digit: &Digit| -> usize {
            digit.positions.iter().map(|&position| bit_length(self.primes[position])).sum()
        };
        while digits.len() > most.max(1) {
            digits.sort_by_key(bits);
            let shortest = digits.remove(0);
            digits[0].members += shortest.members;
            digits[0].positions.extend(shortest.positions);
        }
        digits
    }

    /// The [noise](crate::noise::key_switch) of a key switch at `level` in at most so many digits.
    #[doc(hidden)]
    pub fn merged_noise(&self, level: usize, most: usize) -> f64 {
        let digits = self.merged_digits(level, most);
        let bits = |digit: &Digit| {
            log_product(&Vec::from_iter(digit.positions.iter().map(|&at| self.primes[at])))
        };
        switch_of_digits(self, digits.iter().map(|digit| (bits(digit), digit.members)))
    }

    /// The memory that a key gains by such a switch.
    #[doc(hidden)]
    pub fn merged_memory(&self, level: usize, most: usize) -> u64 {
        let digits = self.merged_digits(level, most);
        let sums = digits.iter().filter(|digit| digit.members > 1).count();
        let primes = self.primes_at(level).iter().chain(&self.special);
        let bytes: usize = primes.map(|&prime| bit_length(prime).div_ceil(8)).sum();
        (2 * sums * bytes) as u64 * self.degree() as u64
    }
}
