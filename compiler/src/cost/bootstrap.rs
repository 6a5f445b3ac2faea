//! What bootstraps cost. Every figure comes from the formula of [`BootstrapShape::cost_ms`].

use slotwise_ckks::{
    BootstrapPlan, BootstrapShape, KeyRequest, ParameterSpec, Security, prime_below,
};

/// A gigabyte of keys and diagonals is worth this share of a second.
const NANOSECONDS_PER_RESIDENT_BYTE: f64 = 0.5;

/// The bootstrap that stands for all others until the parameters are known: its precision, the bits
/// of each prime above its base, and the most such primes.
const TYPICAL_PRECISION: f64 = 12.0;
const TYPICAL_BITS: f64 = 36.0;
const TYPICAL_DEPTH: u32 = 16;

/// The nanoseconds to bootstrap so many ciphertexts, two at a time, given those for one and for two.
fn in_pairs(parts: usize, nanoseconds: impl Fn(usize) -> f64) -> f64 {
    (parts / 2) as f64 * nanoseconds(2) + (parts % 2) as f64 * nanoseconds(1)
}

/// The nanoseconds to bootstrap so many ciphertexts.
pub fn time(shape: BootstrapShape, spec: &ParameterSpec, parts: usize) -> f64 {
    in_pairs(parts, |sources| 1e6 * shape.cost_ms(spec, sources))
}

/// A price in nanoseconds for holding the keys and the diagonals of these distinct shapes.
pub fn residence(bootstraps: Vec<BootstrapShape>, spec: &ParameterSpec) -> f64 {
    let diagonals: u64 = bootstraps.iter().map(|shape| shape.memory(spec)).sum();
    let keys = KeyRequest { bootstraps, ..KeyRequest::default() }.memory(spec);
    (keys + diagonals) as f64 * NANOSECONDS_PER_RESIDENT_BYTE
}

/// The time of a typical bootstrap in one ring, as a line through two depths.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    /// For one source and for two: the nanoseconds at depth zero, and those of each further level.
    lines: [(f64, f64); 2],
}

impl Estimate {
    /// None where the ring cannot bootstrap.
    pub fn new(log_degree: u32, security: Security) -> Option<Self> {
        let magnitude = TYPICAL_BITS.exp2();
        let plan = BootstrapPlan::new(log_degree, security, TYPICAL_PRECISION, magnitude)
            .or_else(|_| BootstrapPlan::new(log_degree, security, 0.0, magnitude))
            .ok()?;
        let depth = ((plan.modulus_bits_left() / TYPICAL_BITS) as u32).clamp(1, TYPICAL_DEPTH);
        let (mut primes, mut taken) = (plan.base().to_vec(), plan.taken());
        for _ in 0..depth {
            primes.push(prime_below(log_degree, magnitude, &taken)?);
            taken.extend(primes.last());
        }
        let (bootstrap, special, digits) = (plan.complete(&primes).ok(), Vec::new(), Vec::new());
        bootstrap.as_ref()?;
        let spec = ParameterSpec { log_degree, primes, special, digits, security, bootstrap };
        let line = |sources| {
            let [low, high] = [0, depth].map(|depth| {
                let level = plan.input_level() as u32 + depth;
                time(BootstrapShape { log_slots: log_degree - 1, level }, &spec, sources)
            });
            (low, (high - low) / f64::from(depth))
        };
        Some(Self { lines: [line(1), line(2)] })
    }

    /// The nanoseconds to raise so many ciphertexts to `depth`.
    pub fn time(&self, parts: usize, depth: u32) -> f64 {
        in_pairs(parts, |sources| {
            let (start, slope) = self.lines[sources - 1];
            start + slope * f64::from(depth)
        })
    }
}
