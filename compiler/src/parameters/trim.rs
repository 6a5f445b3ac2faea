//! Takes bits off the primes of a short chain.
//!
//! Files give each prime whole bits, and memory whole bytes. So each prime gets the largest value of
//! its length, and the scales are fitted to the primes. What that gains in precision shortens them.

use rayon::prelude::*;
use slotwise_ckks::{MAX_PRIME_BITS, ParameterSpec, prime_below};

use super::chain::{least_base, work_by_level};
use super::choose::price;
use super::digits;
use super::noise::Noise;
use super::scales::{SHORT_DEPTH, Scales};
use super::shapes::Shapes;
use super::types::{Analysed, Demands, Parameters};
use crate::analysis::DEVIATIONS;
use crate::cost::Target;

/// The bits by which the fit moves the scales of a depth, from coarse to fine.
const STRIDES: [f64; 4] = [1.0, 0.5, 0.2, 0.05];
/// The most times that it goes through the depths with one of them.
const SWEEPS: usize = 8;

/// Parameters with the bits of each prime, and the bits by which the scales of each depth have moved.
struct Fit {
    lengths: Vec<u32>,
    shifts: Vec<f64>,
    parameters: Parameters,
}

struct Trimmer<'a> {
    analysed: &'a Analysed,
    target: &'a Target,
    demands: &'a Demands,
    original: &'a Parameters,
    noise: Noise,
}

/// Cheaper parameters with the same levels and digits, and no larger a request or response.
pub fn trim(
    analysed: &Analysed,
    target: &Target,
    demands: &Demands,
    original: &Parameters,
) -> Option<Parameters> {
    let depth = analysed.depths.deepest();
    if original.spec.bootstrap.is_some() || depth > SHORT_DEPTH {
        return None;
    }
    let noise = Noise::new(analysed, target);
    let trimmer = Trimmer { analysed, target, demands, original, noise };
    let lengths = original.spec.primes.iter().map(|prime| prime.ilog2() + 1).collect();
    let first = trimmer.fit(lengths, vec![0.0; depth as usize + 1])?;
    let last = std::iter::successors(Some(first), |fit| trimmer.improve(fit)).last()?.parameters;
    let is_secure = last.spec.log_qp() < demands.modulus_bits;
    (is_secure && last.price < original.price).then_some(last)
}

impl Trimmer<'_> {
    /// Takes a bit off a prime while that is possible, and then moves bits to where they cost less.
    fn improve(&self, from: &Fit) -> Option<Fit> {
        let (count, base) = (from.lengths.len(), self.original.response_level as usize);
        // A response has two polynomials at the primes of the base, beside the request's one.
        let traffic = |giver: usize, _: &Fit| if giver <= base { 3.0 } else { 1.0 };
        let cuts = (0..count).map(|giver| (giver, None));
        self.best(from, cuts.collect(), traffic).or_else(|| {
            let takers = |giver| (base + 1..count).map(move |taker| (giver, Some(taker)));
            let price = |_, fit: &Fit| from.parameters.price - fit.parameters.price;
            self.best(from, (0..count).flat_map(takers).collect(), price)
        })
    }

    /// The change that adds the least error for what it `saves`. Each names the prime that gives a bit,
    /// and the one that takes it.
    fn best(
        &self,
        from: &Fit,
        changes: Vec<(usize, Option<usize>)>,
        saves: impl Fn(usize, &Fit) -> f64 + Sync,
    ) -> Option<Fit> {
        let judge = |(giver, taker): (usize, Option<usize>)| {
            let mut lengths = from.lengths.clone();
            lengths[giver] -= 1;
            taker.into_iter().for_each(|taker| lengths[taker] += 1);
            let fit = self.fit(lengths, from.shifts.clone())?;
            let saved = saves(giver, &fit);
            (saved > 0.0).then(|| ((fit.parameters.error - from.parameters.error) / saved, fit))
        };
        let judged: Vec<(f64, Fit)> = changes.into_par_iter().filter_map(judge).collect();
        judged.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }

    /// The scales with the least error for primes of these lengths, if that is little enough.
    fn fit(&self, lengths: Vec<u32>, mut shifts: Vec<f64>) -> Option<Fit> {
        let Self { analysed, target, demands, original, noise } = self;
        let spec = self.with_lengths(&lengths)?;
        let mut scales = Scales::over(analysed, noise, demands, &spec.primes, &original.placements);
        let room = spec.log_q(original.response_level as usize).exp2();
        // How far the outputs pass their room comes first, so that the fit finds its way back into it.
        let mut judge = |shifts: &[f64]| {
            scales.shift(&original.placements, shifts)?;
            let excess = (least_base(analysed, &scales, demands) / room).max(1.0);
            let placements = scales.placements();
            let error = DEVIATIONS * noise.deviation(&spec, &placements, &original.digits);
            Some(((excess, error), placements))
        };
        let mut best = judge(&shifts)?;
        for stride in STRIDES {
            for _ in 0..SWEEPS {
                let before = best.0;
                for (depth, by) in (0..shifts.len()).flat_map(|it| [(it, stride), (it, -stride)]) {
                    let mut moved = shifts.clone();
                    moved[depth] += by;
                    if let Some(better) = judge(&moved).filter(|it| it.0 < best.0) {
                        (best, shifts) = (better, moved);
                    }
                }
                if best.0 == before {
                    break;
                }
            }
        }
        let ((excess, error), placements) = best;
        if excess > 1.0 || error > demands.error {
            return None;
        }
        let work = work_by_level(analysed, &spec, &placements);
        let saved = digits::saved(analysed, (&spec, &placements), &original.digits);
        let price = price(&spec, (&work, saved), &Shapes::default(), target, demands);
        let parameters = Parameters { spec, placements, error, price, ..(*original).clone() };
        Some(Fit { lengths, shifts, parameters })
    }

    fn with_lengths(&self, lengths: &[u32]) -> Option<ParameterSpec> {
        let original = &self.original.spec;
        let mut taken = original.special.clone();
        for &length in lengths {
            let prime = prime_below(original.log_degree, f64::from(length).exp2(), &taken);
            taken.push(prime.filter(|_| length <= MAX_PRIME_BITS)?);
        }
        Some(ParameterSpec { primes: taken.split_off(original.special.len()), ..original.clone() })
    }
}
