//! Finds the logits that noise moves most, by nudging the inputs.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use slotwise_ir::graph::Graph;

use super::pass::TOGETHER;
use super::samples::Sample;

/// The random changes that are made to each sample.
const NUDGES: usize = 8;
/// Their size, as a share of the input's range.
const STEP: f64 = 1e-6;

/// One logit of one followed sample.
#[derive(Clone, Copy, Debug)]
pub struct Touchy {
    pub sample: usize,
    /// Among the elements of all outputs.
    pub logit: usize,
}

/// The touchiest logits of each output. Outputs are ranked apart, since each has noise of its own.
pub fn touchy(
    graph: &Graph,
    followed: &[(Sample, f64)],
    ranges: &[(f64, f64)],
) -> Vec<Vec<Touchy>> {
    let of_sample = |(seed, (sample, magnitude)): (usize, &(Sample, f64))| {
        let energies = energies(graph, sample, ranges, seed as u64).into_iter();
        energies.map(|energy| energy / magnitude.powi(2)).collect()
    };
    let energies: Vec<Vec<f64>> = followed.par_iter().enumerate().map(of_sample).collect();
    let mut end = 0;
    let of_output = |len: usize| {
        end += len;
        let in_sample = |sample| (end - len..end).map(move |logit| Touchy { sample, logit });
        let mut all = Vec::from_iter((0..followed.len()).flat_map(in_sample));
        let energy = |at: &Touchy| energies[at.sample][at.logit];
        all.sort_by(|a, b| energy(b).total_cmp(&energy(a)));
        all.into_iter().take(TOGETHER).collect()
    };
    graph.outputs.iter().map(|port| graph.node(port.node).shape.len()).map(of_output).collect()
}

/// For each logit, the sum of the squares of its moves.
fn energies(graph: &Graph, sample: &Sample, ranges: &[(f64, f64)], seed: u64) -> Vec<f64> {
    let (mut rng, logits) = (StdRng::seed_from_u64(seed), graph.logits(sample).concat());
    let mut energies = vec![0.0; logits.len()];
    for _ in 0..NUDGES {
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
