//! The inputs that a program is analysed on: the user's, or made up from a range.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use slotwise_ir::graph::{Graph, InputPort, Op};

use super::logits::{SensitiveLogit, most_sensitive, shortlist};
use super::pass::TOGETHER;
use crate::samples::{Known, Sample, affordable, spaced};
use crate::{Error, Result};

/// Samples that are followed slot by slot: those with the largest logits, where noise grows most.
const FOLLOWED: usize = 8;
const SYNTHETIC: usize = 16;
/// The square of a value, and that times a scale, must stay finite.
const LARGEST: f64 = 1e60;

#[derive(Clone, Debug)]
pub struct Calibration {
    /// Each with the magnitude that its errors are measured against.
    pub followed: Vec<(Sample, f64)>,
    /// For each output, the few logits that noise moves most. Empty unless they were asked for.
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
    /// As in [`Known::peak`].
    pub peak: f64,
}

impl Calibration {
    /// Whether every logit of every sample is zero, and there are samples.
    pub fn is_silent(graph: &Graph, samples: &[Sample]) -> bool {
        let is_zero = |sample: &Sample| graph.logits(sample).concat().iter().all(|&x| x == 0.0);
        !samples.is_empty() && samples.iter().all(is_zero)
    }

    /// Measures the samples one at a time, and keeps only the few that are followed.
    ///
    /// `is_silent` is of the exact network. Its polynomials then leave only rounding in the logits,
    /// which is no measure for an error. Only a promise about the worst logit has to `find_worst`,
    /// and to run every sample however large the network. Otherwise what is known will do.
    pub fn new(
        graph: &Graph,
        (all, Known { tested, sensitive, peak }): (&[Sample], &Known),
        range: Option<(f64, f64)>,
        is_silent: bool,
        find_worst: bool,
    ) -> Result<Self> {
        let is_synthetic = all.is_empty();
        let made_up = is_synthetic.then(|| synthetic(graph, range.unwrap_or((0.0, 1.0))));
        let samples = made_up.as_deref().unwrap_or(all);
        let range_of = |port: usize| {
            let values = samples.iter().flat_map(|sample| &sample[port]);
            let start = range.unwrap_or((f64::INFINITY, f64::NEG_INFINITY));
            values.fold(start, |(low, high), &value| (low.min(value), high.max(value)))
        };
        let ranges: Vec<_> = (0..graph.inputs.len()).map(range_of).collect();
        let known = tested.iter().map(|it| (&samples[it.index], largest_of(&it.fitted)));
        let (mut chosen, mut largest): (Vec<&Sample>, Vec<f64>) = known.unzip();
        let are_tame =
            tested.iter().flat_map(|it| &it.fitted).flatten().all(|x| x.abs() <= LARGEST);
        if find_worst || tested.is_empty() || !are_tame {
            let most = if find_worst { samples.len() } else { affordable(graph) };
            chosen = spaced(samples, most).collect();
            let measured = chosen.par_iter().map(|sample| largest_logit(graph, sample));
            largest = measured.collect::<Result<_>>()?;
        }
        let samples = chosen;
        let mut ranked: Vec<(&Sample, f64)> = samples.iter().copied().zip(largest).collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        let most = ranked[0].1;
        let most = if is_silent || most == 0.0 { most.max(1.0) } else { most };
        let others =
            ranked.split_off(if is_synthetic { SYNTHETIC } else { FOLLOWED.min(samples.len()) });
        // Real inputs may give logits of any size, so each made-up sample is held to its own.
        let held = |(sample, own): (&Sample, f64)| {
            (sample.clone(), if is_synthetic && own > 0.0 { own } else { most })
        };
        let mut followed = Vec::from_iter(ranked.into_iter().map(held));
        let largest_logit = followed[followed.len() / 4].1;
        let mut worst_logits = Vec::new();
        if find_worst {
            // A square is most sensitive where it is largest, but an activation may be flat there.
            let others = if is_approximated(graph) { &others[..] } else { &[] };
            let sensitive =
                shortlist(graph, others, &ranges).into_iter().map(|sample| (sample, most));
            let candidates = Vec::from_iter(followed.iter().cloned().chain(sensitive));
            worst_logits = most_sensitive(graph, &candidates, &ranges);
        } else if !sensitive.is_empty() {
            // Those with the largest logits then only show how large values get.
            followed.truncate(TOGETHER);
            followed.iter_mut().for_each(|it| it.1 = f64::INFINITY);
            let count = (followed.len() + sensitive.len()) as f64;
            let weighed =
                |&(at, share): &(usize, f64)| (all[at].clone(), most / (share * count).sqrt());
            followed.extend(sensitive.iter().map(weighed));
        }
        let (mut headroom, sensitivity) = margins(graph, is_synthetic);
        if let Some(range) = range.filter(|_| !is_synthetic && !is_approximated(graph)) {
            headroom *= growth(graph, &samples, range, largest_logit);
        }
        Ok(Self {
            followed,
            worst_logits,
            ranges,
            largest_logit,
            is_synthetic,
            headroom,
            sensitivity,
            peak: *peak,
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

/// How much further the logits may reach where the user's range is far wider than the samples'.
fn growth(graph: &Graph, samples: &[&Sample], range: (f64, f64), largest: f64) -> f64 {
    /// More would cost a prime.
    const MOST: f64 = 4096.0;
    let seen = samples.iter().flat_map(|sample| sample.iter().flatten());
    if range.0.abs().max(range.1.abs()) <= 4.0 * seen.fold(0.0, |most, x| x.abs().max(most)) {
        return 1.0;
    }
    let of = |sample: &Sample| largest_logit(graph, sample).map_or(MOST, |own| own / largest);
    synthetic(graph, range).iter().map(of).fold(1.0, f64::max).min(MOST)
}

fn is_approximated(graph: &Graph) -> bool {
    graph
        .nodes
        .iter()
        .any(|node| matches!(node.op, Op::Polynomial { bounded: true, .. } | Op::Function { .. }))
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
    let mut excess = None;
    let logits = graph.stream(sample, |id, values| {
        let value = values.iter().find(|value| value.is_nan() || value.abs() > LARGEST);
        excess = excess.or(value.map(|&value| (id, value)));
    });
    if let Some((id, value)) = excess {
        let name = &graph.node(id).name;
        return Err(Error::new(format!(
            "node {name:?} reaches {value:.3e} on inputs in this range"
        ))
        .help(
            "pass inputs scaled as in training with --calibration, or a narrower --input-range",
        ));
    }
    Ok(largest_of(&logits))
}

fn largest_of(logits: &[Vec<f64>]) -> f64 {
    logits.iter().flatten().fold(0.0, |largest, logit| logit.abs().max(largest))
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
