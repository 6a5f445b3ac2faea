//! Primes and digits of given sizes.

use crate::parameters::periodic::Gadget;
use crate::primes::{log_product, prime_above};
use crate::{MAX_PRIME_BITS, prime_below};

/// The largest primes whose transform needs no reductions, and whose residues take six bytes.
const FULL_BITS: f64 = 48.0;
/// No prime is smaller, which [`PRODUCT_MARGIN`](crate::parameters::periodic::PRODUCT_MARGIN) relies on.
const LEAST_BITS: f64 = 20.0;

/// Hands out distinct primes, or while candidates are only compared, numbers of their size.
pub(super) struct Primes {
    log_degree: u32,
    taken: Option<Vec<u64>>,
}

impl Primes {
    pub fn avoiding(log_degree: u32, taken: Vec<u64>) -> Self {
        Self { log_degree, taken: Some(taken) }
    }

    pub fn estimates(log_degree: u32) -> Self {
        Self { log_degree, taken: None }
    }

    fn take(&mut self, target: f64, search: fn(u32, f64, &[u64]) -> Option<u64>) -> Option<u64> {
        let target = target.max(LEAST_BITS.exp2());
        let Some(taken) = &mut self.taken else {
            return (target.log2() < MAX_PRIME_BITS.into()).then_some(target as u64);
        };
        let prime = search(self.log_degree, target, taken)?;
        taken.push(prime);
        Some(prime)
    }

    pub fn at_least(&mut self, target: f64) -> Option<u64> {
        self.take(target, prime_above)
    }

    /// Where small primes have run out, a larger one.
    pub fn at_most(&mut self, target: f64) -> Option<u64> {
        self.take(target.min(FULL_BITS.exp2() - 1.0), |log_degree, target, taken| {
            let below = prime_below(log_degree, target, taken)
                .filter(|&prime| prime as f64 >= LEAST_BITS.exp2());
            below.or_else(|| prime_above(log_degree, target, taken))
        })
    }

    /// The fewest primes that have at least `bits` together, all of one size, so that digits are too.
    pub fn fill_evenly(&mut self, bits: f64) -> Option<Vec<u64>> {
        let mut primes = Vec::new();
        for left in (1..=(bits / (FULL_BITS - 0.01)).ceil() as usize).rev() {
            primes.push(self.at_least(((bits - log_product(&primes)) / left as f64).exp2())?);
        }
        Some(primes)
    }

    /// The same with all but the last as large as they can be, so that the first few hold the most.
    fn fill(&mut self, bits: f64) -> Option<Vec<u64>> {
        let mut primes = Vec::new();
        for _ in 1..(bits / FULL_BITS).ceil() as usize {
            primes.push(self.at_most(f64::INFINITY)?);
        }
        primes.push(self.at_least((bits - log_product(&primes)).exp2())?);
        Some(primes)
    }

    /// At most `count` digits of about one size, and special primes that exceed them by `margin` bits.
    pub fn gadget(&mut self, chain: &[u64], count: usize, margin: f64) -> Option<Gadget> {
        let bits = Vec::from_iter(chain.iter().map(|&prime| (prime as f64).log2()));
        let mut most =
            bits.iter().fold(bits.iter().sum::<f64>() / count as f64, |most, &it| most.max(it));
        loop {
            let mut digits: Vec<(usize, f64)> = Vec::new();
            for &prime in &bits {
                match digits.last_mut() {
                    Some((size, sum)) if *sum + prime <= most + 0.5 => {
                        (*size, *sum) = (*size + 1, *sum + prime)
                    }
                    _ => digits.push((1, prime)),
                }
            }
            if digits.len() <= count {
                let special =
                    self.fill(digits.iter().fold(0.0, |most, digit| digit.1.max(most)) + margin)?;
                return Some(Gadget {
                    special,
                    digits: digits.iter().map(|digit| digit.0).collect(),
                });
            }
            most += 2.0;
        }
    }
}
