//! The passes in order, and the search for the smallest ring that holds a plan.

use slotwise_ckks::{MAX_LOG_DEGREE, MIN_LOG_DEGREE, max_modulus_bits};
use slotwise_ir::circuit::{Circuit, Source};
use slotwise_ir::extension::Compiled;
use slotwise_ir::graph::{Graph, Op};

use crate::analysis::{Calibration, analyse};
use crate::approximate::approximate;
use crate::emit::Design;
use crate::parameters::{self, Demands, Shortfall};
use crate::plan::{Search, Target};
use crate::{Error, Goal, Model, Options, Packing, Result};

/// The smallest ring in the security table.
const FIRST_LOG_DEGREE: u32 = 11;
/// Plans whose estimate is within this factor of the best that fits are worked out in full.
const NEAR: f64 = 1.15;
/// With at most this many slots for a sample, a ciphertext per element may be cheaper.
const NARROW: u32 = 64;
/// The least depth, and the smallest secure ring, at which bootstrapping can pay.
const DEEP: u32 = 12;
const BOOTSTRAPPING_LOG_DEGREE: u32 = 16;
/// The largest tensor for which one input is ever given a ciphertext per element.
const MOST_SIMD_CIPHERTEXTS: u64 = 4096;

/// Compiles an ONNX model to a circuit of format 1.
pub fn compile(model: &Model, options: &Options) -> Result<Circuit> {
    Ok(build(model, &options.for_format_1())?.circuit)
}

/// Compiles a network that is already in the graph IR to a circuit of format 1.
pub fn compile_graph(graph: Graph, options: &Options) -> Result<Circuit> {
    Ok(build_graph(graph, &options.for_format_1())?.circuit)
}

/// Compiles an ONNX model, to the newest format that the options allow.
pub fn build(model: &Model, options: &Options) -> Result<Compiled> {
    options.validate()?;
    let mut compiled =
        build_graph(model.calibrated_graph(&options.input_shapes, &options.calibration)?, options)?;
    let circuit = &mut compiled.circuit;
    circuit.source = Source { onnx: model.to_bytes(), input_shapes: options.input_shapes.clone() };
    circuit.report.onnx_nodes = model.onnx_nodes();
    Ok(compiled)
}

/// The same for a network that is already in the graph IR.
pub fn build_graph(graph: Graph, options: &Options) -> Result<Compiled> {
    options.validate()?;
    graph.verify().map_err(|why| Error::new(format!("the graph is not valid: {why}")))?;
    let samples = Calibration::samples(&graph, options)?;
    let is_silent = Calibration::is_silent(&graph, &samples);
    let (graph, approximations, loss) = approximate(graph, &samples, options.activation_degree)?;
    let calibration = Calibration::new(&graph, samples, options.input_range, is_silent)?;

    let mut designer =
        Designer { graph: &graph, options, calibration: &calibration, search: Search::new(&graph) };
    let mut circuit = designer.circuit()?;
    if options.packing == Packing::Simd && options.batch == 1 {
        // Every slot is paid for, so every slot may as well take a sample.
        let batch = circuit.client.stride();
        (circuit.client.batch, circuit.report.options.batch) = (batch, batch);
        circuit.report.bytes = slotwise_ir::file::sizes(&circuit.client);
    }
    (circuit.report.approximations, circuit.report.approximation_loss) = (approximations, loss);
    Ok(circuit.into())
}

struct Designer<'a> {
    graph: &'a Graph,
    options: &'a Options,
    calibration: &'a Calibration,
    search: Search<'a>,
}

/// Why a ring holds no plan.
enum Miss {
    Modulus(Shortfall),
    Other(Error),
}

impl<'a> Designer<'a> {
    fn circuit(&mut self) -> Result<Circuit> {
        let Options { optimize, packing, .. } = *self.options;
        let design =
            self.smallest(if optimize == Goal::Rotations { Goal::Latency } else { optimize })?;
        let mut best = design.emit()?;
        if optimize == Goal::Rotations {
            for &rival in
                Packing::ALL.iter().filter(|&&rival| rival == packing || packing == Packing::Auto)
            {
                let most = best.report.totals.key_switches();
                if rival == Packing::Simd && !self.may_simd_beat(most) {
                    continue;
                }
                let width = if rival == Packing::Simd { 1 } else { design.target.width };
                let target =
                    Target { goal: Goal::Rotations, packing: rival, width, ..design.target };
                let Ok(design) = self.design(target, Some(most)) else { continue };
                let circuit = design.emit()?;
                if circuit.report.totals.key_switches() < most {
                    best = circuit;
                }
            }
        }
        Ok(best)
    }

    /// With a ciphertext per element, each element of an activation takes a relinearisation, unless
    /// a pool sums it first.
    fn may_simd_beat(&self, key_switches: u64) -> bool {
        let size = |is_kind: fn(&Op) -> bool| {
            self.graph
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

    fn smallest(&mut self, goal: Goal) -> Result<Design<'a>> {
        let Options { slots, batch, precision, .. } = *self.options;
        let rings = match slots {
            Some(slots) => slots.ilog2() + 1..=slots.ilog2() + 1,
            None => FIRST_LOG_DEGREE.max(batch.next_power_of_two().ilog2() + 1)..=MAX_LOG_DEGREE,
        };
        let (depth, last) = (self.search.least_depth(), *rings.end());
        let (mut least_bits, mut miss) = (0f64, Miss::Modulus(Shortfall::HOPELESS));
        for log_degree in rings.filter(|&log_degree| log_degree >= MIN_LOG_DEGREE) {
            least_bits = least_bits.max(f64::from((depth + 1) * (precision + log_degree - 3)));
            let may_fit =
                log_degree == last || least_bits <= f64::from(self.modulus_bits(log_degree));
            let may_refresh =
                depth >= DEEP && (log_degree >= BOOTSTRAPPING_LOG_DEGREE || slots.is_some());
            let mut designs = Vec::new();
            for (bootstraps, is_worth_trying) in [(true, may_refresh), (false, may_fit)] {
                // Far past the depth at which bootstrapping starts to pay, it always does.
                if !is_worth_trying || (depth >= 4 * DEEP && !designs.is_empty()) {
                    continue;
                }
                match self.in_ring(log_degree, goal, bootstraps) {
                    Ok(design) => designs.push(design),
                    Err(why) => miss = why,
                }
            }
            if let Some(design) =
                designs.into_iter().min_by(|a, b| a.parameters.price.total_cmp(&b.parameters.price))
            {
                return Ok(design);
            }
            if let Miss::Modulus(Shortfall { bits, .. }) = miss {
                least_bits = if bits.is_finite() { 0.9 * bits } else { least_bits };
            }
        }
        Err(self.explain(miss, last))
    }

    fn modulus_bits(&self, log_degree: u32) -> u32 {
        max_modulus_bits(log_degree, self.options.security).unwrap_or(0)
    }

    fn in_ring(
        &mut self,
        log_degree: u32,
        goal: Goal,
        bootstraps: bool,
    ) -> Result<Design<'a>, Miss> {
        let Options { batch, packing, .. } = *self.options;
        let width = if packing == Packing::Simd {
            1
        } else {
            (1 << (log_degree - 1)) / batch.next_power_of_two()
        };
        let target = Target { log_degree, width, goal, packing, bootstraps };
        let shared = self.design(target, None);
        if packing != Packing::Auto || batch == 1 || !(2..=NARROW).contains(&width) {
            return shared;
        }
        match (shared, self.design(Target { width: 1, ..target }, None)) {
            (Ok(shared), Ok(simd)) if shared.parameters.price <= simd.parameters.price => {
                Ok(shared)
            }
            (shared, simd) => simd.or(shared),
        }
    }

    /// The best plan for `target` that has parameters, and perhaps fewer than some key switches.
    fn design(&mut self, target: Target, fewer_switches: Option<u64>) -> Result<Design<'a>, Miss> {
        let Self { graph, options, calibration, .. } = *self;
        let demands = Demands {
            security: options.security,
            modulus_bits: self.modulus_bits(target.log_degree).into(),
            error: (-f64::from(options.precision)).exp2(),
            headroom: calibration.headroom,
        };
        let mut best: Option<(f64, Design)> = None;
        let (mut miss, mut too_deep) =
            (Miss::Other(Error::new("no plan has fewer key switches")), u32::MAX);
        for finalist in self.search.run(target).map_err(Miss::Other)? {
            let is_beaten = best
                .as_ref()
                .is_some_and(|best| finalist.price > NEAR * best.0 || finalist.depth >= DEEP);
            if is_beaten || finalist.depth >= too_deep {
                continue;
            }
            let mut program = self.search.program(&finalist);
            let switches: f64 = program.steps.iter().map(|step| step.work.switches).sum();
            if fewer_switches.is_some_and(|most| switches > 1.5 * most as f64) {
                continue;
            }
            analyse(&mut program, calibration, demands.error).map_err(Miss::Other)?;
            match parameters::fit(&program, &target, &demands) {
                Ok((program, parameters)) => {
                    if best.as_ref().is_none_or(|best| parameters.price < best.1.parameters.price) {
                        let design = Design {
                            graph,
                            options,
                            calibration,
                            target,
                            demands,
                            program,
                            parameters,
                        };
                        best = Some((finalist.price, design));
                    }
                }
                Err(shortfall) => {
                    miss = Miss::Modulus(shortfall);
                    too_deep = if target.bootstraps { 0 } else { finalist.depth };
                }
            }
        }
        best.map(|best| best.1).ok_or(miss)
    }

    fn explain(&self, miss: Miss, log_degree: u32) -> Error {
        let shortfall = match miss {
            Miss::Other(error) => return error,
            Miss::Modulus(shortfall) => shortfall,
        };
        let (allowed, security, degree) =
            (self.modulus_bits(log_degree), self.options.security.bits(), 1u32 << log_degree);
        let mut message = match self.options.slots {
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
            .find(|&larger| f64::from(self.modulus_bits(larger)) >= shortfall.bits);
        let samples =
            if self.calibration.is_synthetic { ", sample inputs with --calibration" } else { "" };
        Error::new(message).help(match (self.options.slots, fitting) {
            (Some(_), Some(larger)) => format!("leave out --slots, or try --slots {}", 1u32 << (larger - 1)),
            (Some(_), None) => "leave out --slots, and the compiler chooses".to_owned(),
            (None, _) => format!("try a lower --precision{samples}, a lower --activation-degree, or a shallower model"),
        })
    }
}
