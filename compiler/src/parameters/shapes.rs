//! The slots and the level of each layer's bootstraps, and what they cost.

use std::collections::{BTreeMap, BTreeSet};

use slotwise_ckks::{BootstrapShape, KeyRequest, MIN_LOG_DEGREE, ParameterSpec};

use super::types::Placement;
use crate::cost;
use crate::program::Program;

/// A bootstrap that only refreshes has diagonals for its own level, so levels this near are merged.
const NEAR_LEVELS: u32 = 3;

/// One choice of shapes.
#[derive(Default)]
pub struct Shapes {
    /// By layer.
    pub shapes: BTreeMap<usize, BootstrapShape>,
    pub nanoseconds: f64,
    /// The bytes of their keys as they are sent.
    pub keys: u64,
    /// The bytes of their keys, transforms, series and ciphertexts in memory.
    pub memory: u64,
}

impl Shapes {
    /// The choices that are worth pricing. Each number of slots has its own transforms and some keys
    /// of its own, so all bootstraps may as well take the largest.
    pub fn options(program: &Program, placements: &[Placement], spec: &ParameterSpec) -> Vec<Self> {
        let fewest = fewest_slots(program, placements, spec);
        let log_slots = fewest.values().map(|shape| shape.log_slots).max().unwrap_or(0);
        let mut common = fewest.clone();
        common.values_mut().for_each(|shape| shape.log_slots = log_slots);
        let common = (common != fewest).then_some(common);
        [fewest].into_iter().chain(common).map(|shapes| Self::new(program, shapes, spec)).collect()
    }

    fn new(
        program: &Program,
        mut shapes: BTreeMap<usize, BootstrapShape>,
        spec: &ParameterSpec,
    ) -> Self {
        if spec.bootstrap.as_ref().is_some_and(|it| !it.is_periodic()) {
            merge_levels(&mut shapes);
        }
        let (mut nanoseconds, mut series) = (0.0, 0);
        for (&layer, &shape) in &shapes {
            let steps = &program.steps[program.layers[layer].steps.clone()];
            let raised = steps.iter().filter(|step| step.op.is_bootstrap());
            let parts: usize = raised.map(|step| step.layout.parts()).sum();
            let degree = steps.iter().find_map(|step| step.op.fourier_degree()).unwrap_or(1);
            nanoseconds += cost::bootstrap::time(shape, spec, parts, degree);
            series += parts as u64 * shape.series_memory(spec, degree);
        }
        let bootstraps = Vec::from_iter(BTreeSet::from_iter(shapes.values().copied()));
        let transforms = cost::bootstrap::memory(&bootstraps, spec);
        let request = KeyRequest { bootstraps, ..KeyRequest::default() };
        let (keys, memory) = (request.bytes(spec), request.memory(spec) + transforms + series);
        Self { shapes, nanoseconds, keys, memory }
    }
}

/// For each layer with bootstraps, the shape with the period of their sources.
fn fewest_slots(
    program: &Program,
    placements: &[Placement],
    spec: &ParameterSpec,
) -> BTreeMap<usize, BootstrapShape> {
    let mut shapes: BTreeMap<usize, BootstrapShape> = BTreeMap::new();
    for (id, step) in program.steps.iter().enumerate().filter(|(_, step)| step.op.is_bootstrap()) {
        let layout = &program.steps[step.op.operands()[0]].layout;
        let repeats = if layout.junk { 1 } else { layout.width / layout.period() };
        let log_slots = (spec.log_degree - 1 - repeats.ilog2()).max(MIN_LOG_DEGREE - 1);
        let shape =
            shapes.entry(program.layer_of(id)).or_insert(BootstrapShape { log_slots, level: 0 });
        (shape.log_slots, shape.level) =
            (shape.log_slots.max(log_slots), shape.level.max(placements[id].level));
    }
    shapes
}

fn merge_levels(shapes: &mut BTreeMap<usize, BootstrapShape>) {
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
}
