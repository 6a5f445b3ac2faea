//! The keys, the time and the memory of one kind of bootstrap.

use std::collections::BTreeMap;

use super::BootstrapSpec;
use super::fourier::{Factorization, Stages};
use super::scales::{SERIES_DEPTH, TRANSFORM_DEPTH};
use crate::error::ensure;
use crate::keys::{Chain, KeyPlan, Purpose};
use crate::{Error, ParameterSpec, Result};

/// One kind of bootstrap. Fewer slots and a lower level are cheaper.
///
/// Its figures are zero for parameters that do not allow it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BootstrapShape {
    /// The slots repeat every 2^`log_slots`.
    pub log_slots: u32,
    /// The level of the results.
    pub level: u32,
}

/// A shape on its chains.
struct Route {
    low: ParameterSpec,
    high: ParameterSpec,
    factors: Factorization,
}

impl Route {
    /// Each matrix with its chain and level.
    fn matrices(&self) -> impl Iterator<Item = (&Stages, &ParameterSpec, usize)> {
        let low = self
            .factors
            .to_coefficients
            .iter()
            .map(|stages| (stages, &self.low, self.low.max_level()));
        let high = self.factors.to_slots.iter().enumerate();
        low.chain(high.map(|(i, stages)| (stages, &self.high, self.high.max_level() - i)))
    }
}

/// Nanoseconds per residue on one core with IFMA.
mod price {
    pub const NTT_PER_STAGE: f64 = 0.1;
    pub const CONVERSION: f64 = 0.09;
    /// Both halves of one digit.
    pub const KEY: f64 = 0.75;
    /// Both parts of a ciphertext.
    pub const DIAGONAL: f64 = 0.45;
    /// Reading and writing both parts.
    pub const PASS: f64 = 1.5;
}

/// The nanoseconds per residue of operations on one chain.
struct Prices<'a>(&'a ParameterSpec);

impl Prices<'_> {
    fn limbs(&self, level: usize) -> f64 {
        (level + 1 + self.0.special.len()) as f64
    }

    /// One polynomial from some primes to others, with the transforms at both ends.
    fn convert(&self, from: usize, to: usize) -> f64 {
        let products = if from > 1 { (from + 3) * to } else { 0 };
        (from + to) as f64 * price::NTT_PER_STAGE * f64::from(self.0.log_degree)
            + products as f64 * price::CONVERSION
    }

    fn decompose(&self, level: usize) -> f64 {
        self.0
            .digit_ranges(level)
            .map(|digit| self.convert(digit.len(), level + 1 + self.0.special.len() - digit.len()))
            .sum()
    }

    fn key(&self, level: usize) -> f64 {
        self.limbs(level) * (self.0.digit_count(level) as f64 * price::KEY + price::PASS)
    }

    /// One part of an extended ciphertext.
    fn divide(&self, level: usize) -> f64 {
        self.convert(self.0.special.len(), level + 1)
    }

    /// A key switch of an extended ciphertext.
    fn switch(&self, level: usize) -> f64 {
        self.divide(level) + self.decompose(level) + self.key(level)
    }

    fn product(&self, level: usize) -> f64 {
        self.switch(level) + self.divide(level) + 2.0 * (level + 1) as f64 * price::PASS
    }

    fn matrix(&self, stages: &Stages, level: usize) -> f64 {
        let (babies, giants) = (f64::from(stages.babies()), stages.giants().len() as f64);
        let hoisted = if babies > 1.0 {
            self.decompose(level) + (babies - 1.0) * self.key(level)
        } else {
            0.0
        };
        let sums = self.limbs(level)
            * (stages.diagonals().len() as f64 * price::DIAGONAL + giants * price::PASS);
        2.0 * self.divide(level) + hoisted + sums + (giants - 1.0) * self.switch(level)
    }
}

impl BootstrapShape {
    /// Checks that `spec` allows it, and gives the parameters of bootstrapping.
    pub fn validate(self, spec: &ParameterSpec) -> Result<&BootstrapSpec> {
        let bootstrap = spec
            .bootstrap
            .as_ref()
            .ok_or_else(|| Error::Parameters("the parameters do not allow bootstrapping".into()))?;
        let (Self { log_slots, level }, levels) = (self, bootstrap.input_level..=spec.max_level());
        ensure!(
            log_slots < spec.log_degree,
            Parameters,
            "a bootstrap has 2^{log_slots} slots, but the ring has {}",
            spec.slots()
        );
        ensure!(
            levels.contains(&(level as usize)),
            Parameters,
            "a bootstrap ends at level {level}, outside {} to {}",
            levels.start(),
            levels.end()
        );
        Ok(bootstrap)
    }

    fn route(self, spec: &ParameterSpec) -> Option<Route> {
        let bootstrap = self.validate(spec).ok()?;
        Some(Route {
            low: bootstrap.low_chain(spec),
            high: bootstrap.high_chain(spec, self.level as usize),
            factors: Factorization::new(spec.log_degree, self.log_slots),
        })
    }

    /// The rotations that sum all periods of the slots.
    pub(super) fn trace_steps(
        self,
        spec: &ParameterSpec,
    ) -> impl ExactSizeIterator<Item = u32> + use<> {
        (self.log_slots..spec.log_degree - 1).map(|bit| 1 << bit)
    }

    /// The rotations and conjugations within a bootstrap of one or two ciphertexts.
    pub fn rotations(self, spec: &ParameterSpec, sources: usize) -> u64 {
        self.route(spec).map_or(0, |route| {
            let matrices: usize = route
                .matrices()
                .map(|(stages, ..)| stages.babies() as usize + stages.giants().len() - 2)
                .sum();
            (matrices + self.trace_steps(spec).len() + 2 + sources) as u64
        })
    }

    /// The time of a bootstrap of one or two ciphertexts, on one core with IFMA.
    pub fn cost_ms(self, spec: &ParameterSpec, sources: usize) -> f64 {
        self.route(spec).map_or(0.0, |route| {
            let (prices, top, bottom) =
                (Prices(&route.high), route.high.max_level(), self.level as usize + 1);
            let matrices: f64 = route
                .matrices()
                .map(|(stages, chain, level)| Prices(chain).matrix(stages, level))
                .sum();
            let raise = 2.0 * prices.convert(1, top)
                + (self.trace_steps(spec).len() + 2) as f64 * prices.switch(top);
            let start = top - TRANSFORM_DEPTH;
            // Beside one product a level, the series has three more, and four linear terms.
            let series =
                3.0 * prices.product(start + 2 - SERIES_DEPTH) + 10.0 * prices.convert(1, start);
            let sine = (bottom..=start).map(|level| prices.product(level)).sum::<f64>()
                + series
                + prices.switch(bottom)
                + 2.0 * prices.divide(start);
            (matrices + raise + sources as f64 * sine) * spec.degree() as f64 / 1e6
        })
    }

    /// The resident size of its [`super::Bootstrapper`].
    pub fn memory(self, spec: &ParameterSpec) -> u64 {
        self.route(spec).map_or(0, |route| {
            // Complex values take twice the residues of real ones.
            let diagonals = route.matrices().map(|(stages, chain, level)| {
                2 * stages.diagonals().len() as u64
                    * chain.periodic_plaintext_memory(stages.period(), level, true)
            });
            let tables = 16 * spec.degree() * (route.high.primes.len() + route.high.special.len());
            diagonals.sum::<u64>() + tables as u64
        })
    }

    /// The memory of the ciphertexts within one bootstrap.
    pub fn scratch_memory(self, spec: &ParameterSpec) -> u64 {
        self.route(spec).map_or(0, |route| {
            let limbs = route.matrices().map(|(stages, chain, level)| {
                (stages.babies() as usize + stages.giants().len() + 3)
                    * (level + 1 + chain.special.len())
            });
            (limbs.max().unwrap_or(0) * 16 * spec.degree()) as u64
        })
    }
}

/// The keys of all these shapes, each with only the primes that one of them needs.
pub(crate) fn key_plans(spec: &ParameterSpec, shapes: &[BootstrapShape]) -> Vec<KeyPlan> {
    let Some(bootstrap) = &spec.bootstrap else { return Vec::new() };
    // The highest level of results, and the most primes above it.
    let mut needs = BTreeMap::<(Chain, Purpose), (usize, usize)>::new();
    for shape in shapes.iter().filter(|shape| shape.validate(spec).is_ok()) {
        let (level, all) = (shape.level as usize, bootstrap.primes.len());
        let factors = Factorization::new(spec.log_degree, shape.log_slots);
        let mut need = |chain, purpose, level: usize, above: usize| {
            let most = needs.entry((chain, purpose)).or_default();
            *most = (most.0.max(level), most.1.max(above));
        };
        need(Chain::Low, Purpose::Conjugate, bootstrap.input_level, 0);
        for step in factors.to_coefficients.iter().flat_map(Stages::steps) {
            need(Chain::Low, Purpose::Rotate(step), bootstrap.input_level, 0);
        }
        // The only key under the sparse secret. Its security rests on this small modulus.
        need(Chain::Low, Purpose::ToSparse, 0, 0);
        need(Chain::High, Purpose::FromSparse, level, all);
        shape
            .trace_steps(spec)
            .for_each(|step| need(Chain::High, Purpose::Rotate(step), level, all));
        for (i, stages) in factors.to_slots.iter().enumerate() {
            stages
                .steps()
                .for_each(|step| need(Chain::High, Purpose::Rotate(step), level, all - i));
        }
        need(Chain::High, Purpose::Conjugate, level, all + 1 - TRANSFORM_DEPTH);
        need(Chain::High, Purpose::Relinearize, level, all - TRANSFORM_DEPTH);
    }
    let plan = |((chain, purpose), (level, above))| {
        let primes = if chain == Chain::Low {
            bootstrap.low_chain(spec)
        } else {
            bootstrap.high_chain(spec, level)
        };
        KeyPlan::new(&primes, chain, purpose, level + above)
    };
    needs.into_iter().map(plan).collect()
}
