//! Gives the client of an approximated network the statistics by which it marks uncertain answers.

mod gaussian;
mod leads;
mod outcomes;
mod profile;

use std::hash::{DefaultHasher, Hasher};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rustc_hash::FxHashSet;
use slotwise_ir::extension::Compiled;
use slotwise_ir::graph::Graph;
use slotwise_ir::guard::{Bounds, Grid, Guard, Profile};

use crate::Options;
use crate::samples::{Tested, spaced};
use outcomes::{Outcomes, Tensors};

/// Statistics of fewer distinct samples would tell little of other inputs, and much of those.
const FEWEST_SAMPLES: usize = 16;
/// More samples than these hardly move a limit.
const MOST_SAMPLES: usize = 512;

/// The shares of ordinary inputs that may be marked for each reason.
const UNUSUAL_INPUTS: f64 = 0.015;
const UNUSUAL_OUTPUTS: f64 = 0.003;

/// Only a tensor of more values than this is refused for their mean distance from the range.
const MANY_VALUES: usize = 64;
/// That distance, as a share of the range. The range of n samples is short by about 1/n of itself.
const EXCESS: f64 = 0.01;

/// Adds the guard to a circuit that is otherwise complete. `exact` is its graph before approximation.
pub fn add(compiled: &mut Compiled, exact: &Graph, tested: &[Tested], options: &Options) {
    if compiled.circuit.report.approximations.is_empty() {
        return;
    }
    let samples = distinct(&options.calibration, |sample| sample);
    if samples.len() < FEWEST_SAMPLES {
        compiled.advice.guard = Some(Guard::default());
        compiled.circuit.report.notes.push(format!(
            "every answer will be marked uncertain, since it takes {FEWEST_SAMPLES} different \
             calibration samples to tell which inputs are ordinary"
        ));
        return;
    }
    let tested = distinct(tested, |tested| &options.calibration[tested.index]);
    let outcomes = match tested.len() >= FEWEST_SAMPLES {
        true => Outcomes::of(compiled, &tested),
        false => Outcomes::run(compiled, exact, &samples),
    };
    let (spec, noisy) = (&compiled.circuit.client, noisy(&outcomes));
    compiled.advice.guard = Some(Guard {
        inputs: profiles(Grid::inputs(spec).collect(), &samples, UNUSUAL_INPUTS),
        outputs: profiles(Grid::outputs(spec).collect(), &Vec::from_iter(&noisy), UNUSUAL_OUTPUTS),
        leads: leads::least(compiled, &outcomes),
        bounds: (0..spec.inputs.len()).map(|input| bounds(options, input, samples.len())).collect(),
    });
    compiled.protocol.sealed_notes = options.format > 1;
    compiled.circuit.report.bytes = compiled.sizes();
}

/// A sample's copy would vouch for it when it is left out.
fn distinct<'a, T>(items: &'a [T], sample: impl Fn(&'a T) -> &'a Tensors) -> Vec<&'a T> {
    let digest = |sample: &Tensors| {
        let mut hasher = DefaultHasher::new();
        sample.iter().flatten().for_each(|value| hasher.write_u64(value.to_bits()));
        hasher.finish()
    };
    let mut seen = FxHashSet::default();
    items.iter().filter(|item| seen.insert(digest(sample(item)))).collect()
}

fn profiles(grids: Vec<Grid>, samples: &[&Tensors], share: f64) -> Vec<Profile> {
    let samples = Vec::from_iter(spaced(samples, MOST_SAMPLES));
    let fit = |(index, &grid): (usize, &Grid)| {
        let tensors = Vec::from_iter(samples.iter().map(|sample| &sample[index][..]));
        profile::fit(grid, &tensors, share / grids.len() as f64)
    };
    grids.iter().enumerate().map(fit).collect()
}

/// The logits with ample noise, which would otherwise make one that hardly varies look unusual.
fn noisy(outcomes: &Outcomes) -> Vec<Tensors> {
    let (mut all, mut rng) = (outcomes.fitted.clone(), StdRng::seed_from_u64(0));
    for (logits, noise) in all.iter_mut().flat_map(|sample| sample.iter_mut().zip(&outcomes.noise))
    {
        for (logit, deviation) in logits.iter_mut().zip(noise) {
            *logit += deviation * rng.random_range(-3.0..3.0);
        }
    }
    all
}

fn bounds(options: &Options, input: usize, samples: usize) -> Bounds {
    let values = options.calibration.iter().flat_map(|sample| &sample[input]);
    let start = options.input_range.unwrap_or((f64::INFINITY, f64::NEG_INFINITY));
    let (low, high) = values.fold(start, |(low, high), &x| (low.min(x), high.max(x)));
    let applies = options.calibration[0][input].len() > MANY_VALUES && low < high;
    Bounds { low, high, excess: applies.then_some((EXCESS + 1.5 / samples as f64) * (high - low)) }
}
