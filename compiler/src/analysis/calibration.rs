//! The inputs that a program is analysed on: the user's, or made up from a range.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use slotwise_ir::graph::{Graph, InputPort, Op};

use super::logits::{SensitiveLogit, shortlist, worst_logits};
use crate::samples::Sample;
use crate::{Error, Result};

/// Samples that are followed slot by slot: those with the largest logits, where noise grows most.
const FOLLOWED: usize = 8;
const SYNTHETIC: usize = 16;

#[derive(Clone, Debug)]
pub struct Calibration {
    /// Each with the magnitude that its errors are measured against.
    pub followed: Vec<(Sample, f64)>,
    /// For each output, the few logits that noise moves most.
    pub worst_logits: Vec<Vec<SensitiveLogit>>,
    /// The least and greatest value of each input.
    pub ranges: Vec<(f64, f64)>,
    /// The largest logit over the user's samples, or a typical one over the synthetic ones.
    pub largest_logit: f64,
    pub is_synthetic: bool,
    /// How many times larger than over the samples an output may get.
    pub headroom: f64,
    /// How many times more than on the samples noise may move an output.
    pub sensitivity: f64,
}

impl Calibration {
    /// Whether every logit of every sample is zero, and there are samples.
    pub fn is_silent(graph: &Graph, samples: &[Sample]) -> bool {
        let is_zero = |sample: &Sample| graph.logits(sample).concat().iter().all(|&x| x == 0.0);
        !samples.is_empty() && samples.iter().all(is_zero)
    }

    /// `is_silent` is of the exact network. Its polynomials then leave only rounding in the logits,
    /// which is no measure for an error.
    pub fn new(
        graph: &Graph,
        samples: Vec<Sample>,
        range: Option<(f64, f64)>,
        is_silent: bool,
    ) -> Result<Self> {
        let is_synthetic = samples.is_empty();
        let samples =
            if is_synthetic { synthetic(graph, range.unwrap_or((0.0, 1.0))) } else { samples };
        let range_of = |port: usize| {
            let values = samples.iter().flat_map(|sample| &sample[port]);
            let start = range.unwrap_or((f64::INFINITY, f64::NEG_INFINITY));
            values.fold(start, |(low, high), &value| (low.min(value), high.max(value)))
        };
        let ranges: Vec<_> = (0..graph.inputs.len()).map(range_of).collect();
        let largest: Vec<f64> =
            samples.par_iter().map(|sample| largest_logit(graph, sample)).collect::<Result<_>>()?;
        let mut followed: Vec<(Sample, f64)> = samples.into_iter().zip(largest).collect();
        followed.sort_by(|a, b| b.1.total_cmp(&a.1));
        let most = followed[0].1;
        let most = if is_silent || most == 0.0 { most.max(1.0) } else { most };
        // A square is most sensitive where it is largest, but an activation may be flat there.
        let others = followed.get(FOLLOWED..).filter(|_| is_approximated(graph));
        let sensitive = shortlist(graph, others.unwrap_or_default(), &ranges);
        let largest_logit = if is_synthetic {
            // Real inputs may give logits of any size, so each sample is held to its own.
            followed
                .iter_mut()
                .for_each(|sample| sample.1 = if sample.1 > 0.0 { sample.1 } else { most });
            followed[followed.len() / 4].1
        } else {
            followed.truncate(FOLLOWED);
            followed.iter_mut().for_each(|sample| sample.1 = most);
            most
        };
        let (headroom, sensitivity) = margins(graph, is_synthetic);
        let sensitive = sensitive.into_iter().map(|sample| (sample, most));
        let candidates = Vec::from_iter(followed.iter().cloned().chain(sensitive));
        let worst_logits = worst_logits(graph, &candidates, &ranges);
        Ok(Self {
            followed,
            worst_logits,
            ranges,
            largest_logit,
            is_synthetic,
            headroom,
            sensitivity,
        })
    }
}

/// How many times larger, and how many times more sensitive to noise, than over the samples an
/// output may get.
fn margins(graph: &Graph, is_synthetic: bool) -> (f64, f64) {
    let degree = degree(graph);
    if is_synthetic {
        // A trained network answers real inputs more strongly than noise: say twice, to its degree.
        return ((2.0 + degree.clamp(4.0, 30.0)).exp2(), 1.0);
    }
    if is_approximated(graph) {
        // Past this, a value has left the interval of its polynomial.
        return (4.0, 1.0);
    }
    // The higher the degree, the further a rare input stands out from the samples.
    (32.0, (degree / 2.0 - 1.0).clamp(1.0, 2.2))
}

fn is_approximated(graph: &Graph) -> bool {
    graph.nodes.iter().any(|node| matches!(node.op, Op::Polynomial { bounded: true, .. }))
}

/// The degree of the network as a polynomial.
fn degree(graph: &Graph) -> f64 {
    let mut degrees: Vec<f64> = Vec::new();
    for node in &graph.nodes {
        let operands = node.operands().into_iter().map(|id| degrees[id.index()]);
        let degree = match &node.op {
            Op::Square { .. } => 2.0 * operands.sum::<f64>(),
            Op::Product { .. } => operands.sum(),
            Op::Polynomial { coefficients, .. } => {
                (coefficients.len() - 1) as f64 * operands.sum::<f64>()
            }
            _ => operands.fold(1.0, f64::max),
        };
        degrees.push(degree);
    }
    degrees.into_iter().fold(1.0, f64::max)
}

fn largest_logit(graph: &Graph, sample: &Sample) -> Result<f64> {
    /// Its square, and that times a scale, must stay finite.
    const LARGEST: f64 = 1e60;
    let values = graph.evaluate(sample);
    for (node, elements) in graph.nodes.iter().zip(&values) {
        if let Some(value) = elements.iter().find(|value| value.is_nan() || value.abs() > LARGEST) {
            return Err(Error::new(format!(
                "node {:?} reaches {value:.3e} on inputs in this range",
                node.name
            ))
            .help(
                "pass inputs scaled as in training with --calibration, or a narrower --input-range",
            ));
        }
    }
    let logits = graph.outputs.iter().flat_map(|port| &values[port.node.index()]);
    Ok(logits.fold(0.0, |largest, logit| logit.abs().max(largest)))
}

/// Both ends of the range, then noise and blotches from strong to faint.
fn synthetic(graph: &Graph, (low, high): (f64, f64)) -> Vec<Sample> {
    let mut rng = StdRng::seed_from_u64(0);
    let rest = 0f64.clamp(low, high);
    let mut tensor = |index: usize, port: &InputPort| {
        let (amplitude, density) =
            ([1.0, 1.0, 0.5, 0.25][index / 4], [1.0, 0.5, 0.2, 1.0][index % 4]);
        let (run, mut value) = (if index.is_multiple_of(2) { 1 } else { 5 }, rest);
        let mut next = |element: usize| {
            if element.is_multiple_of(run) {
                let drawn = rng.random_range(low..=high);
                value =
                    if rng.random_bool(density) { rest + amplitude * (drawn - rest) } else { rest };
            }
            [high, low].get(index).copied().filter(|&end| end != rest).unwrap_or(value)
        };
        (0..port.order.len()).map(&mut next).collect()
    };
    (0..SYNTHETIC)
        .map(|index| graph.inputs.iter().map(|port| tensor(index, port)).collect())
        .collect()
}
