//! Finds the key switches that can take fewer digits than their keys have.
//!
//! Before a rescale, and after a square that skips its own, a value has a far larger scale than its
//! precision needs. That hides the noise of longer digits.

use slotwise_ckks::{ParameterSpec, noise};

use super::types::{Analysed, Digits, Placement};
use crate::cost::{self, Ring};
use crate::program::{StepId, StepOp};

/// The noise that merged digits may add, in roundings at the least scale that the value needs.
pub const ALLOWANCES: [f64; 2] = [0.15, 1.0];

/// The digits of each step.
pub fn fewest(
    analysed: &Analysed,
    (spec, placements): (&ParameterSpec, &[Placement]),
    allowance: f64,
) -> Vec<Digits> {
    let program = &analysed.program;
    let noises = Vec::from_iter((0..=spec.max_level()).map(|level| {
        Vec::from_iter((1..spec.digit_count(level)).map(|most| spec.merged_noise(level, most)))
    }));
    let hidden = |scale: f64, of: StepId| {
        allowance * noise::rounding(spec.log_degree) * scale / placements[of].least_scale
    };
    let of_step = |(id, placement): (StepId, &Placement)| {
        let sources = match &program.steps[id].op {
            StepOp::Linear { terms, .. } => terms.iter().map(|term| term.source).collect(),
            _ => vec![id],
        };
        let settled = sources.into_iter().map(|source| hidden(placements[source].scale, source));
        let bounds = [hidden(placement.raw, id), settled.fold(f64::INFINITY, f64::min)];
        let level = placement.level as usize;
        let [early, settled] = [0, 1].map(|kind| {
            let most = noises[level].iter().position(|&noise| noise <= bounds[kind])? + 1;
            (gain(analysed, Ring::at(spec, level), (id, kind), most) > 0.0).then_some(most)
        });
        Digits { early, settled }
    };
    placements.iter().enumerate().map(of_step).collect()
}

/// The nanoseconds that such digits save.
pub fn saved(
    analysed: &Analysed,
    (spec, placements): (&ParameterSpec, &[Placement]),
    digits: &[Digits],
) -> f64 {
    let of_step = |(id, &Digits { early, settled }): (StepId, &Digits)| {
        let ring = move || Ring::at(spec, placements[id].level as usize);
        let kinds = [early, settled].into_iter().enumerate();
        kinds.filter_map(move |(kind, most)| most.map(|it| gain(analysed, ring(), (id, kind), it)))
    };
    digits.iter().enumerate().flat_map(of_step).sum()
}

/// The nanoseconds that one of a step's [kinds of switch](cost::of_switches) saves in `most` digits.
fn gain(analysed: &Analysed, ring: Ring, (id, kind): (StepId, usize), most: usize) -> f64 {
    let work = cost::of_switches(&analysed.program.steps[id], &analysed.work[id])[kind];
    ring.evaluation(&work) - ring.merged(most).evaluation(&work)
}
