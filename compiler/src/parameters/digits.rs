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

/// The digits of each step, and the nanoseconds that they save.
pub fn fewest(
    Analysed { program, work, .. }: &Analysed,
    (spec, placements): (&ParameterSpec, &[Placement]),
    allowance: f64,
) -> (Vec<Digits>, f64) {
    let noises = Vec::from_iter((0..=spec.max_level()).map(|level| {
        Vec::from_iter((1..spec.digit_count(level)).map(|most| spec.merged_noise(level, most)))
    }));
    let hidden = |scale: f64, of: StepId| {
        allowance * noise::rounding(spec.log_degree) * scale / placements[of].least_scale
    };
    let mut saved = 0.0;
    let of_step = |(id, placement): (StepId, &Placement)| {
        let sources = match &program.steps[id].op {
            StepOp::Linear { terms, .. } => terms.iter().map(|term| term.source).collect(),
            _ => vec![id],
        };
        let settled = sources.into_iter().map(|source| hidden(placements[source].scale, source));
        let bounds = [hidden(placement.raw, id), settled.fold(f64::INFINITY, f64::min)];
        let level = placement.level as usize;
        let kinds = cost::of_switches(&program.steps[id], &work[id]);
        let [early, settled] = [0, 1].map(|kind| {
            let most = noises[level].iter().position(|&noise| noise <= bounds[kind])? + 1;
            let ring = Ring::at(spec, level);
            let gain = ring.evaluation(&kinds[kind]) - ring.merged(most).evaluation(&kinds[kind]);
            saved += gain.max(0.0);
            (gain > 0.0).then_some(most)
        });
        Digits { early, settled }
    };
    let digits = placements.iter().enumerate().map(of_step).collect();
    (digits, saved)
}
