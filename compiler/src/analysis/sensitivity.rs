//! How much of the noise at each step reaches a logit.
//!
//! The promise is about the worst logit. So the gain of a step is the larger of two: its mean over
//! all logits, and that of the logits which noise moves most, with room for long tails.
//!
//! Gains hold only while noise is small enough to act linearly, and a Chebyshev series blows up beyond
//! that. So the noise in each series is held small too, however little the logits depend on it.

use std::f64::consts::SQRT_2;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use slotwise_ir::weights::Weights;

use super::calibration::Calibration;
use super::gains::Gains;
use super::pass::{self, Indexed, Slopes, TOGETHER};
use crate::program::{Program, StepOp, Term};
use crate::{Error, Result};

/// The largest error of a logit, in the deviations that the gains give. Beside the mean gains, this
/// leaves room for inputs that are more sensitive than the samples.
pub const DEVIATIONS: f64 = 10.0;
/// The largest error, in deviations, that is expected of noise from many slots.
const GAUSSIAN_DEVIATIONS: f64 = 6.0;
/// Noise from one slot has Laplace tails, which an answer may pass once in so many.
const ONE_IN: f64 = 1e6;
/// The deviation that is allowed in the highest Chebyshev polynomials, whose values lie within ±1.
const SERIES_DEVIATION: f64 = 1.0 / 32.0;
/// The most slots that a pass holds, in 4 GB.
const MOST_SLOTS: usize = 1 << 27;

/// The deviations that the worst of so many logits stays within, for noise at a step.
fn tail(gains: &Gains, logits: usize) -> f64 {
    let excess = laplace_tail(logits) - GAUSSIAN_DEVIATIONS;
    GAUSSIAN_DEVIATIONS + excess * gains.concentration().sqrt()
}

/// The deviations that the worst of so many logits stays within, if each has its noise from one slot.
fn laplace_tail(logits: usize) -> f64 {
    (logits as f64 * ONE_IN).ln() / SQRT_2
}

/// The gains of every step, where `error` is allowed in a logit, relative to the largest.
pub fn sensitivities(
    program: &Program,
    calibration: &Calibration,
    error: f64,
) -> Result<Vec<Gains>> {
    let group = passes_at_once(program)?;
    let index = |term: &Term| {
        let diagonals = term.transform.diagonals(Weights::MOST_PAIRS)?;
        let list = diagonals.list();
        Some((diagonals, list))
    };
    let of_step = |op: &StepOp| match op {
        StepOp::Linear { terms, .. } => terms.iter().map(index).collect(),
        _ => Some(Vec::new()),
    };
    let indexed: Option<Vec<Vec<Indexed>>> =
        program.steps.par_iter().map(|step| of_step(&step.op)).collect();
    let indexed = indexed
        .ok_or_else(|| Error::new("a layer has too many diagonals").help("use --packing auto"))?;
    let Calibration { followed, worst_logits, sensitivity, .. } = calibration;
    let chunks = Vec::from_iter(followed.chunks(TOGETHER));
    let has_series = program.layers.iter().any(|layer| layer.highest_power.is_some());
    let slopes = [Slopes::Actual, Slopes::Steep].into_iter().take(1 + usize::from(has_series));
    let worst_cases =
        Vec::from_iter(slopes.flat_map(|it| worst_logits.iter().map(move |own| (own, it))));
    let on_logits = chunks.len() + worst_cases.len();
    let run = |index: usize| match chunks.get(index) {
        // With random signs on the logits, their gains add up on average.
        Some(chunk) => {
            let mut rng = StdRng::seed_from_u64(index as u64);
            let sign = |at: usize, _| if rng.random() { 1.0 } else { -1.0 } / chunk[at].1;
            let samples = Vec::from_iter(chunk.iter().map(|it| &it.0));
            pass::gains(program, &indexed, (&samples, Slopes::Actual), sign)
        }
        None if index == on_logits => {
            pass::series_gains(program, &indexed, &Vec::from_iter(chunks[0].iter().map(|it| &it.0)))
        }
        None => {
            let (worst_logits, slopes) = worst_cases[index - chunks.len()];
            let samples = Vec::from_iter(worst_logits.iter().map(|it| &it.sample));
            pass::gains(program, &indexed, (&samples, slopes), |at, logit| {
                f64::from(worst_logits[at].logit == logit) / worst_logits[at].magnitude
            })
        }
    };
    let mut runs: Vec<Vec<Gains>> = Vec::new();
    for indices in Vec::from_iter(0..on_logits + usize::from(has_series)).chunks(group) {
        runs.par_extend(indices.par_iter().copied().map(run));
    }
    let series = runs.split_off(on_logits);
    let series_share = (error / DEVIATIONS / SERIES_DEVIATION).powi(2) / chunks[0].len() as f64;
    let (runs, worst_runs) = runs.split_at(chunks.len());

    let logits: usize =
        program.outputs.iter().map(|&output| program.steps[output].layout.shape.len()).sum();
    let share = sensitivity.powi(2) / (followed.len() * logits) as f64;
    let mut table = vec![Gains::default(); program.steps.len()];
    for (id, gains) in table.iter_mut().enumerate() {
        gains.largest = runs.iter().map(|run| run[id].largest).fold(0.0, f64::max);
        for part in runs.iter().map(|run| &run[id]) {
            if part.largest > 0.0 {
                gains.cubes += share * part.cubes * (part.largest / gains.largest).powi(4);
            }
            gains.merge(part, share, |sum, part| sum + part);
        }
        // Noise from within a series can single out a logit that no change of the inputs does.
        for (part, chunk) in runs
            .iter()
            .map(|run| &run[id])
            .zip(&chunks)
            .filter(|_| has_series && !worst_logits.is_empty())
        {
            let factor = part.concentration() * (laplace_tail(logits) / DEVIATIONS).powi(2);
            gains.merge(part, factor / chunk.len() as f64, f64::max);
        }
        for (run, (worst_logits, _)) in worst_runs.iter().zip(&worst_cases) {
            // The run sums over several logits, and the most sensitive of them counts.
            let shares: f64 = worst_logits.iter().map(|it| it.share).sum();
            let factor = (tail(&run[id], logits) / DEVIATIONS).powi(2) / shares;
            gains.merge(&run[id], factor, f64::max);
        }
        series.iter().for_each(|run| gains.merge(&run[id], series_share, f64::max));
    }
    Ok(table)
}

/// How many passes fit in memory side by side. A program too large for one could not run either.
fn passes_at_once(program: &Program) -> Result<usize> {
    let total = pass::slots_held(program);
    if total <= MOST_SLOTS {
        return Ok(MOST_SLOTS / total.max(1));
    }
    let widest = (0..program.steps.len()).max_by_key(|&id| program.steps[id].slots()).unwrap_or(0);
    let layer = &program.layers[program.layer_of(widest)].report;
    let message = format!(
        "the network's values take {total} slots, and the limit is {MOST_SLOTS}; the largest is layer {:?} ({})",
        layer.name, layer.output_shape
    );
    Err(Error::new(message).help("use --packing auto, a smaller input, or fewer channels"))
}
