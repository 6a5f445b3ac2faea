//! The noise that each operation adds.
//!
//! Every figure is the standard deviation of the real part of one slot, and is absolute: divide it
//! by the scale for the error of the value. Independent terms add in squares.
//!
//! [`rounding`] and [`key_switch`] are products of two Gaussians in each slot, so their tails are
//! those of a Laplace distribution: the largest of n samples is near ln(n) / √2 deviations.

use crate::ParameterSpec;
#[doc(hidden)]
pub use crate::bootstrap::PeriodicNoise;
use crate::bootstrap::sine_deviation;
pub use crate::deviation::{SIGMA, encoding, fresh, key_switch, rounding};
use crate::parameters::Kind;

/// The error that a bootstrap adds, at the scale of its results, beside its
/// [distortion](crate::BootstrapSpec::distortion). Zero for parameters without bootstrapping.
pub fn bootstrap(spec: &ParameterSpec) -> f64 {
    match spec.bootstrap_kind() {
        Some(Kind::Sine(sine)) => sine_deviation(spec, sine),
        _ => periodic(spec, 0.0).result,
    }
}

/// The noise of a periodic bootstrap whose sources have this root mean square over all their slots,
/// in units of half a period. Zero for other parameters.
#[doc(hidden)]
pub fn periodic(spec: &ParameterSpec, source_rms: f64) -> PeriodicNoise {
    match spec.bootstrap_kind() {
        Some(Kind::Periodic(periodic)) => PeriodicNoise::new(spec, periodic, source_rms),
        _ => PeriodicNoise::default(),
    }
}
