//! The kinds of series that are worth compiling a network with, and the cheapest result.
//!
//! Chebyshev series share one chain, which is cheapest while it fits a small ring. Fourier series
//! take a bootstrap each, at a cost that does not grow with the depth of the network.

use slotwise_ckks::max_modulus_bits;
use slotwise_ir::extension::{Compiled, Fidelity};
use slotwise_ir::graph::{NodeId, Op};

use crate::approximate::{Approximator, Basis, Fitted, Request, Site, chain_cost};
use crate::cost::bootstrap::Estimate;
use crate::cost::{Ring, Work, burden};
use crate::plan::{depths_left, least_depth};
use crate::{Error, Options, Packing, Result, samples};

/// The smallest secure ring with bootstraps. Beyond it, keys take about a gigabyte.
const LOG_DEGREE: u32 = 15;
/// The highest degree of a Fourier series, unless that misses the tolerance. One more level enlarges
/// every key.
const USUAL_DEGREE: usize = 127;
/// The least bits that a level of a chain takes in that ring, its share of the special primes included.
const LEAST_BITS_PER_LEVEL: u32 = 27;

/// Three series for each ReLU would keep a network with more activations compiling for too long.
const MOST_SPLIT_ELEMENTS: usize = 1 << 20;

/// One basis per site.
#[derive(Clone)]
struct Strategy {
    bases: Vec<Basis>,
    /// Of a Fourier series.
    most_degree: usize,
    /// Of the periodic bootstraps, if there are any, with the slots that one sample has in them.
    bootstraps: Option<(Estimate, usize)>,
    /// No circuit of this strategy has a lower price. Infinity makes it only the way out where those
    /// before it fail, or miss the tolerance.
    least_price: f64,
}

impl Strategy {
    /// The likeliest first.
    fn all(approximator: &Approximator, options: &Options) -> Vec<Self> {
        let bases = vec![Basis::Chebyshev; approximator.sites().len()];
        let mut chain = Self { bases, most_degree: 0, bootstraps: None, least_price: 0.0 };
        let Some(mut periodic) = Self::periodic(approximator, options) else { return vec![chain] };
        let degrees = chain.degrees(approximator, options);
        let degree = |id| chain.chebyshev_degree(approximator, &degrees, id);
        let bits = max_modulus_bits(LOG_DEGREE, options.security).unwrap_or(0);
        let has_few_slots = options.slots.is_some_and(|slots| slots.ilog2() + 1 < LOG_DEGREE);
        let fits = !has_few_slots
            && least_depth(approximator.graph(), degree) * LEAST_BITS_PER_LEVEL <= bits;
        let finer =
            Self { most_degree: usize::MAX, least_price: f64::INFINITY, ..periodic.clone() };
        if fits && !samples::is_large(approximator.graph()) {
            return vec![chain, periodic, finer];
        }
        let time = |strategy: &Self| strategy.rough_time(approximator, options);
        let is_chain_first = fits && time(&chain) < time(&periodic);
        (chain.least_price, periodic.least_price) = (f64::INFINITY, f64::INFINITY);
        if is_chain_first { vec![chain, periodic, finer] } else { vec![periodic, finer, chain] }
    }

    fn chebyshev_degree(
        &self,
        approximator: &Approximator,
        degrees: &[usize],
        id: NodeId,
    ) -> Option<usize> {
        let site = approximator.sites().binary_search_by_key(&id, |site| site.node).ok()?;
        (self.bases[site] == Basis::Chebyshev).then(|| degrees[site])
    }

    /// The nanoseconds of the products and the series, if tensors fill their ciphertexts.
    fn rough_time(&self, approximator: &Approximator, options: &Options) -> f64 {
        let (graph, degrees) = (approximator.graph(), self.degrees(approximator, options));
        let degree = |id| self.chebyshev_degree(approximator, &degrees, id);
        let width = f64::from(1 << (LOG_DEGREE - 1)) / f64::from(options.batch.next_power_of_two());
        let nodes = graph.nodes.iter().zip(depths_left(graph, degree)).zip(0..);
        let on_the_chain = nodes.map(|((node, depth), id)| {
            let work = match (&node.op, degree(NodeId(id))) {
                (Op::Affine { terms, .. }, _) => {
                    let weights: usize = terms.iter().map(|term| term.1.nonzeros()).sum();
                    Work { products: weights as f64, plaintexts: weights as f64, ..Work::default() }
                }
                (_, Some(degree)) => {
                    Work::relinearization()
                        * (2.0 * (degree as f64).sqrt() * node.shape.len() as f64)
                }
                _ => Work::default(),
            };
            let ring = Ring::estimate(LOG_DEGREE, depth + 2);
            (ring.evaluation(&work) + ring.encoding(&work)) / width
        });
        let bootstrapped = (0..degrees.len()).filter(|&site| self.bases[site] == Basis::Fourier);
        let bootstraps = bootstrapped.map(|site| self.cost(approximator, site, degrees[site]));
        on_the_chain.chain(bootstraps).sum()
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
        let estimate = Estimate::periodic(slots.ilog2() + 1, options.security, USUAL_DEGREE)?;
        let bootstraps = Some((estimate, (slots / batch) as usize));
        let mut strategy = Self { bases, most_degree: USUAL_DEGREE, bootstraps, least_price: 0.0 };
        let sites = approximator.sites().iter().enumerate().filter(|(_, site)| !site.has_pole);
        strategy.least_price = sites.map(|(at, _)| strategy.cost(approximator, at, 3)).sum();
        Some(strategy)
    }

    /// The cost of a site at a degree: nanoseconds beside bootstraps, and levels without.
    fn cost(&self, approximator: &Approximator, site: usize, degree: usize) -> f64 {
        let Some((estimate, width)) = self.bootstraps else { return chain_cost(degree) };
        let parts = approximator.sites()[site].elements.div_ceil(width);
        match self.bases[site] {
            Basis::Fourier if degree > self.most_degree => f64::INFINITY,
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
    fn fit(&self, approximator: &Approximator, options: &Options) -> Result<Fitted> {
        self.ask(approximator, options, |request| match options.activation_degree {
            Some(degree) => approximator.fit_degrees(request, &vec![degree; self.bases.len()]),
            None => approximator.fit(request),
        })
    }
}

/// By how many doublings the tolerance is missed.
fn misses(fidelity: Option<&Fidelity>) -> u32 {
    fidelity.map_or(0.0, |it| (it.error_percent / it.tolerance).log2().ceil()) as u32
}

/// Those and the price of a circuit. The lesser pair is the better one.
fn rank(compiled: &Compiled) -> (u32, f64) {
    let report = &compiled.circuit.report;
    let sizes = burden(report.bytes.eval_keys as f64, report.predicted.memory_bytes as f64);
    (misses(compiled.findings.fidelity.as_ref()), 1e6 * report.predicted.evaluate_ms * sizes)
}

/// The best circuit so far, or else the last error.
struct Best<T>(Result<(Compiled, T)>);

impl<T> Best<T> {
    fn may_lose_to(&self, bound: (u32, f64)) -> bool {
        self.0.as_ref().map_or_else(|error| !error.is_cancellation(), |best| rank(&best.0) > bound)
    }

    fn offer(&mut self, rival: Result<(Compiled, T)>) {
        let wins = match &rival {
            Ok(rival) => self.may_lose_to(rank(&rival.0)),
            Err(error) => error.is_cancellation() || self.0.is_err(),
        };
        if wins {
            self.0 = rival;
        }
    }
}

/// The best of what `compile` makes of the series of each strategy that could still win.
pub fn cheapest<T>(
    approximator: &Approximator,
    options: &Options,
    compile: impl Fn(Fitted) -> Result<(Compiled, T)>,
) -> Result<(Compiled, T)> {
    let (mut best, mut missing) = (Best(Err(Error::new("no strategy was tried"))), Vec::new());
    let mut attempt = |best: &mut Best<T>, strategy: Strategy, approximator: &Approximator| {
        // Series that miss even without noise are planned last, if at all.
        match strategy.fit(approximator, options).map(|it| (misses(it.fidelity(0.0).as_ref()), it))
        {
            Ok((misses @ 1.., fitted)) => missing.push(((misses, strategy.least_price), fitted)),
            outcome => best.offer(outcome.and_then(|(_, fitted)| compile(fitted))),
        }
    };
    for strategy in Strategy::all(approximator, options) {
        if best.may_lose_to((0, strategy.least_price)) {
            attempt(&mut best, strategy, approximator);
        }
    }
    let elements: usize = approximator.sites().iter().map(|site| site.elements).sum();
    if best.may_lose_to((0, f64::INFINITY))
        && elements <= MOST_SPLIT_ELEMENTS
        && Strategy::periodic(approximator, options).is_some()
    {
        match approximator.with_split_corners() {
            Some(Ok(split)) => Strategy::periodic(&split, options)
                .into_iter()
                .for_each(|strategy| attempt(&mut best, strategy, &split)),
            Some(Err(error)) => best.offer(Err(error)),
            None => {}
        }
    }
    missing.sort_by_key(|(bound, _)| bound.0);
    for (bound, fitted) in missing {
        if best.may_lose_to(bound) {
            best.offer(compile(fitted));
        }
    }
    best.0
}
