//! A Fourier transform for the compiler's fits.
//!
//! It is here so that it is optimised. A crate that depends on tract would take the inner loops from
//! tract's own instance of the same generic code, and tract is built without optimisation.

use std::sync::Arc;

use rustfft::{Fft, FftPlannerScalar};

/// The forward transform of this length. It gives the same bits on every processor.
#[doc(hidden)]
#[inline(never)]
pub fn scalar_fft(length: usize) -> Arc<dyn Fft<f64>> {
    FftPlannerScalar::new().plan_fft_forward(length)
}
