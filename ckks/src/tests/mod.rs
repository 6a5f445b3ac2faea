//! Tests of the scheme on small rings.

mod bootstrap;
mod exact;
mod files;
mod operations;
mod periodic;
mod public;
mod released;
mod statistics;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::*;

pub(crate) const SCALE: f64 = (1u64 << 30) as f64;

pub(crate) fn spec(
    log_degree: u32,
    chain: &[u32],
    special: &[u32],
    digits: &[usize],
) -> ParameterSpec {
    let mut primes = Vec::new();
    for &bits in chain.iter().chain(special) {
        primes.push(prime_below(log_degree, f64::from(bits).exp2(), &primes).unwrap());
    }
    let special = primes.split_off(chain.len());
    ParameterSpec {
        log_degree,
        primes,
        special,
        digits: digits.to_vec(),
        security: Security::InsecureForTests,
        bootstrap: None,
    }
}

/// Digits of one, two and three primes, and primes of each width.
fn mixed_spec(log_degree: u32) -> ParameterSpec {
    spec(log_degree, &[50, 30, 30, 24, 41, 33], &[50, 49], &[1, 2, 3])
}

pub(crate) fn values(seed: u64, count: usize) -> Vec<f64> {
    let mut rng = StdRng::seed_from_u64(seed);
    (0..count).map(|_| rng.random_range(-1.0..1.0)).collect()
}

pub(crate) struct Party {
    pub context: Context,
    pub secret: SecretKey,
    pub keys: EvalKeys,
}

impl Party {
    pub fn with(context: Context, request: &KeyRequest) -> Self {
        let secret = SecretKey::generate(&context).unwrap();
        let keys = EvalKeys::generate(&context, &secret, request).unwrap();
        Self { context, secret, keys }
    }

    fn new(spec: &ParameterSpec) -> Self {
        Self::with(Context::new(spec).unwrap(), &request(spec))
    }

    pub fn encrypt(&self, values: &[f64], scale: f64, level: usize) -> Ciphertext {
        self.context
            .encrypt(&self.secret, values, scale, level)
            .unwrap()
            .expand(&self.context)
            .unwrap()
    }

    /// The error of each slot.
    pub fn errors(
        &self,
        ciphertext: &Ciphertext,
        scale: f64,
        expected: impl Fn(usize) -> f64,
    ) -> Vec<f64> {
        let decrypted = self.context.decrypt(&self.secret, ciphertext, scale).unwrap();
        decrypted.real.iter().enumerate().map(|(slot, value)| value - expected(slot)).collect()
    }

    #[track_caller]
    fn assert_holds(&self, ciphertext: &Ciphertext, scale: f64, expected: impl Fn(usize) -> f64) {
        let largest = plaintext::largest_magnitude(&self.errors(ciphertext, scale, expected));
        assert!(largest < 1e-4, "error {largest}");
    }
}

fn request(spec: &ParameterSpec) -> KeyRequest {
    let top = spec.max_level() as u32;
    let rotations = vec![(1, top), (5, top), (spec.slots() as u32 - 1, top), (7, 1)];
    KeyRequest { rotations, relinearize: Some(top), bootstraps: Vec::new() }
}

pub(crate) fn deviation(samples: &[f64]) -> f64 {
    (samples.iter().map(|sample| sample * sample).sum::<f64>() / samples.len() as f64).sqrt()
}

#[track_caller]
pub(crate) fn assert_refused<T>(result: Result<T>, cause: &str) {
    let message = result.err().expect("it was accepted").to_string();
    assert!(message.contains(cause), "{message}");
}
