//! How a series in the powers of z splits into products, in as few levels as its degree has bits.
//!
//! A *depth* counts the levels below z.

use std::collections::{BTreeMap, BTreeSet};

use crate::parameters::periodic::{PeriodicSpec, series_depth};

/// The depth of a power of z.
pub(super) fn power_depth(power: usize) -> usize {
    power.next_power_of_two().ilog2() as usize
}

/// The two powers whose product is this one, the larger first.
pub(super) fn halves(power: usize) -> [usize; 2] {
    let larger = power.next_power_of_two() / 2;
    [larger, power - larger]
}

/// Σ coefficient[first + k] · z^k over the `powers` k, plus powers of z times other sums.
pub(super) struct Sum {
    pub depth: usize,
    pub first: usize,
    /// From 0 on.
    pub powers: Vec<usize>,
    pub products: Vec<(usize, Sum)>,
}

impl Sum {
    pub fn of_series(degree: usize) -> Self {
        let levels = series_depth(degree);
        Self::new(0, degree + 1, levels - 1, 1 << (levels / 2).max(1))
    }

    fn new(first: usize, mut count: usize, depth: usize, most_terms: usize) -> Self {
        let (mut lone, mut products) = (None, Vec::new());
        while count > most_terms || power_depth(count - 1) > depth {
            let [low, high] = halves(count);
            if high == 1 {
                lone = Some(low);
            } else {
                products.push((low, Self::new(first + low, high, depth - 1, most_terms)));
            }
            count = low;
        }
        Self { depth, first, powers: (0..count).chain(lone).collect(), products }
    }

    /// This sum and all within it.
    pub fn all(&self) -> Vec<&Self> {
        [self].into_iter().chain(self.products.iter().flat_map(|(_, sum)| sum.all())).collect()
    }

    /// The powers of z above the first that it takes, and those that they take.
    pub fn higher_powers(&self) -> BTreeSet<usize> {
        let own = |sum: &Self| {
            Vec::from_iter(sum.products.iter().map(|it| it.0).chain(sum.powers.clone()))
        };
        let (mut waiting, mut powers) =
            (Vec::from_iter(self.all().into_iter().flat_map(own)), BTreeSet::new());
        while let Some(power) = waiting.pop() {
            if power > 1 && powers.insert(power) {
                waiting.extend(halves(power));
            }
        }
        powers
    }

    /// Each sum, from this one, with its scale before its prime is dropped, for results of scale 1.
    /// And the scale of each power.
    pub fn scales(&self, spec: &PeriodicSpec) -> (Vec<(&Self, f64)>, BTreeMap<usize, f64>) {
        let primes = &spec.series_primes;
        let prime = |depth: usize| primes[primes.len() - 1 - depth] as f64;
        let mut powers = BTreeMap::from([(0, 1.0), (1, spec.exponential_scale)]);
        for power in self.higher_powers() {
            let [larger, smaller] = halves(power);
            powers.insert(power, powers[&larger] * powers[&smaller] / prime(power_depth(larger)));
        }
        // The sum with the conjugate doubles the result.
        let (mut sums, mut next) = (vec![(self, primes[0] as f64 / 2.0)], 0);
        while let Some(&(sum, scale)) = sums.get(next) {
            let inner = sum.products.iter();
            sums.extend(
                inner.map(|(power, inner)| (inner, scale / powers[power] * prime(inner.depth))),
            );
            next += 1;
        }
        (sums, powers)
    }
}
