//! The kinds of series that are worth compiling a network with, and the cheapest result.
//!
//! Chebyshev series share one chain, which is cheapest while it fits a small ring. Fourier series
//! take a bootstrap each, at a cost that does not grow with the depth of the network.

use slotwise_ckks::max_modulus_bits;
use slotwise_ir::extension::Compiled;

use crate::approximate::{Approximator, Basis, Fitted, Request, Site, chain_cost};
use crate::cost::bootstrap::Estimate;
use crate::cost::burden;
use crate::plan::least_depth;
use crate::{Options, Packing, Result};

/// The smallest secure ring with bootstraps. Beyond it, keys take about a gigabyte.
const LOG_DEGREE: u32 = 15;
/// The highest degree of a Fourier series.
const MOST_DEGREE: usize = 127;
/// The least bits that a level of a chain takes in that ring, its share of the special primes included.
const LEAST_BITS_PER_LEVEL: u32 = 27;

/// One basis per site.
pub struct Strategy {
    bases: Vec<Basis>,
    /// Of the periodic bootstraps, if there are any, with the slots that one sample has in them.
    bootstraps: Option<(Estimate, usize)>,
    /// No circuit of this strategy has a lower price.
    least_price: f64,
}

impl Strategy {
    /// The likeliest first.
    pub fn all(approximator: &Approximator, options: &Options) -> Vec<Self> {
        let bases = vec![Basis::Chebyshev; approximator.sites().len()];
        let mut chain = Self { bases, bootstraps: None, least_price: 0.0 };
        let Some(periodic) = Self::periodic(approximator, options) else { return vec![chain] };
        let (sites, degrees) = (approximator.sites(), chain.degrees(approximator, options));
        let degree =
            |id| sites.binary_search_by_key(&id, |site| site.node).ok().map(|at| degrees[at]);
        let bits = max_modulus_bits(LOG_DEGREE, options.security).unwrap_or(0);
        let has_few_slots = options.slots.is_some_and(|slots| slots.ilog2() + 1 < LOG_DEGREE);
        if !has_few_slots
            && least_depth(approximator.graph(), degree) * LEAST_BITS_PER_LEVEL <= bits
        {
            return vec![chain, periodic];
        }
        // So deep a chain is only the way out where the other fails, or misses the tolerance.
        chain.least_price = f64::INFINITY;
        vec![periodic, chain]
    }

    /// Fourier series wherever they suit the function. None where the options or the ring forbid them.
    fn periodic(approximator: &Approximator, options: &Options) -> Option<Self> {
        let basis = |site: &Site| if site.has_pole { Basis::Chebyshev } else { Basis::Fourier };
        let bases = Vec::from_iter(approximator.sites().iter().map(basis));
        let is_free = options.format > 1
            && options.packing == Packing::Auto
            && options.activation_degree.is_none();
        if !is_free || !bases.contains(&Basis::Fourier) {
            return None;
        }
        let batch = options.batch.next_power_of_two();
        let slots = options.slots.unwrap_or(batch.max(1 << (LOG_DEGREE - 1)));
        let estimate = Estimate::periodic(slots.ilog2() + 1, options.security, MOST_DEGREE)?;
        let bootstraps = Some((estimate, (slots / batch) as usize));
        let mut strategy = Self { bases, bootstraps, least_price: 0.0 };
        let sites = approximator.sites().iter().enumerate().filter(|(_, site)| !site.has_pole);
        strategy.least_price = sites.map(|(at, _)| strategy.cost(approximator, at, 3)).sum();
        Some(strategy)
    }

    /// The cost of a site at a degree: nanoseconds beside bootstraps, and levels without.
    fn cost(&self, approximator: &Approximator, site: usize, degree: usize) -> f64 {
        let Some((estimate, width)) = self.bootstraps else { return chain_cost(degree) };
        let parts = approximator.sites()[site].elements.div_ceil(width);
        match self.bases[site] {
            Basis::Fourier => estimate.time(parts, 1, degree),
            Basis::Chebyshev => {
                chain_cost(degree) * (estimate.time(parts, 1, 1) - estimate.time(parts, 0, 1))
            }
        }
    }

    fn ask<T>(
        &self,
        approximator: &Approximator,
        options: &Options,
        ask: impl FnOnce(&Request) -> T,
    ) -> T {
        let cost = |site, degree| self.cost(approximator, site, degree);
        ask(&Request { tolerance: options.tolerance, bases: &self.bases, cost: &cost })
    }

    fn degrees(&self, approximator: &Approximator, options: &Options) -> Vec<usize> {
        self.ask(approximator, options, |request| approximator.estimate(request))
    }

    /// The network with series of these bases.
    pub fn fit(&self, approximator: &Approximator, options: &Options) -> Result<Fitted> {
        self.ask(approximator, options, |request| match options.activation_degree {
            Some(degree) => approximator.fit_degrees(request, &vec![degree; self.bases.len()]),
            None => approximator.fit(request),
        })
    }
}

/// By how many doublings a circuit misses the tolerance, and its price. The lesser pair is the better
/// circuit.
fn rank(compiled: &Compiled) -> (u32, f64) {
    let (report, fidelity) = (&compiled.circuit.report, compiled.findings.fidelity.as_ref());
    let sizes = burden(report.bytes.eval_keys as f64, report.predicted.memory_bytes as f64);
    let misses = fidelity.map_or(0.0, |it| (it.error_percent / it.tolerance).log2().ceil());
    let price = 1e6 * report.predicted.evaluate_ms * sizes;
    (misses as u32, price)
}

/// The best of what `compile` makes of each strategy that could still win, or else the last error.
pub fn cheapest<T>(
    strategies: &[Strategy],
    compile: impl Fn(&Strategy) -> Result<(Compiled, T)>,
) -> Result<(Compiled, T)> {
    let mut best = compile(&strategies[0]);
    for strategy in &strategies[1..] {
        let is_settled = match &best {
            Ok((compiled, _)) => rank(compiled) <= (0, strategy.least_price),
            Err(error) => error.is_cancellation(),
        };
        if is_settled {
            continue;
        }
        best = match (best, compile(strategy)) {
            (_, Err(error)) if error.is_cancellation() => return Err(error),
            (Ok(best), Ok(rival)) => Ok(if rank(&rival.0) < rank(&best.0) { rival } else { best }),
            (Ok(best), Err(_)) => Ok(best),
            (Err(_), outcome) => outcome,
        };
    }
    best
}
