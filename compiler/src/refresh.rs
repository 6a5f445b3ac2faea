//! Places bootstraps at the least cost.
//!
//! A cut between two layers refreshes every tensor that crosses it, a residual branch included. The
//! work of a stretch between cuts grows with its depth, and so does the bootstrap that starts it, so
//! the best cuts are a shortest path over the layers.

use std::collections::BTreeMap;

use slotwise_ir::report;

use crate::analysis::{Depths, Gains, TermGains};
use crate::cost::{Bootstraps, Ring, Target, Work};
use crate::program::{Layer, Program, Step, StepId, StepOp};
use crate::slots::describe;

/// The limbs of the base that bootstrapping needs, as a depth.
const BASE_DEPTH: u32 = 2;

/// A program with bootstraps.
pub struct Refreshed {
    pub program: Program,
    /// For each step, the step of the original that has its value.
    origins: Vec<StepId>,
}

impl Refreshed {
    fn push(&mut self, op: StepOp, origin: StepId, original: &Program) -> StepId {
        self.program.steps.push(Step { op, layout: original.steps[origin].layout.clone() });
        self.origins.push(origin);
        self.origins.len() - 1
    }

    /// The gains of its steps, from those of the original's. A new step only passes a value on.
    pub fn gains(&self, original: &[Gains]) -> Vec<Gains> {
        let mut next = 0;
        let of_step = |(step, &origin): (&Step, &StepId)| {
            let gains = original[origin].clone();
            if origin == next {
                next += 1;
                return gains;
            }
            let one = TermGains { weights: 0.0, babies: 0.0, largest_weight: 1.0 };
            Gains { rotations: 0.0, terms: vec![one; step.op.depth() as usize], ..gains }
        };
        self.program.steps.iter().zip(&self.origins).map(of_step).collect()
    }
}

/// `program` with bootstraps, so that no value is deeper than `most`. None if one layer is.
pub fn place(program: &Program, work: &[Work], target: &Target, most: u32) -> Option<Refreshed> {
    let Bootstraps::Placed(estimate) = target.bootstraps else { return None };
    let layers = program.layers.len();
    let crossing = crossing(program);
    // A bootstrap turns an overflow into noise of ordinary size. Only a product after it blows that
    // up again, so that decryption sees it.
    let is_product = |step: &Step| step.op.has_products();
    let last_product =
        program.steps.iter().rposition(is_product).map_or(layers, |id| program.layer_of(id));
    // For each cut, the least cost of all that follows it, and the next cut.
    let mut best = vec![(f64::INFINITY, layers); layers + 1];
    best[layers].0 = 0.0;
    for end in (1..=layers).rev() {
        let (mut depths, mut cost) = (Depths::zero(program.steps.len()), best[end].0);
        crossing[end].iter().for_each(|&id| depths.require(id, (!program.lands_freely(id)).into()));
        for start in (0..end).rev() {
            let mut deepest = 0;
            for id in program.layers[start].steps.clone().rev() {
                let needed = depths.visit(id, &program.steps[id].op);
                cost += Ring::estimate(target.log_degree, needed + BASE_DEPTH)
                    .price(&work[id], target.goal);
                deepest = needed.max(deepest);
            }
            if deepest > most {
                break;
            }
            let depth = crossing[start].iter().map(|&id| depths[id]).max().unwrap_or(0);
            let parts: usize =
                crossing[start].iter().map(|&id| program.steps[id].layout.parts()).sum();
            let total = cost + estimate.time(parts, depth, 1);
            if total < best[start].0 && start <= last_product {
                best[start] = (total, end);
            }
        }
    }
    let cuts = std::iter::successors(Some(best[0].1), |&cut| Some(best[cut].1))
        .take_while(|&cut| cut < layers);
    best[0].0.is_finite().then(|| insert(program, &cuts.collect::<Vec<_>>(), &crossing))
}

/// For the cut before each layer, and after the last, the steps that are read across it.
fn crossing(program: &Program) -> Vec<Vec<StepId>> {
    let mut crossing = vec![Vec::new(); program.layers.len() + 1];
    for (id, consumers) in program.consumers().iter().enumerate() {
        if let Some(&last) = consumers.last() {
            crossing[program.layer_of(id) + 1..program.layer_of(last) + 1]
                .iter_mut()
                .for_each(|cut| cut.push(id));
        }
    }
    crossing
}

fn insert(program: &Program, cuts: &[usize], crossing: &[Vec<StepId>]) -> Refreshed {
    let mut result = Refreshed { program: Program::default(), origins: Vec::new() };
    let (mut current, mut first) = (BTreeMap::new(), Vec::new());
    for (index, layer) in program.layers.iter().enumerate() {
        if let Some(&last) = crossing[index].last().filter(|_| cuts.contains(&index)) {
            let start = result.origins.len();
            // A bootstrap dictates the scale of its source, so a product by one frees a scale.
            for &id in &crossing[index] {
                if !result.program.lands_freely(current[&id]) {
                    let op = StepOp::rescaled(current[&id]);
                    current.insert(id, result.push(op, id, program));
                }
            }
            for &id in &crossing[index] {
                let op = StepOp::Bootstrap { source: current[&id] };
                current.insert(id, result.push(op, id, program));
            }
            let (steps, report) = (start..result.origins.len(), report(program, last));
            result.program.layers.push(Layer { steps, highest_power: None, report });
        }
        let start = result.origins.len();
        for id in layer.steps.clone() {
            let mut op = program.steps[id].op.clone();
            op.operands_mut().into_iter().for_each(|operand| *operand = current[operand]);
            first.push(result.push(op, id, program));
            current.insert(id, first[id]);
        }
        result.program.layers.push(Layer {
            steps: start..result.origins.len(),
            highest_power: layer.highest_power.map(|id| first[id]),
            report: layer.report.clone(),
        });
    }
    result.program.outputs = program.outputs.iter().map(|&output| first[output]).collect();
    result
}

fn report(program: &Program, id: StepId) -> report::Layer {
    let (after, layout) =
        (&program.layers[program.layer_of(id)].report, describe(&program.steps[id].layout));
    report::Layer {
        name: format!("bootstrap after {}", after.name),
        kind: "bootstrap".to_owned(),
        input_shape: after.output_shape.clone(),
        output_shape: after.output_shape.clone(),
        input_layout: layout.clone(),
        output_layout: layout,
        packing: "refresh".to_owned(),
        ..report::Layer::default()
    }
}
