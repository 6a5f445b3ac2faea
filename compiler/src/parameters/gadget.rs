//! The special primes and digits that are worth trying for a chain.

use slotwise_ckks::{ParameterSpec, prime_below};

use super::types::Demands;

/// Sizes of a special prime. The smaller ones make smaller keys.
const SPECIAL_BITS: [f64; 4] = [50.0, 48.0, 45.0, 40.0];
/// Bits by which a digit may pass the special primes. Noise grows as much, which is harmless where
/// keys are switched before a rescale.
const EXCESS_BITS: [f64; 8] = [f64::INFINITY, 32.0, 22.0, 14.0, 8.0, 4.0, 0.0, -4.0];

/// The chain with each kind of key switching that fits the modulus, and uses no prime in `taken`.
pub fn options(
    chain: &ParameterSpec,
    taken: &[u64],
    switches_keys: bool,
    demands: &Demands,
) -> Vec<ParameterSpec> {
    let room = demands.modulus_bits - chain.log_q(chain.max_level()) - 1e-6;
    if !switches_keys {
        return if room > 0.0 { vec![chain.clone()] } else { Vec::new() };
    }
    let mut options: Vec<ParameterSpec> = Vec::new();
    let most = chain
        .primes
        .len()
        .div_ceil(2)
        .max(2)
        .min((room / SPECIAL_BITS[0]).ceil().max(0.0) as usize);
    for count in 1..=most {
        for bits in SPECIAL_BITS.map(|bits| bits.min(room / count as f64)) {
            let Some(special) = special_primes(chain.log_degree, taken, count, bits) else {
                continue;
            };
            let special_bits: f64 = special.iter().map(|&prime| (prime as f64).log2()).sum();
            for excess in EXCESS_BITS {
                let digits = digits(&chain.primes, special_bits + excess);
                let spec = ParameterSpec { special: special.clone(), digits, ..chain.clone() };
                if !options.contains(&spec) {
                    options.push(spec);
                }
            }
        }
    }
    options
}

fn special_primes(log_degree: u32, taken: &[u64], count: usize, bits: f64) -> Option<Vec<u64>> {
    let mut taken = taken.to_vec();
    for _ in 0..count {
        taken.push(prime_below(log_degree, bits.exp2(), &taken)?);
    }
    Some(taken.split_off(taken.len() - count))
}

/// The longest runs of primes, from the lowest, that stay within `most_bits`.
fn digits(primes: &[u64], most_bits: f64) -> Vec<usize> {
    let (mut digits, mut used) = (Vec::new(), 0.0);
    for &prime in primes {
        let bits = (prime as f64).log2();
        match digits.last_mut() {
            Some(size) if used + bits <= most_bits => (*size, used) = (*size + 1, used + bits),
            _ => {
                digits.push(1);
                used = bits;
            }
        }
    }
    digits
}
