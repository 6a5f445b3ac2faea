//! What bootstraps cost. Every figure comes from the formulas of [`BootstrapShape`].

use std::collections::BTreeMap;

use slotwise_ckks::{BootstrapPlan, BootstrapShape, ParameterSpec, Security, prime_below};

/// The bootstraps that stand for all others until the parameters are known. One that refreshes has
/// this precision, and so many primes of so many bits above its base.
const REFRESH_PRECISION: f64 = 12.0;
const REFRESH_CHAIN: (u32, f64) = (16, 36.0);
/// A periodic one has this noise and chain.
const PERIODIC_NOISE: f64 = 1.0 / 1024.0;
const PERIODIC_CHAIN: (u32, f64) = (1, 24.0);

/// The levels of the deepest series, of degree 255.
const SERIES_LEVELS: usize = 8;

/// The nanoseconds to bootstrap so many ciphertexts, two at a time, given those for one and for two.
fn in_pairs(parts: usize, nanoseconds: impl Fn(usize) -> f64) -> f64 {
    (parts / 2) as f64 * nanoseconds(2) + (parts % 2) as f64 * nanoseconds(1)
}

/// The nanoseconds to bootstrap so many ciphertexts. Only a periodic bootstrap heeds the degree.
pub fn time(shape: BootstrapShape, spec: &ParameterSpec, parts: usize, degree: usize) -> f64 {
    in_pairs(parts, |sources| 1e6 * shape.series_cost_ms(spec, sources, degree))
}

/// The bytes of the transforms of these distinct shapes, and of the ciphertexts within one.
pub fn memory(shapes: &[BootstrapShape], spec: &ParameterSpec) -> u64 {
    // Periodic bootstraps share their transforms between levels.
    let is_shared = spec.bootstrap.as_ref().is_some_and(|it| it.is_periodic());
    let transforms =
        |it: &BootstrapShape| ((it.log_slots, (!is_shared).then_some(it.level)), it.memory(spec));
    let scratch = shapes.iter().map(|shape| shape.scratch_memory(spec)).max().unwrap_or(0);
    BTreeMap::from_iter(shapes.iter().map(transforms)).values().sum::<u64>() + scratch
}

/// The time of a typical bootstrap in one ring.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    /// For one source and for two: the nanoseconds at depth zero, by the levels of the series less one.
    start: [[f64; SERIES_LEVELS]; 2],
    /// The same for each level of depth.
    slope: [f64; 2],
}

impl Estimate {
    /// Of a bootstrap that only refreshes. None where the ring has none.
    pub fn refreshing(log_degree: u32, security: Security) -> Option<Self> {
        let plan =
            |precision| BootstrapPlan::new(log_degree, security, precision, REFRESH_CHAIN.1.exp2());
        let plan = plan(REFRESH_PRECISION).or_else(|_| plan(0.0)).ok()?;
        Self::of(&plan, log_degree, security, REFRESH_CHAIN)
    }

    /// Of a periodic bootstrap with series of up to this degree. None where the ring has none.
    pub fn periodic(log_degree: u32, security: Security, degree: usize) -> Option<Self> {
        let plan = BootstrapPlan::periodic(log_degree, security, PERIODIC_NOISE, degree).ok()?;
        Self::of(&plan, log_degree, security, PERIODIC_CHAIN)
    }

    fn of(
        plan: &BootstrapPlan,
        log_degree: u32,
        security: Security,
        (most, bits): (u32, f64),
    ) -> Option<Self> {
        let depth = ((plan.modulus_bits_left() / bits) as u32).clamp(1, most);
        let (mut primes, mut taken) = (plan.base().to_vec(), plan.taken());
        for _ in 0..depth {
            primes.push(prime_below(log_degree, bits.exp2(), &taken)?);
            taken.extend(primes.last());
        }
        let (bootstrap, special, digits) =
            (Some(plan.complete(&primes).ok()?), Vec::new(), Vec::new());
        let spec = ParameterSpec { log_degree, primes, special, digits, security, bootstrap };
        let at = |sources: usize, depth: u32, levels: usize| {
            let level = plan.input_level() as u32 + depth;
            let shape = BootstrapShape { log_slots: log_degree - 1, level };
            time(shape, &spec, sources, (1 << levels) - 1)
        };
        let start = |sources| std::array::from_fn(|index| at(sources, 0, index + 1));
        let slope = |sources| (at(sources, depth, 4) - at(sources, 0, 4)) / f64::from(depth);
        Some(Self { start: [1, 2].map(start), slope: [1, 2].map(slope) })
    }

    /// The nanoseconds to raise so many ciphertexts to `depth`, through a series of this degree.
    pub fn time(&self, parts: usize, depth: u32, degree: usize) -> f64 {
        let levels = (degree.max(1).ilog2() as usize).min(SERIES_LEVELS - 1);
        in_pairs(parts, |sources| {
            self.start[sources - 1][levels] + self.slope[sources - 1] * f64::from(depth)
        })
    }
}
