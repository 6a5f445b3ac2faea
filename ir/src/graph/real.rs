//! The two precisions that tensors are computed in.

use std::ops::AddAssign;

use ndarray::LinalgScalar;

/// `f64` for results, and `f32`, which is twice as fast, for statistics of them.
pub(crate) trait Real: LinalgScalar + AddAssign {
    fn narrow(value: f64) -> Self;
    fn widen(self) -> f64;
}

impl Real for f64 {
    #[inline]
    fn narrow(value: f64) -> Self {
        value
    }

    #[inline]
    fn widen(self) -> f64 {
        self
    }
}

impl Real for f32 {
    #[inline]
    fn narrow(value: f64) -> Self {
        value as f32
    }

    #[inline]
    fn widen(self) -> f64 {
        self.into()
    }
}
