//! RNS-CKKS with vectorised kernels, the cryptography under Slotwise.

mod bootstrap;
mod error;
pub mod noise;
mod parameters;
mod primes;
mod request;
mod security;
mod wire;

pub use bootstrap::BootstrapSpec;
pub use error::{Error, Result};
pub use parameters::{MAX_LOG_DEGREE, MIN_LOG_DEGREE, ParameterSpec};
pub use primes::{MAX_PRIME_BITS, prime_below, prime_near};
pub use request::{BootstrapShape, KeyRequest};
pub use security::{Security, max_modulus_bits};
