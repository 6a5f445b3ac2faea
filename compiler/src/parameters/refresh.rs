//! Places bootstraps at the least cost.
//!
//! A cut between two layers refreshes every tensor that crosses it, a residual branch included. The
//! work of a stretch between cuts grows with its depth, and so does the bootstrap that starts it, so
//! the best cuts are a shortest path over the layers.

use std::collections::BTreeMap;

use slotwise_ir::report;

use crate::analysis::{Gains, TermGains};
use crate::cost::{Ring, Work};
use crate::plan::{Target, describe};
use crate::program::{Factor, Layer, Program, Step, StepId, StepOp};

/// A bootstrap costs about this many relinearisations, this many tiers above its result.
const RELINEARIZATIONS: f64 = 60.0;
const OWN_TIERS: u32 = 14;
/// What a second ciphertext adds to a bootstrap.
const SECOND: f64 = 0.4;
/// The limbs of the base that bootstrapping needs, in tiers.
const BASE_TIERS: u32 = 2;

/// `program` with bootstraps, so that no value needs more than `most` tiers. None if a layer does.
pub fn place(program: &Program, target: &Target, most: u32) -> Option<Program> {
    let layers = program.layers.len();
    let crossing = crossing(program);
    // A bootstrap turns an overflow into noise of ordinary size. Only a product after it blows that
    // up again, so that decryption sees it.
    let is_product = |step: &Step| step.work.relinearizations > 0.0;
    let last_product =
        program.steps.iter().rposition(is_product).map_or(layers, |id| program.layer_of(id));
    // For each cut, the least cost of all that follows it, and the next cut.
    let mut best = vec![(f64::INFINITY, layers); layers + 1];
    best[layers].0 = 0.0;
    for end in (1..=layers).rev() {
        let (mut depths, mut cost) = (vec![0; program.steps.len()], best[end].0);
        crossing[end].iter().for_each(|&id| depths[id] = u32::from(!program.lands_freely(id)));
        for start in (0..end).rev() {
            let mut deepest = 0;
            for id in program.layers[start].steps.clone().rev() {
                let (step, needed) =
                    (&program.steps[id], program.steps[id].op.operand_depth(depths[id]));
                step.op
                    .operands()
                    .into_iter()
                    .for_each(|operand| depths[operand] = needed.max(depths[operand]));
                cost += Ring::estimate(target.log_degree, needed + BASE_TIERS)
                    .price(&step.work, target.goal);
                deepest = needed.max(deepest);
            }
            if deepest > most {
                break;
            }
            let depth = crossing[start].iter().map(|&id| depths[id]).max().unwrap_or(0);
            let parts: usize =
                crossing[start].iter().map(|&id| program.steps[id].layout.parts()).sum();
            let bootstraps = parts.div_ceil(2) as f64 + SECOND * (parts / 2) as f64;
            let work = Work::relinearization() * (RELINEARIZATIONS * bootstraps);
            let total = cost
                + Ring::estimate(target.log_degree, depth + OWN_TIERS).price(&work, target.goal);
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

fn insert(program: &Program, cuts: &[usize], crossing: &[Vec<StepId>]) -> Program {
    let (mut result, mut current) = (Program::default(), BTreeMap::new());
    let mut first = Vec::new();
    for (index, layer) in program.layers.iter().enumerate() {
        if cuts.contains(&index) {
            let start = result.steps.len();
            let sources: Vec<StepId> =
                crossing[index].iter().map(|id| landed(&mut result, current[id])).collect();
            for (&id, &source) in crossing[index].iter().zip(&sources) {
                let Step { layout, gains, .. } = program.steps[id].clone();
                current.insert(id, result.steps.len());
                let gains = Gains { rotations: 0.0, terms: Vec::new(), ..gains };
                result.steps.push(Step {
                    op: StepOp::Bootstrap { source },
                    layout,
                    work: Work::default(),
                    gains,
                    tops_series: false,
                });
            }
            if let Some(&last) = crossing[index].last() {
                result.layers.push(Layer {
                    steps: start..result.steps.len(),
                    report: report(program, last),
                });
            }
        }
        let start = result.steps.len();
        for id in layer.steps.clone() {
            let mut step = program.steps[id].clone();
            step.op.operands_mut().into_iter().for_each(|operand| *operand = current[operand]);
            current.insert(id, result.steps.len());
            first.push(result.steps.len());
            result.steps.push(step);
        }
        result
            .layers
            .push(Layer { steps: start..result.steps.len(), report: layer.report.clone() });
    }
    result.outputs = program.outputs.iter().map(|&output| first[output]).collect();
    result
}

/// A step with the value of `source` whose scale is free, since a bootstrap dictates it.
fn landed(program: &mut Program, source: StepId) -> StepId {
    if program.lands_freely(source) {
        return source;
    }
    let Step { layout, gains, .. } = program.steps[source].clone();
    let terms = vec![TermGains { weights: 0.0, babies: 0.0, largest_weight: 1.0 }];
    program.steps.push(Step {
        op: StepOp::Slotwise { products: Vec::new(), terms: vec![(source, Factor::Scalar(1.0))] },
        work: Work { rescales: 2.0, scalar_products: 1.0, ..Work::default() }
            * layout.parts() as f64,
        layout,
        gains: Gains { rotations: 0.0, terms, ..gains },
        tops_series: false,
    });
    program.steps.len() - 1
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
