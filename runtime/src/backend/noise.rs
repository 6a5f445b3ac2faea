//! Noise for the simulator. Fresh draws would cost more than the arithmetic that they disturb, so
//! each use takes a stretch of a fixed table, at a place that its seed gives.

use std::f64::consts::SQRT_2;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, StandardNormal};

use crate::Sample;

/// The shape of a noise's distribution. Both have mean 0 and deviation 1.
#[derive(Clone, Copy)]
pub(crate) enum Tails {
    Gaussian,
    /// That of a product of two complex Gaussians, as in rounding and key switching.
    Laplace,
}

pub(crate) struct Noise {
    gaussian: Vec<f32>,
    laplace: Vec<f32>,
}

/// SplitMix64's step from one seed and a number to another seed.
pub(crate) fn mix(seed: u64, number: u64) -> u64 {
    let mut z = seed.wrapping_add(number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// A seed that depends on the samples alone, so that results repeat.
pub(crate) fn seed_of(samples: &[Sample]) -> u64 {
    samples.iter().flatten().flatten().fold(0, |seed, value| mix(seed, value.to_bits()))
}

impl Noise {
    /// Tables for stretches of up to `longest` numbers.
    pub fn new(longest: usize) -> Self {
        let (mut rng, len) = (StdRng::seed_from_u64(0), (4 * longest).max(1 << 16));
        let gaussian = (&mut rng).sample_iter(StandardNormal).take(len).collect();
        let laplace = |_| (rng.sample::<f64, _>(Exp1) - rng.sample::<f64, _>(Exp1)) / SQRT_2;
        Self { gaussian, laplace: (0..len).map(laplace).map(|draw| draw as f32).collect() }
    }

    pub fn add(&self, values: &mut [f64], tails: Tails, deviation: f64, seed: u64) {
        let table = match tails {
            Tails::Gaussian => &self.gaussian,
            Tails::Laplace => &self.laplace,
        };
        let start = (seed % (table.len() - values.len()) as u64) as usize;
        for (value, &draw) in values.iter_mut().zip(&table[start..]) {
            *value += deviation * f64::from(draw);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_shapes_have_the_deviation_and_their_own_tails() {
        let noise = Noise::new(50_000);
        for (tails, kurtosis) in [(Tails::Gaussian, 3.0), (Tails::Laplace, 6.0)] {
            let mut values = vec![0.0; 50_000];
            noise.add(&mut values, tails, 2.0, 7);
            let moment =
                |k| values.iter().map(|value| (value / 2.0).powi(k)).sum::<f64>() / 50_000.0;
            assert!(moment(1).abs() < 0.02 && (moment(2) - 1.0).abs() < 0.04);
            assert!((moment(4) / kurtosis - 1.0).abs() < 0.15, "{}", moment(4));
        }
    }
}
