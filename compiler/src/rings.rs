//! The search for the smallest ring that holds a plan, and for the cheapest plan in it.

use std::ops::RangeInclusive;

use slotwise_ckks::{MAX_LOG_DEGREE, MIN_LOG_DEGREE};
use slotwise_ir::graph::Op;

use crate::cost::bootstrap::Estimate;
use crate::cost::{self, Bootstraps, Target};
use crate::design::{Design, Miss, Network};
use crate::emit::emit;
use crate::parameters::Shortfall;
use crate::plan::Search;
use crate::thinning::thin;
use crate::{Error, Goal, Options, Packing, Result};

/// The smallest ring in the security table.
const FIRST_LOG_DEGREE: u32 = 11;
/// Plans whose estimate is within this factor of the best that fits are worked out in full.
const NEAR: f64 = 1.15;
/// With at most this many slots for a sample, a ciphertext per element may be cheaper.
const NARROW: u32 = 64;
/// The least depth, and the smallest secure ring, at which bootstrapping can pay.
const DEEP: u32 = 12;
const BOOTSTRAPPING_LOG_DEGREE: u32 = 16;
/// Past this many rings, periodic bootstraps have lost their advantage.
const PERIODIC_RINGS: usize = 2;
/// The largest tensor for which one input is ever given a ciphertext per element.
const MOST_SIMD_CIPHERTEXTS: u64 = 4096;
/// Small keys may take this many times the predicted time: twice, less the prediction's usual error.
const SLOWDOWN_FOR_KEYS: f64 = 1.8;
/// The same for keys that would pass the bound of a deep network.
const SLOWDOWN_FOR_BOUND: f64 = 1.15;
/// The most key switches in one rotation. More need fewer keys, but larger scales.
const HOPS: [u32; 3] = [8, 4, 2];

pub struct Rings<'a> {
    network: &'a Network<'a>,
    search: Search<'a>,
}

impl<'a> Rings<'a> {
    pub fn new(network: &'a Network<'a>) -> Self {
        Self { network, search: Search::new(network.graph) }
    }

    /// The best design by the goal of the options. For traffic the fastest one goes before it, since
    /// that may have less once the primes of both are trimmed.
    pub fn finalists(mut self) -> Result<Vec<Design>> {
        let best = self.best()?;
        let may_lose =
            best.target.goal == Goal::Traffic && best.parameters.spec.bootstrap.is_none();
        let fastest = may_lose.then(|| self.smallest(Goal::Latency).ok()).flatten();
        Ok(fastest.into_iter().chain([best]).collect())
    }

    fn best(&mut self) -> Result<Design> {
        match self.network.options.optimize {
            Goal::Rotations => {
                let fastest = self.smallest(Goal::Latency)?;
                self.fewest_key_switches(fastest)
            }
            Goal::Keys => {
                let fastest = self.smallest(Goal::Latency)?;
                self.smallest_keys(fastest)
            }
            Goal::Latency if self.network.follows_tolerance => {
                let fastest = self.smallest(Goal::Latency)?;
                self.thinned(fastest, None, &[2], (SLOWDOWN_FOR_BOUND, cost::KEY_BYTES as u64))
            }
            goal => self.smallest(goal),
        }
    }

    /// Thins out the keys of `fastest`, and of a plan in its ring that spares keys from the start.
    fn smallest_keys(&mut self, fastest: Design) -> Result<Design> {
        let target = Target { goal: Goal::Keys, ..fastest.target };
        let sparing = self.design(target, None).ok();
        self.thinned(fastest, sparing, &HOPS, (SLOWDOWN_FOR_KEYS, 0))
    }

    /// The design with the smallest keys that `fastest` or its `rival` gives within `slowdown` times the
    /// time of the first. Keys of `enough` bytes are not made any smaller.
    fn thinned(
        &self,
        fastest: Design,
        rival: Option<Design>,
        hops: &[u32],
        (slowdown, enough): (f64, u64),
    ) -> Result<Design> {
        let network = self.network;
        let report = emit(network, &fastest)?.circuit.report;
        if report.bytes.eval_keys <= enough {
            return Ok(fastest);
        }
        let most_ms = slowdown * report.predicted.evaluate_ms;
        let (mut least_bytes, mut best) = (report.bytes.eval_keys, None);
        for plan in [&fastest].into_iter().chain(&rival) {
            for &hops in hops {
                network.progress.report("choosing keys", 0, 1)?;
                let (analysed, target) = (plan.analysed.clone(), Target { hops, ..plan.target });
                let Ok(mut design) = network.with_parameters(analysed, target) else { continue };
                let whole = emit(network, &design)?.circuit;
                let spare = 1e6 * (most_ms - whole.report.predicted.evaluate_ms);
                if spare < 0.0 {
                    continue;
                }
                let limits = (spare, whole.report.bytes.eval_keys.saturating_sub(enough));
                design.keys = Some(thin(&whole.schedule, &design.parameters.spec, &target, limits));
                let bytes = emit(network, &design)?.circuit.report.bytes.eval_keys;
                if bytes < least_bytes {
                    (least_bytes, best) = (bytes, Some(design));
                }
            }
        }
        Ok(best.unwrap_or(fastest))
    }

    /// Lets every packing compete in the ring of `best`. Emitted instructions decide.
    fn fewest_key_switches(&mut self, mut best: Design) -> Result<Design> {
        let (network, ring) = (self.network, best.target);
        let count = |design: &Design| -> Result<u64> {
            Ok(emit(network, design)?.circuit.report.totals.key_switches())
        };
        let (mut fewest, wanted) = (count(&best)?, network.options.packing);
        for &packing in Packing::ALL.iter().filter(|&&it| it == wanted || wanted == Packing::Auto) {
            if packing == Packing::Simd && !self.may_simd_beat(fewest) {
                continue;
            }
            let width = if packing == Packing::Simd { 1 } else { ring.width };
            let target = Target { goal: Goal::Rotations, packing, width, ..ring };
            let Ok(design) = self.design(target, Some(fewest)) else { continue };
            let switches = count(&design)?;
            if switches < fewest {
                (best, fewest) = (design, switches);
            }
        }
        Ok(best)
    }

    /// With a ciphertext per element, each element of an activation takes a relinearisation, unless
    /// a pool sums it first.
    fn may_simd_beat(&self, key_switches: u64) -> bool {
        let size = |is_kind: fn(&Op) -> bool| {
            self.network
                .graph
                .nodes
                .iter()
                .filter(|node| is_kind(&node.op))
                .map(|node| node.shape.len() as u64)
                .max()
                .unwrap_or(0)
        };
        size(|op| !matches!(op, Op::Input | Op::Affine { .. })) < 16 * key_switches
            && size(|_| true) <= MOST_SIMD_CIPHERTEXTS
    }

    fn smallest(&mut self, goal: Goal) -> Result<Design> {
        let Options { slots, batch, security, .. } = *self.network.options;
        let rings = match slots {
            Some(slots) => slots.ilog2() + 1..=slots.ilog2() + 1,
            None => FIRST_LOG_DEGREE.max(batch.next_power_of_two().ilog2() + 1)..=MAX_LOG_DEGREE,
        };
        let series = self.network.graph.nodes.iter().filter_map(|node| match &node.op {
            Op::Function { function, .. } => Some(function.fourier()?.degree()),
            _ => None,
        });
        if let Some(degree) = series.max() {
            return self.with_series(rings, goal, degree);
        }
        let (depth, last) = (self.search.least_depth(), *rings.end());
        let precision = -self.network.error.log2();
        let (mut least_bits, mut miss) = (0f64, Miss::Modulus(Shortfall::HOPELESS));
        for log_degree in rings.filter(|&log_degree| log_degree >= MIN_LOG_DEGREE) {
            let least_prime = precision + f64::from(log_degree) - 3.0;
            least_bits = least_bits.max(f64::from(depth + 1) * least_prime);
            let may_fit = log_degree == last
                || least_bits <= f64::from(self.network.modulus_bits(log_degree));
            let may_refresh =
                depth >= DEEP && (log_degree >= BOOTSTRAPPING_LOG_DEGREE || slots.is_some());
            let refreshing =
                may_refresh.then(|| Estimate::refreshing(log_degree, security)).flatten();
            let mut designs = Vec::new();
            for bootstraps in refreshing
                .map(Bootstraps::Placed)
                .into_iter()
                .chain(may_fit.then_some(Bootstraps::None))
            {
                // Far past the depth at which bootstrapping starts to pay, it always does.
                if depth >= 4 * DEEP && !designs.is_empty() {
                    continue;
                }
                match self.in_ring(log_degree, goal, bootstraps) {
                    Ok(design) => designs.push(design),
                    Err(why) => miss = why,
                }
            }
            if let Some(design) = designs.into_iter().min_by(|a, b| a.price().total_cmp(&b.price()))
            {
                return Ok(design);
            }
            if let Miss::Modulus(Shortfall { bits, .. }) = miss {
                least_bits = if bits.is_finite() { 0.9 * bits } else { least_bits };
            }
        }
        Err(self.explain(miss, last))
    }

    /// The smallest ring that has periodic bootstraps of this degree, and room for what lies between.
    fn with_series(
        &mut self,
        rings: RangeInclusive<u32>,
        goal: Goal,
        degree: usize,
    ) -> Result<Design> {
        let (mut miss, last) = (Miss::Modulus(Shortfall::HOPELESS), *rings.end());
        let security = self.network.options.security;
        let estimate =
            |log_degree| Some((log_degree, Estimate::periodic(log_degree, security, degree)?));
        for (log_degree, estimate) in rings.filter_map(estimate).take(PERIODIC_RINGS) {
            match self.in_ring(log_degree, goal, Bootstraps::Periodic(estimate)) {
                Ok(design) => return Ok(design),
                Err(why) => miss = why,
            }
        }
        Err(self.explain(miss, last))
    }

    fn in_ring(
        &mut self,
        log_degree: u32,
        goal: Goal,
        bootstraps: Bootstraps,
    ) -> Result<Design, Miss> {
        let Options { batch, packing, .. } = *self.network.options;
        let width = if packing == Packing::Simd {
            1
        } else {
            (1 << (log_degree - 1)) / batch.next_power_of_two()
        };
        let target = Target { log_degree, width, goal, packing, bootstraps, hops: 1 };
        let shared = self.design(target, None);
        if packing != Packing::Auto || batch == 1 || !(2..=NARROW).contains(&width) {
            return shared;
        }
        match (shared, self.design(Target { width: 1, ..target }, None)) {
            (Ok(shared), Ok(simd)) if shared.price() <= simd.price() => Ok(shared),
            (shared, simd) => simd.or(shared),
        }
    }

    /// The best plan for `target` that has parameters, and perhaps fewer than some key switches.
    fn design(&mut self, target: Target, fewer_switches: Option<u64>) -> Result<Design, Miss> {
        let mut best: Option<(f64, Design)> = None;
        let (mut miss, mut too_deep) =
            (Miss::Other(Error::new("no plan has fewer key switches")), u32::MAX);
        for finalist in self.search.run(target, self.network.progress)? {
            // A deep network takes too long to analyse twice.
            let is_deep =
                finalist.depth >= DEEP || matches!(target.bootstraps, Bootstraps::Periodic(_));
            let is_beaten =
                best.as_ref().is_some_and(|best| finalist.price > NEAR * best.0 || is_deep);
            if is_beaten || finalist.depth >= too_deep {
                continue;
            }
            let program = self.search.program(&finalist);
            let switches: f64 = program.steps.iter().map(|step| cost::of_step(step).switches).sum();
            if fewer_switches.is_some_and(|most| switches > 1.5 * most as f64) {
                continue;
            }
            match self.network.design(program, target) {
                Ok(design) => {
                    if best.as_ref().is_none_or(|best| design.price() < best.1.price()) {
                        best = Some((finalist.price, design));
                    }
                }
                Err(shortfall @ Miss::Modulus(_)) => {
                    miss = shortfall;
                    let is_placed = matches!(target.bootstraps, Bootstraps::Placed(_));
                    too_deep = if is_placed { 0 } else { finalist.depth };
                }
                Err(other) => return Err(other),
            }
        }
        best.map(|best| best.1).ok_or(miss)
    }

    fn explain(&self, miss: Miss, log_degree: u32) -> Error {
        let shortfall = match miss {
            Miss::Other(error) => return error,
            Miss::Modulus(shortfall) => shortfall,
        };
        let (allowed, security, degree) = (
            self.network.modulus_bits(log_degree),
            self.network.options.security.bits(),
            1u32 << log_degree,
        );
        let mut message = match self.network.options.slots {
            Some(slots) => format!("--slots {slots} is insecure for this model: "),
            None => "no secure ring holds this model: ".to_owned(),
        };
        message += &format!(
            "ring degree {degree} allows a modulus of {allowed} bits at {security}-bit security, but "
        );
        message += &match shortfall.bits.is_finite() {
            true => format!("the circuit needs {:.0}", shortfall.bits.max(f64::from(allowed + 1))),
            false => "the circuit needs more".to_owned(),
        };
        message.extend(
            shortfall
                .heaviest
                .iter()
                .map(|(name, bits)| format!("; layer {name:?} takes the most, {bits:.0} bits")),
        );
        let fitting = (log_degree + 1..=MAX_LOG_DEGREE)
            .find(|&larger| f64::from(self.network.modulus_bits(larger)) >= shortfall.bits);
        let samples = if self.network.calibration.is_synthetic {
            ", sample inputs with --calibration"
        } else {
            ""
        };
        Error::new(message).help(match (self.network.options.slots, fitting) {
            (Some(_), Some(larger)) => format!("leave out --slots, or try --slots {}", 1u32 << (larger - 1)),
            (Some(_), None) => "leave out --slots, and the compiler chooses".to_owned(),
            (None, _) if self.network.follows_tolerance => "try a higher --tolerance, or a shallower model".to_owned(),
            (None, _) => format!("try a lower --precision{samples}, a lower --activation-degree, or a shallower model"),
        })
    }
}
