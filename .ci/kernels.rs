//! The kernels of `slotwise-ckks` and their tests, which alone build in seconds. `.ci/arm` runs them.
#![allow(unused)]

#[path = "../ckks/src/error.rs"]
mod error;
#[path = "../ckks/src/kernel/mod.rs"]
mod kernel;
#[path = "../ckks/src/primes.rs"]
mod primes;

use error::{Error, Result};
use primes::{MIN_LOG_DEGREE, prime_below};
