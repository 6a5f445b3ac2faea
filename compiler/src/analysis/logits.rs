//! Finds the logits that noise moves most, by nudging the inputs.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use slotwise_ir::graph::Graph;

use super::pass::TOGETHER;
use crate::samples::Sample;

/// The random changes that are made to each sample.
const NUDGES: usize = 8;
/// Their size, as a share of the input's range.
const STEP: f64 = 1e-6;
/// The samples on a shortlist, and the changes that pick them.
const SHORTLISTED: usize = 8;
const ROUGH_NUDGES: usize = 2;

/// One logit of one sample.
#[derive(Clone, Debug)]
pub struct SensitiveLogit {
    pub sample: Sample,
    /// What its errors are measured against.
    pub magnitude: f64,
    /// Among the elements of all outputs.
    pub logit: usize,
    /// How much it moved, in variance, as a share of the most sensitive logit of its output.
    pub share: f64,
}

/// The few samples whose logits move most.
pub fn shortlist(graph: &Graph, samples: &[(&Sample, f64)], ranges: &[(f64, f64)]) -> Vec<Sample> {
    let most = |(index, (sample, _)): (usize, &(&Sample, f64))| {
        let energies = energies(graph, sample, ranges, index as u64, ROUGH_NUDGES);
        (energies.into_iter().fold(0.0, f64::max), index)
    };
    let mut ranked: Vec<(f64, usize)> = samples.par_iter().enumerate().map(most).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked.iter().take(SHORTLISTED).map(|&(_, index)| samples[index].0.clone()).collect()
}

/// The most sensitive logits of each output. Outputs are ranked apart, since each has noise of its own.
pub fn most_sensitive(
    graph: &Graph,
    candidates: &[(Sample, f64)],
    ranges: &[(f64, f64)],
) -> Vec<Vec<SensitiveLogit>> {
    let of_sample = |(seed, (sample, magnitude)): (usize, &(Sample, f64))| {
        let energies = energies(graph, sample, ranges, seed as u64, NUDGES).into_iter();
        energies.map(|energy| energy / magnitude.powi(2)).collect()
    };
    let energies: Vec<Vec<f64>> = candidates.par_iter().enumerate().map(of_sample).collect();
    let mut end = 0;
    let of_output = |len: usize| {
        end += len;
        let in_sample = |sample| (end - len..end).map(move |logit| (sample, logit));
        let mut all = Vec::from_iter((0..candidates.len()).flat_map(in_sample));
        let energy = |&(sample, logit): &(usize, usize)| energies[sample][logit];
        all.sort_by(|a, b| energy(b).total_cmp(&energy(a)));
        let most = all.first().map_or(0.0, energy);
        let worst_logits = |(sample, logit): (usize, usize)| {
            let share = if most > 0.0 { energy(&(sample, logit)) / most } else { 1.0 };
            let (sample, magnitude) = candidates[sample].clone();
            SensitiveLogit { sample, magnitude, logit, share }
        };
        all.into_iter().take(TOGETHER).map(worst_logits).collect()
    };
    graph.outputs.iter().map(|port| graph.node(port.node).shape.len()).map(of_output).collect()
}

/// For each logit, the sum of the squares of its moves.
fn energies(
    graph: &Graph,
    sample: &Sample,
    ranges: &[(f64, f64)],
    seed: u64,
    nudges: usize,
) -> Vec<f64> {
    let (mut rng, logits) = (StdRng::seed_from_u64(seed), graph.logits(sample).concat());
    let mut energies = vec![0.0; logits.len()];
    for _ in 0..nudges {
        let mut nudged = sample.clone();
        for (values, (low, high)) in nudged.iter_mut().zip(ranges) {
            let step = STEP * low.abs().max(high.abs());
            values.iter_mut().for_each(|value| *value += if rng.random() { step } else { -step });
        }
        let moved = graph.logits(&nudged).concat();
        for (energy, (moved, logit)) in energies.iter_mut().zip(moved.iter().zip(&logits)) {
            *energy += (moved - logit).powi(2);
        }
    }
    energies
}
