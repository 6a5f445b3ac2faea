//! What work costs in a ring. The rates are fixed, so that every machine compiles the same circuit.

use slotwise_ckks::ParameterSpec;

use super::work::Work;
use crate::Goal;

/// Nanoseconds per coefficient of one limb, on one thread of the reference processor.
mod rate {
    /// A transform, for each of its log2 N stages.
    pub const NTT_STAGE: f64 = 0.095;
    /// What a large prime adds to that.
    pub const TIGHT_STAGE: f64 = 0.012;
    /// One product of a base conversion.
    pub const CONVERSION: f64 = 0.08;
    /// The whole conversion from two primes, which is part of the transform that follows it.
    pub const PAIR: f64 = 0.2;
    /// A digit times both halves of a key.
    pub const KEY: f64 = 0.15;
    /// A ciphertext times a plaintext, added to a sum.
    pub const PRODUCT: f64 = 0.27;
    /// What each byte of a key's residue, or of a plaintext's distinct ones, adds to those.
    pub const BYTE: f64 = 0.05;
    /// A ciphertext times a scalar, added to a sum.
    pub const SCALAR: f64 = 0.2;
    /// Reading and writing a polynomial once.
    pub const PASS: f64 = 0.3;
    /// Expanding a seed.
    pub const EXPANSION: f64 = 3.0;
    /// Per coefficient and not per limb: laying out values, and their Fourier transform.
    pub const EMBEDDING: f64 = 5.0;
    /// Per coefficient and not per limb: sampling an error.
    pub const SAMPLING: f64 = 5.0;
}

/// The most bits of a prime that is not tight.
const LOOSE_BITS: u32 = 48;
/// One gigabit per second.
const NANOSECONDS_PER_BYTE: f64 = 8.0;
/// The queries that share the making, upload and storage of a key. It settles near ties.
const QUERIES_PER_KEY: f64 = 60.0;
/// The same where small keys are the goal.
const QUERIES_ON_A_SLOW_LINK: f64 = 3.0;
/// The keys that one step keeps then: one for baby steps and one for giant steps.
const KEYS_AFTER_THINNING: f64 = 2.0;

/// The size of the ciphertexts and keys at one level. While planning, these are estimates.
#[derive(Clone, Copy, Debug)]
pub struct Ring {
    pub log_degree: u32,
    pub limbs: f64,
    pub special: f64,
    pub digits: f64,
    /// Those of a coefficient in a file, where each prime takes whole bits.
    pub bits: f64,
    /// The mean bytes in which a key or a plaintext keeps a residue.
    width: f64,
    /// The share of the primes that are so large that a transform must reduce as it goes.
    tight: f64,
}

impl Ring {
    pub fn at(spec: &ParameterSpec, level: usize) -> Self {
        let primes = || spec.primes[..=level].iter().chain(&spec.special);
        let mean = |of: fn(u32) -> u32| {
            f64::from(primes().map(|prime| of(prime.ilog2() + 1)).sum::<u32>())
                / primes().count() as f64
        };
        Self {
            width: mean(|bits| bits.div_ceil(8)),
            tight: mean(|bits| u32::from(bits > LOOSE_BITS)),
            log_degree: spec.log_degree,
            limbs: (level + 1) as f64,
            special: spec.special.len() as f64,
            digits: spec.digit_count(level) as f64,
            bits: spec.primes[..=level].iter().map(|prime| f64::from(prime.ilog2() + 1)).sum(),
        }
    }

    /// The same with at most so many digits.
    pub fn merged(self, most: usize) -> Self {
        Self { digits: self.digits.min(most as f64), ..self }
    }

    /// The ring that a value at this multiplicative depth is likely to get.
    pub fn estimate(log_degree: u32, depth: u32) -> Self {
        // In a shallow network, a square and the layer after it often share a prime.
        let limbs = 1.0 + f64::from(depth) * if log_degree <= 14 { 0.65 } else { 0.9 };
        let special = (limbs / 5.0).max(1.0);
        let digits = (limbs / special).min(4.0).max(limbs / special / 1.5);
        let bits = 38.0 + 25.0 * f64::from(depth);
        Self { log_degree, limbs, special, digits, bits, width: 6.0, tight: 0.4 }
    }

    fn degree(&self) -> f64 {
        f64::from(self.log_degree).exp2()
    }

    fn ntt(&self) -> f64 {
        (rate::NTT_STAGE + self.tight * rate::TIGHT_STAGE) * f64::from(self.log_degree)
    }

    fn wide(&self) -> f64 {
        self.limbs + self.special
    }

    /// The server's nanoseconds, with the weights already encoded.
    pub fn evaluation(&self, work: &Work) -> f64 {
        let (limbs, wide, ntt) = (self.limbs, self.wide(), self.ntt());
        // From a single prime there is nothing to convert.
        let conversion = |sources: f64| {
            let (second, third) =
                ((sources - 1.0).clamp(0.0, 1.0), (sources - 2.0).clamp(0.0, 1.0));
            (second - third) * rate::PAIR + third * (sources + 3.0) * rate::CONVERSION
        };
        let digit = limbs / self.digits.max(1.0);
        let decomposition = self.digits * (wide * ntt + (wide - digit) * conversion(digit));
        let key = rate::KEY + self.width * rate::BYTE;
        let product = rate::PRODUCT + self.width / 2.0 * rate::BYTE;
        let switch = self.digits * wide * key + 2.0 * wide * rate::PASS;
        let division = wide * ntt + limbs * (rate::PASS + conversion(self.special));
        let per_coefficient = work.decompositions * decomposition
            + work.switches * switch
            + work.divisions * division
            + work.rescales * limbs * (ntt + rate::PASS)
            + (work.products * limbs + work.wide_products * wide) * product
            + work.scalar_products * limbs * rate::SCALAR
            + work.passes * limbs * rate::PASS
            + work.requests * limbs * rate::EXPANSION;
        per_coefficient * self.degree()
    }

    /// Nanoseconds to encode the plaintexts.
    pub fn encoding(&self, work: &Work) -> f64 {
        work.plaintexts
            * self.degree()
            * (rate::EMBEDDING + self.wide() * (self.ntt() + rate::PASS))
    }

    /// About the bytes of the encoded plaintexts. Real values take half a polynomial, and the special
    /// primes of a short chain are as long as the chain.
    pub fn weight_bytes(&self, work: &Work) -> f64 {
        let wide = work.wide_products / (work.products + work.wide_products).max(1.0);
        work.plaintexts * self.degree() / 2.0 * self.bits / 8.0 * (1.0 + wide)
    }

    /// The client's nanoseconds to encrypt and decrypt.
    pub fn client(&self, work: &Work) -> f64 {
        let limb = self.ntt() + rate::EXPANSION + 3.0 * rate::PASS;
        let each = rate::EMBEDDING + rate::SAMPLING + self.limbs * limb;
        (work.requests + work.responses) * self.degree() * each
    }

    /// The client's nanoseconds to make the keys.
    pub fn key_generation(&self, work: &Work) -> f64 {
        let limb = self.ntt() + rate::EXPANSION + 4.0 * rate::PASS;
        work.keys * self.degree() * self.digits * (rate::SAMPLING + self.wide() * limb)
    }

    /// The cost of `work` under `goal`. Latency, in nanoseconds, settles the ties of the others.
    pub fn price(&self, work: &Work, goal: Goal) -> f64 {
        let polynomial = self.degree() * self.bits / 8.0;
        let traffic = (work.requests + 2.0 * work.responses) * polynomial;
        let keys = work.keys * self.digits * polynomial * self.wide() / self.limbs;
        // The plaintexts of the largest rings outgrow memory, and are encoded for each query.
        let (encoded_each_time, queries) = if self.log_degree >= 16 {
            (0.5, QUERIES_PER_KEY / 3.0)
        } else {
            (0.0, QUERIES_PER_KEY)
        };
        let latency = self.evaluation(work)
            + encoded_each_time * self.encoding(work)
            + self.client(work)
            + (traffic + keys / queries) * NANOSECONDS_PER_BYTE;
        match goal {
            Goal::Latency => latency,
            Goal::Rotations => latency + work.switches * 1e12,
            Goal::Traffic => latency + traffic * 1e5,
            Goal::Keys => {
                // A rotation that loses its key starts from another, and shares no decomposition.
                let lost = (work.keys - KEYS_AFTER_THINNING).max(0.0);
                let detours = Work { decompositions: lost, divisions: lost, ..Work::default() };
                let kept = keys * (1.0 - lost / work.keys.max(1.0));
                latency
                    + self.evaluation(&detours)
                    + kept / QUERIES_ON_A_SLOW_LINK * NANOSECONDS_PER_BYTE
            }
        }
    }
}
