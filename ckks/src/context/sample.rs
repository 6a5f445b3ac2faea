//! Random polynomials. Secret ones are drawn without branches or indices that depend on them.

use std::sync::LazyLock;

use chacha20::rand_core::{Rng, SeedableRng};
use chacha20::{ChaCha8Rng, ChaCha20Rng};
use zeroize::Zeroizing;

use crate::deviation::SIGMA;
use crate::kernel::{Job, Lanes, Modulus, Sum};
use crate::parameters::SEED_BYTES;
use crate::pool::Limb;
use crate::{Context, Error, Result};

pub(crate) type Seed = [u8; SEED_BYTES];

/// Errors drawn at a time.
const BATCH: usize = 64;
/// Uniform words drawn at a time.
const WORDS: usize = 256;
/// Larger errors have a probability below 2^-63.
const LARGEST_ERROR: usize = 29;

/// The system's randomness, read afresh each time so that a forked process repeats nothing.
#[derive(Default)]
pub(crate) struct Entropy {
    /// Stands in for the system, so that tests repeat.
    #[cfg(test)]
    draws: std::sync::atomic::AtomicU64,
}

impl Entropy {
    pub fn seed(&self) -> Result<Seed> {
        let mut seed = Seed::default();
        getrandom::fill(&mut seed).map_err(|error| {
            Error::Unsupported(format!("the system gives no random numbers: {error}"))
        })?;
        #[cfg(test)]
        ChaCha20Rng::seed_from_u64(self.draws.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
            .fill_bytes(&mut seed);
        Ok(seed)
    }

    /// A generator for secrets, which wipes itself.
    pub fn generator(&self) -> Result<ChaCha20Rng> {
        Ok(ChaCha20Rng::from_seed(*Zeroizing::new(self.seed()?)))
    }
}

/// A number below `bound`, with a bias of at most `bound` / 2^64.
fn below(generator: &mut ChaCha20Rng, bound: usize) -> usize {
    ((u128::from(generator.next_u64()) * bound as u128) >> 64) as usize
}

pub(crate) fn ternary(generator: &mut ChaCha20Rng, degree: usize) -> Zeroizing<Vec<i8>> {
    Zeroizing::new((0..degree).map(|_| below(generator, 3) as i8 - 1).collect())
}

/// `weight` coefficients of ±1, the others zero.
pub(crate) fn sparse(
    generator: &mut ChaCha20Rng,
    degree: usize,
    weight: usize,
) -> Zeroizing<Vec<i8>> {
    let mut coefficients = Zeroizing::new(vec![0i8; degree]);
    for placed in 0..weight {
        let (chosen, sign) = (below(generator, degree - placed), 2 * below(generator, 2) as i8 - 1);
        let mut zeros = 0;
        for coefficient in coefficients.iter_mut() {
            let free = 1 - (*coefficient & 1);
            // All ones only at the chosen count. `black_box` keeps it from becoming a branch.
            let here = std::hint::black_box((((zeros ^ chosen) as i64 - 1) >> 63) as i8);
            *coefficient |= sign & here & -free;
            zeros += free as usize;
        }
    }
    coefficients
}

/// Entry k is 2^63 times the probability that a discrete Gaussian exceeds k in magnitude.
static TAILS: LazyLock<[i64; LARGEST_ERROR]> = LazyLock::new(|| {
    let weight = |k: usize| (-((k * k) as f64) / (2.0 * SIGMA * SIGMA)).exp();
    let beyond = |k: usize| 2.0 * (k + 1..2 * LARGEST_ERROR).rev().map(weight).sum::<f64>();
    std::array::from_fn(|k| (beyond(k) / (1.0 + beyond(0)) * 63f64.exp2()) as i64)
});

/// Turns random words into errors by comparing each with the whole table.
struct Gaussian<'a> {
    words: &'a [[u8; 8]; BATCH],
    output: &'a mut [f64; BATCH],
}

impl Job for Gaussian<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let tails = *TAILS;
        for (word, output) in self.words.iter().zip(self.output) {
            let word = i64::from_le_bytes(*word);
            let (sign, uniform) = (word >> 63, word & i64::MAX);
            let mut negated = 0;
            for tail in tails {
                negated += (uniform - tail) >> 63;
            }
            *output = f64::from(((negated ^ sign) - sign) as i32);
        }
    }
}

impl Context {
    /// The coefficients of an encryption error.
    pub(crate) fn error(&self, generator: &mut ChaCha20Rng) -> Limb {
        let (mut limb, mut words) = (self.limb().secret(), Zeroizing::new([[0; 8]; BATCH]));
        for output in limb.as_chunks_mut().0 {
            generator.fill_bytes(words.as_flattened_mut());
            self.kernel.run(Gaussian { words: &words, output });
        }
        limb
    }

    /// The public, exactly uniform limb that a seed gives for a digit and a prime. Files depend on
    /// this function.
    pub(crate) fn uniform(&self, seed: &Seed, digit: usize, modulus: &Modulus) -> Limb {
        let mut generator = ChaCha8Rng::from_seed(*seed);
        generator.set_stream((digit as u64) << crate::MAX_PRIME_BITS | modulus.value);
        // Words that are wide enough to reject one in sixteen at most.
        let width = (modulus.bits + 4).div_ceil(8);
        let (mut limb, mut bytes, mut filled) = (self.limb(), [0; 8 * WORDS + 8], 0);
        while filled < limb.len() {
            generator.fill_bytes(&mut bytes[..WORDS * width]);
            if let Some(output) = limb[filled..].first_chunk_mut() {
                filled += accept(modulus.value, width, &bytes, output);
            } else {
                let mut last = [0.0; WORDS];
                let count =
                    accept(modulus.value, width, &bytes, &mut last).min(limb.len() - filled);
                limb[filled..][..count].copy_from_slice(&last[..count]);
                filled += count;
            }
        }
        limb
    }
}

/// Lemire's method on words of `width` bytes. It gives the number of residues that it wrote.
#[inline(never)]
fn accept(
    prime: u64,
    width: usize,
    bytes: &[u8; 8 * WORDS + 8],
    output: &mut [f64; WORDS],
) -> usize {
    // An integer in this float's low bits adds to its value, without a conversion.
    const INTEGRAL: f64 = (1u64 << 52) as f64;
    let (spare, centre) = (64 - 8 * width, INTEGRAL + (prime / 2) as f64);
    let (threshold, shift) = (((1 << (8 * width)) % prime) << spare, 1u64 << spare);
    let mut count = 0;
    for word in 0..WORDS {
        let at = word * width % (8 * WORDS);
        let word =
            u64::from_le_bytes(*bytes[at..].first_chunk().unwrap_or(&[0; 8])).wrapping_mul(shift);
        let product = u128::from(word) * u128::from(prime);
        output[count % WORDS] =
            f64::from_bits((product >> 64) as u64 | INTEGRAL.to_bits()) - centre;
        count += usize::from(product as u64 >= threshold);
    }
    count
}
