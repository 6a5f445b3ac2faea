//! The precision, magnitudes and shapes of a program's bootstraps.

use std::collections::{BTreeMap, BTreeSet};

use slotwise_ckks::{BootstrapPlan, BootstrapShape, MIN_LOG_DEGREE, ParameterSpec};

use super::types::{Analysed, Demands, Placement};
use crate::analysis::{DEVIATIONS, Gains};
use crate::cost;
use crate::program::{Program, StepId, StepOp};

/// A bootstrap's range, over the largest value that the samples give it.
const MARGIN: f64 = 2.0;
/// A bootstrap of p bits has this deviation, and at most this distortion, in 2^-p of its range.
const DEVIATION: f64 = 0.07;
const DISTORTION: f64 = 0.35;
/// The parts of the allowed error that the bootstraps' noise and their distortion take.
const NOISE_SHARE: f64 = 0.6;
const DISTORTION_SHARE: f64 = 0.15;
/// The largest effect of distortion on a logit, over its typical effect.
const DISTORTION_PEAK: f64 = 4.0;
const LEAST_PRECISION: f64 = 8.0;
/// Each shape has diagonals of its own, so shapes this few levels apart are merged.
const NEAR_LEVELS: u32 = 3;

/// The tensors that are bootstrapped: each step with its source and its range.
pub struct Bootstrapped<'a> {
    gains: &'a [Gains],
    tensors: Vec<(StepId, StepId, f64)>,
}

impl<'a> Bootstrapped<'a> {
    pub fn new(Analysed { program, gains, .. }: &'a Analysed) -> Self {
        let tensor = |id: StepId| {
            let (StepOp::Bootstrap { source }, largest) =
                (&program.steps[id].op, gains[id].largest)
            else {
                return None;
            };
            Some((id, *source, MARGIN * if largest > 0.0 { largest } else { 1.0 }))
        };
        Self { gains, tensors: (0..program.steps.len()).filter_map(tensor).collect() }
    }

    /// The error of a logit per unit of distortion. It does not average out, so the bootstraps' add.
    fn distortion_gain(&self) -> f64 {
        let cubes = self.tensors.iter().map(|&(id, ..)| self.gains[id].cubes.sqrt());
        DISTORTION_PEAK * cubes.sum::<f64>() / MARGIN.powi(2)
    }

    pub fn distortion(&self, spec: &ParameterSpec) -> f64 {
        spec.bootstrap
            .as_ref()
            .map_or(0.0, |bootstrap| bootstrap.distortion() * self.distortion_gain())
    }

    /// The plan and its gain, given the least scale of each step. None without bootstraps.
    ///
    /// A bootstrap sets the scale of its source, and so the noise of all else that shares that scale.
    /// Where `slack` tightens every other share, it tightens this one too.
    pub fn plan(
        &self,
        log_degree: u32,
        demands: &Demands,
        targets: &[f64],
        slack: f64,
    ) -> slotwise_ckks::Result<Option<(BootstrapPlan, f64)>> {
        if self.tensors.is_empty() {
            return Ok(None);
        }
        let variance: f64 =
            self.tensors.iter().map(|&(id, _, range)| self.gains[id].result * range * range).sum();
        let for_noise = DEVIATIONS * DEVIATION * (variance / slack.min(1.0)).sqrt() / NOISE_SHARE;
        let for_distortion = DISTORTION * self.distortion_gain() / DISTORTION_SHARE;
        let precision = (for_noise.max(for_distortion) / demands.error).log2().max(LEAST_PRECISION);
        let magnitude =
            self.tensors.iter().map(|&(id, _, range)| targets[id] * range).fold(1.0, f64::max);
        let plan = BootstrapPlan::new(log_degree, demands.security, precision, magnitude)?;
        let gain = magnitude / plan.input_magnitude();
        Ok(Some((plan, gain)))
    }

    /// Each step with its source, and the scale at which the source fills the bootstrap's range.
    pub fn source_scales(&self, plan: &BootstrapPlan) -> Vec<(StepId, StepId, f64)> {
        self.tensors
            .iter()
            .map(|&(id, source, range)| (id, source, plan.input_magnitude() / range))
            .collect()
    }
}

/// The shape of the bootstraps of each layer that has any.
pub fn shapes(
    program: &Program,
    placements: &[Placement],
    spec: &ParameterSpec,
) -> BTreeMap<usize, BootstrapShape> {
    let mut shapes: BTreeMap<usize, BootstrapShape> = BTreeMap::new();
    for id in (0..program.steps.len()).filter(|&id| program.steps[id].op.is_bootstrap()) {
        let layout = &program.steps[id].layout;
        let repeats = if layout.junk { 1 } else { layout.width / layout.period() };
        let log_slots = (spec.log_degree - 1 - repeats.ilog2()).max(MIN_LOG_DEGREE - 1);
        let shape =
            shapes.entry(program.layer_of(id)).or_insert(BootstrapShape { log_slots, level: 0 });
        (shape.log_slots, shape.level) =
            (shape.log_slots.max(log_slots), shape.level.max(placements[id].level));
    }
    let mut descending: Vec<&mut BootstrapShape> = shapes.values_mut().collect();
    descending.sort_by_key(|shape| std::cmp::Reverse((shape.log_slots, shape.level)));
    let mut kept: Option<BootstrapShape> = None;
    for shape in descending {
        let is_near = |kept: &BootstrapShape| {
            kept.log_slots == shape.log_slots && kept.level <= shape.level + NEAR_LEVELS
        };
        *shape = kept.filter(is_near).unwrap_or(*shape);
        kept = Some(*shape);
    }
    shapes
}

/// The nanoseconds of all the bootstraps, and a price for their memory.
pub fn price(
    program: &Program,
    shapes: &BTreeMap<usize, BootstrapShape>,
    spec: &ParameterSpec,
) -> f64 {
    let of_layer = |(&layer, &shape): (&usize, &BootstrapShape)| {
        let steps = program.steps[program.layers[layer].steps.clone()].iter();
        let parts = steps.filter(|step| step.op.is_bootstrap()).map(|step| step.layout.parts());
        cost::bootstrap::time(shape, spec, parts.sum())
    };
    let distinct = BTreeSet::from_iter(shapes.values().copied());
    shapes.iter().map(of_layer).sum::<f64>()
        + cost::bootstrap::residence(distinct.into_iter().collect(), spec)
}
