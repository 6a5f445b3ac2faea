//! The time and the memory of one shape and degree.

use super::scales::Route;
use super::sums::{Sum, power_depth};
use crate::bootstrap::price::{Rates, matrix_memory, matrix_scratch, table_memory};
use crate::fourier::Stages;
use crate::parameters::periodic::{PRODUCT_MARGIN, PeriodicSpec, series_depth};
use crate::{BootstrapShape, ParameterSpec};

/// In the proportions of a profile at ring degree 32768.
const RATES: Rates =
    Rates { ntt_stage: 0.115, conversion: 0.12, key: 0.55, diagonal: 0.65, pass: 0.6 };
/// Nanoseconds per coefficient for the Fourier transform of an encoding.
const EMBEDDING: f64 = 8.0;

/// Nanoseconds per residue of a factor whose source is extended.
fn factor(chain: &ParameterSpec, stages: &Stages, level: usize) -> f64 {
    RATES.on(chain).matrix(stages, level) - RATES.on(chain).divide(level)
}

/// Nanoseconds per residue up to the sparse secret.
pub(super) fn to_coefficients(
    periodic: &PeriodicSpec,
    low: &ParameterSpec,
    factors: &[Stages],
) -> f64 {
    let factors = factors
        .iter()
        .enumerate()
        .map(|(index, stages)| factor(low, stages, periodic.low_level(index)));
    factors.sum::<f64>() + 2.0 * RATES.on(low).divide(0) + RATES.on(low).switch(0)
}

/// Nanoseconds per residue from the raise to the conjugate.
pub(super) fn to_slots(wide: &ParameterSpec, factors: &[Stages]) -> f64 {
    let (prices, top) = (RATES.on(wide), wide.max_level());
    let first =
        factors[0].radix() as f64 * (top + 2) as f64 * (RATES.key + RATES.pass + RATES.diagonal);
    let others: f64 = factors[1..].iter().map(|stages| factor(wide, stages, top)).sum();
    4.0 * prices.convert(1, top + 1) + first + others + prices.decompose(top) + prices.key(top)
}

/// Nanoseconds per residue of the exponential and the series.
pub(super) fn evaluation(high: &ParameterSpec, level: usize, degree: usize) -> f64 {
    let (top, z) = (high.max_level(), level + series_depth(degree));
    let cuts = Vec::from_iter((0..=top).map(|level| high.cut(level, PRODUCT_MARGIN)));
    let product = |level: usize| RATES.on(&cuts[level]).product(level);
    let rescale = |level: usize| 2.0 * RATES.on(high).convert(1, level);
    let passes = |level: usize, count: f64| (level + 1) as f64 * count * RATES.pass;

    let exponential = (z + 1..=top).map(product).sum::<f64>() + rescale(top - 1) + passes(top, 9.0);
    let root = Sum::of_series(degree);
    let powers: f64 =
        root.higher_powers().iter().map(|&power| product(z + 1 - power_depth(power))).sum();
    let of_sum = |sum: &Sum| {
        let (level, products) = (z - sum.depth, sum.products.len() as f64);
        let terms = (sum.powers.len() * (level + 1)) as f64 * RATES.diagonal
            + passes(level, 1.0 + 2.0 * products);
        terms + if products > 0.0 { product(level) } else { rescale(level) }
    };
    let sums: f64 = root.all().into_iter().map(of_sum).sum();
    exponential + powers + sums + RATES.on(&cuts[level + 1]).switch(level + 1)
}

/// A shape on its chains.
pub(crate) struct Costs<'a> {
    spec: &'a ParameterSpec,
    periodic: &'a PeriodicSpec,
    shape: BootstrapShape,
    degree: usize,
    to_coefficients: Vec<Stages>,
    to_slots: Vec<Stages>,
}

impl<'a> Costs<'a> {
    pub fn new(
        spec: &'a ParameterSpec,
        periodic: &'a PeriodicSpec,
        shape: BootstrapShape,
        degree: usize,
    ) -> Self {
        let to_coefficients = periodic.to_coefficients(spec.log_degree, shape.log_slots);
        let to_slots = periodic.to_slots(spec.log_degree, shape.log_slots);
        Self { spec, periodic, shape, degree, to_coefficients, to_slots }
    }

    fn route(&self) -> Route {
        Route::new(self.spec, self.periodic, self.shape.level as usize, self.degree)
    }

    fn in_milliseconds(&self, per_residue: f64) -> f64 {
        per_residue * self.spec.degree() as f64 / 1e6
    }

    pub fn rotations(&self, sources: usize) -> u64 {
        let matrices: usize =
            self.to_coefficients.iter().chain(&self.to_slots).map(Stages::rotations).sum();
        // Step 0 from the sparse secret, and conjugations: to pair, to separate, and of each result.
        (matrices + 1 + 2 * sources) as u64
    }

    pub fn milliseconds(&self, sources: usize) -> f64 {
        let (Route { wide, high, .. }, low) = (self.route(), self.periodic.low_chain(self.spec));
        let moved = 2.0
            * RATES.on(&high).convert(wide.primes.len() + wide.special.len(), high.primes.len());
        let each = moved + evaluation(&high, self.shape.level as usize, self.degree);
        let transforms = to_coefficients(self.periodic, &low, &self.to_coefficients)
            + to_slots(&wide, &self.to_slots);
        self.in_milliseconds(transforms + sources as f64 * each)
    }

    pub fn memory(&self) -> u64 {
        let (spec, periodic) = (self.spec, self.periodic);
        let high = periodic.high_chain(spec, periodic.top_level, periodic.degree);
        let (low, raised, wide) =
            (periodic.low_chain(spec), periodic.raised_chain(spec), periodic.wide_chain(spec));
        let below = self.to_coefficients.iter().enumerate();
        let below =
            below.map(|(index, stages)| matrix_memory(stages, &low, periodic.low_level(index)));
        let above = self.to_slots.iter().enumerate();
        let above = above.map(|(index, stages)| {
            matrix_memory(stages, if index == 0 { &raised } else { &wide }, wide.max_level())
        });
        let primes = [&wide, &high].map(|chain| chain.primes.len() + chain.special.len());
        below.chain(above).sum::<u64>() + table_memory(spec, primes.iter().sum())
    }

    pub fn scratch_memory(&self) -> u64 {
        let Route { wide, high, .. } = self.route();
        let matrices =
            self.to_slots[1..].iter().map(|stages| matrix_scratch(stages, &wide, wide.max_level()));
        let root = Sum::of_series(self.degree);
        let held = (root.higher_powers().len() + 2 * root.depth) as u64;
        let series = held * high.ciphertext_memory(self.shape.level as usize + root.depth);
        matrices.fold(series + 8 * high.ciphertext_memory(high.max_level()), u64::max)
    }

    /// The level of each coefficient.
    fn coefficient_levels(&self) -> Vec<usize> {
        let z = self.shape.level as usize + series_depth(self.degree);
        let root = Sum::of_series(self.degree);
        root.all().into_iter().flat_map(|sum| vec![z - sum.depth; sum.powers.len()]).collect()
    }

    pub fn series_memory(&self) -> u64 {
        let high = self.periodic.high_chain(self.spec, self.shape.level as usize, self.degree);
        let of_one =
            |level| 2 * high.periodic_plaintext_memory(1 << self.shape.log_slots, level, false);
        self.coefficient_levels().into_iter().map(of_one).sum()
    }

    pub fn series_encoding_ms(&self) -> f64 {
        let share = f64::from(self.shape.log_slots + 1).exp2() / self.spec.degree() as f64;
        let limb = RATES.on(self.spec).convert(0, 1) + RATES.pass / 2.0;
        let of_one = |level: usize| EMBEDDING + (level + 1) as f64 * limb;
        self.in_milliseconds(share * self.coefficient_levels().into_iter().map(of_one).sum::<f64>())
    }
}
