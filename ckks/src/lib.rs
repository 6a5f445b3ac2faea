//! RNS-CKKS with vectorised kernels, the cryptography under Slotwise.
//!
//! A [`Context`] holds the tables of one [`ParameterSpec`] and runs every operation. Ciphertexts
//! carry no scale: the caller plans the scales, and names the level of each result.
//!
//! ```
//! use slotwise_ckks::*;
//!
//! let mut primes = Vec::new();
//! for bits in [40.0f64, 30.0, 36.0] {
//!     primes.extend(prime_below(12, bits.exp2(), &primes));
//! }
//! let (special, scale) = (primes.split_off(2), primes[1] as f64);
//! let (security, digits) = (Security::Bits128, vec![1, 1]);
//! let spec = ParameterSpec { log_degree: 12, primes, special, digits, security, bootstrap: None };
//!
//! let context = Context::new(&spec)?;
//! let secret = SecretKey::generate(&context)?;
//! let request = KeyRequest { relinearize: Some(1), ..KeyRequest::default() };
//! let keys = EvalKeys::generate(&context, &secret, &request)?;
//!
//! let x = context.encrypt(&secret, &[1.5, -2.0], scale, 1)?.expand(&context)?;
//! let square = context.relinearize(&keys, &context.mul(&x, &x, 1)?, 1)?;
//! let square = context.decrypt(&secret, &context.reduce(&square, 1, 0)?, scale)?;
//! assert!((square.real[0] - 2.25).abs() < 1e-3 && (square.real[1] - 4.0).abs() < 1e-3);
//! # Ok::<(), Error>(())
//! ```

mod bits;
mod bootstrap;
mod ciphertext;
mod context;
mod deviation;
mod digits;
mod embedding;
mod encrypt;
mod error;
mod evaluate;
mod fourier;
mod kernel;
mod key_plan;
mod keys;
pub mod noise;
mod parameters;
mod plaintext;
mod pool;
mod primes;
#[doc(hidden)]
pub mod probe;
mod public;
mod request;
mod rounded;
mod scalar_fft;
mod secret;
mod security;
#[cfg(test)]
mod tests;
mod wire;

#[doc(hidden)]
pub use bootstrap::Series;
pub use bootstrap::{BootstrapPlan, Bootstrapper};
pub use ciphertext::{Ciphertext, Form};
pub use context::Context;
pub use context::meter::{Counters, Floor, Rates};
pub use encrypt::{Decrypted, SeededCiphertext};
pub use error::{Error, Result};
pub use evaluate::Factor;
pub use kernel::Kernel;
pub use keys::EvalKeys;
pub use parameters::{BootstrapShape, BootstrapSpec, ParameterSpec};
pub use plaintext::{PLAINTEXTS_TOGETHER, Plaintext, Unfinished};
pub use pool::release_free_heap;
pub use primes::{MAX_LOG_DEGREE, MAX_PRIME_BITS, MIN_LOG_DEGREE, prime_below, prime_near};
pub use public::PublicKey;
pub use request::KeyRequest;
pub use scalar_fft::scalar_fft;
pub use secret::SecretKey;
pub use security::{Security, max_modulus_bits};
