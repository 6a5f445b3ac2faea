//! The map between n slots and the 2n coefficients of a polynomial.
//!
//! Slot j is the value at ζ^(5^j), where ζ is a primitive 4n-th root of unity. With
//! w_k = m_k + i·m_(k+n) and 5^j = 4t + 1, that is Σ w_k ζ^k e^(2πi·kt/n): a twist and a plain FFT.

use std::f64::consts::TAU;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::pool::Pool;

pub(crate) type Complex = rustfft::num_complex::Complex64;

pub(crate) struct Embedding {
    pool: Pool,
    forward: Arc<dyn Fft<f64>>,
    inverse: Arc<dyn Fft<f64>>,
    /// t for each slot.
    order: Vec<u32>,
    /// ζ^k.
    twist: Vec<Complex>,
}

impl Embedding {
    pub fn new(slots: usize, pool: Pool) -> Self {
        let mut planner = FftPlanner::new();
        let powers = std::iter::successors(Some(1), |power| Some(power * 5 % (4 * slots)));
        Self {
            pool,
            forward: planner.plan_fft_forward(slots),
            inverse: planner.plan_fft_inverse(slots),
            order: powers.take(slots).map(|power| (power / 4) as u32).collect(),
            twist: (0..slots).map(|k| Complex::cis(TAU * k as f64 / (4 * slots) as f64)).collect(),
        }
    }

    fn run(&self, fft: &dyn Fft<f64>, values: &mut [Complex]) {
        fft.process_with_scratch(values, &mut self.pool.take(fft.get_inplace_scratch_len()));
    }

    /// w_k of the polynomial with these slots, times `scale`.
    pub fn interpolate(
        &self,
        slots: impl Iterator<Item = Complex>,
        scale: f64,
    ) -> impl Iterator<Item = Complex> {
        let mut values = self.pool.take(self.order.len());
        self.order.iter().zip(slots).for_each(|(&t, slot)| values[t as usize] = slot);
        self.run(&*self.forward, &mut values);
        let factor = scale / values.len() as f64;
        self.twist.iter().enumerate().map(move |(k, twist)| values[k] * twist.conj() * factor)
    }

    /// The slots of the polynomial with these 2n coefficients.
    pub fn evaluate(&self, coefficients: &[f64]) -> impl Iterator<Item = Complex> {
        let (low, high) = coefficients.split_at(self.order.len());
        let mut values = self.pool.take(low.len()).secret();
        for (value, ((&re, &im), twist)) in
            values.iter_mut().zip(low.iter().zip(high).zip(&self.twist))
        {
            *value = Complex::new(re, im) * twist;
        }
        self.run(&*self.inverse, &mut values);
        self.order.iter().map(move |&t| values[t as usize])
    }
}
