//! The time and the memory of one shape.

use crate::bootstrap::price::{Rates, matrix_memory, matrix_scratch, table_memory};
use crate::fourier::Stages;
use crate::parameters::sine::{Factorization, SERIES_DEPTH, SineSpec, TRANSFORM_DEPTH};
use crate::{BootstrapShape, ParameterSpec};

/// Its ciphertexts outgrow the caches, so keys and passes cost more than in smaller rings.
const RATES: Rates =
    Rates { ntt_stage: 0.1, conversion: 0.09, key: 0.75, diagonal: 0.45, pass: 1.5 };

/// A shape on its chains.
pub(crate) struct Costs {
    shape: BootstrapShape,
    low: ParameterSpec,
    high: ParameterSpec,
    factors: Factorization,
}

impl Costs {
    pub fn new(spec: &ParameterSpec, sine: &SineSpec, shape: BootstrapShape) -> Self {
        Self {
            shape,
            low: sine.low_chain(spec),
            high: sine.high_chain(spec, shape.level as usize),
            factors: SineSpec::factors(spec.log_degree, shape.log_slots),
        }
    }

    /// Each matrix with its chain and level.
    fn matrices(&self) -> impl Iterator<Item = (&Stages, &ParameterSpec, usize)> {
        let low = self.factors.to_coefficients.iter();
        let low = low.map(|stages| (stages, &self.low, self.low.max_level()));
        let high = self.factors.to_slots.iter().enumerate();
        low.chain(high.map(|(i, stages)| (stages, &self.high, self.high.max_level() - i)))
    }

    pub fn rotations(&self, sources: usize) -> u64 {
        let matrices: usize = self.matrices().map(|(stages, ..)| stages.rotations()).sum();
        (matrices + self.shape.trace_steps(&self.high).len() + 2 + sources) as u64
    }

    pub fn milliseconds(&self, sources: usize) -> f64 {
        let (prices, top, bottom) =
            (RATES.on(&self.high), self.high.max_level(), self.shape.level as usize + 1);
        let matrices: f64 = self
            .matrices()
            .map(|(stages, chain, level)| RATES.on(chain).matrix(stages, level))
            .sum();
        let raise = 2.0 * prices.convert(1, top)
            + (self.shape.trace_steps(&self.high).len() + 2) as f64 * prices.switch(top);
        let start = top - TRANSFORM_DEPTH;
        // Beside one product a level, the series has three more, and four linear terms.
        let series =
            3.0 * prices.product(start + 2 - SERIES_DEPTH) + 10.0 * prices.convert(1, start);
        let sine = (bottom..=start).map(|level| prices.product(level)).sum::<f64>()
            + series
            + prices.switch(bottom)
            + 2.0 * prices.divide(start);
        (matrices + raise + sources as f64 * sine) * self.high.degree() as f64 / 1e6
    }

    pub fn memory(&self) -> u64 {
        let matrices =
            self.matrices().map(|(stages, chain, level)| matrix_memory(stages, chain, level));
        matrices.sum::<u64>()
            + table_memory(&self.high, self.high.primes.len() + self.high.special.len())
    }

    pub fn scratch_memory(&self) -> u64 {
        let matrices =
            self.matrices().map(|(stages, chain, level)| matrix_scratch(stages, chain, level));
        matrices.max().unwrap_or(0)
    }
}
