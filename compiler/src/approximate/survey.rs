//! The exact network on every sample, one at a time: how far each channel reaches, and the logits.

use std::hash::BuildHasher;
use std::ops::Range;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashSet};
use slotwise_ir::graph::{Graph, NodeId, Op};

use super::Sample;
use super::site::Site;
use crate::progress::Progress;
use crate::{Error, Result, samples};

/// More samples than this change the fits too little to be worth their time. The rest only widen
/// the intervals.
const MOST_KEPT: usize = 2048;
/// The ranges and logits that are kept, and the values that a fit holds at once, bound the memory.
const KEPT_NUMBERS: usize = 1 << 24;
const FITTED_VALUES: usize = 1 << 26;
/// Whatever their cost.
const LEAST_FITTED: usize = 16;
const LEAST_HELD_OUT: usize = 64;
/// More values of a channel than this no longer change its fit.
const ENOUGH_VALUES: usize = 4096;

/// At least one sample in this many is held out of the fits.
const HELD_OUT: usize = 4;

/// Samples between two reports of progress.
const BATCH: usize = 32;

/// For each output, the elements of its node.
pub(super) type Logits = Vec<Vec<f64>>;

/// The least, the greatest and the mean of some values.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub low: f64,
    pub high: f64,
    pub mean: f64,
}

impl Span {
    pub fn of(values: &[f64]) -> Span {
        let (mut low, mut high, mut sum) = (f64::INFINITY, f64::NEG_INFINITY, 0.0);
        for &value in values {
            (low, high) =
                (if value < low { value } else { low }, if value > high { value } else { high });
            sum += value;
        }
        Span { low, high, mean: sum / values.len() as f64 }
    }

    /// With the mean of `self`.
    pub fn widened(self, other: Span) -> Span {
        Span { low: self.low.min(other.low), high: self.high.max(other.high), ..self }
    }
}

/// What one sample does.
pub(super) struct Trace<'a> {
    /// Its position among the user's.
    pub index: usize,
    pub inputs: &'a Sample,
    pub logits: Logits,
    /// The arguments, by site and channel.
    pub spans: Vec<Vec<Span>>,
}

pub(super) struct Survey<'a> {
    /// In random order: those that are fitted to, those held out, and any others.
    pub traces: Vec<Trace<'a>>,
    pub fitted: Range<usize>,
    pub held_out: Range<usize>,
    /// The arguments of all samples, traced or not, by site and channel.
    pub spans: Vec<Vec<Span>>,
    pub samples: usize,
    /// How many of the samples differ.
    pub distinct: usize,
}

impl<'a> Survey<'a> {
    /// There must be a sample.
    pub fn take(
        graph: &Graph,
        sites: &[Site],
        samples: &'a [Sample],
        progress: Progress,
    ) -> Result<Survey<'a>> {
        check_sizes(graph, samples)?;
        // Data sets often come sorted by class.
        let mut order: Vec<usize> = (0..samples.len()).collect();
        order.shuffle(&mut StdRng::seed_from_u64(0));
        let channels: usize = sites.iter().map(|site| graph.node(site.node).shape.channels).sum();
        let logits: usize = graph.outputs.iter().map(|port| port.order.len()).sum();
        let most = (KEPT_NUMBERS / (3 * channels + logits))
            .clamp(LEAST_FITTED + LEAST_HELD_OUT, MOST_KEPT);
        let (mut traces, mut spans) = (Vec::new(), None::<Vec<Vec<Span>>>);
        for (number, batch) in order.chunks(BATCH).enumerate() {
            progress.report("surveying the samples", number * BATCH, order.len())?;
            let trace = |&index: &usize| Trace::of(graph, sites, index, &samples[index]);
            for trace in batch.par_iter().map(trace).collect::<Vec<_>>() {
                let trace = trace?;
                let all = spans.get_or_insert_with(|| trace.spans.clone()).iter_mut().flatten();
                all.zip(trace.spans.iter().flatten())
                    .for_each(|(all, &own)| *all = all.widened(own));
                if traces.len() < most {
                    traces.push(trace);
                }
            }
        }
        let (fitted, held_out) = split(graph, sites, traces.len());
        let digest = |sample: &Sample| {
            FxBuildHasher.hash_one(Vec::from_iter(sample.iter().flatten().map(|x| x.to_bits())))
        };
        Ok(Survey {
            traces,
            fitted: 0..fitted,
            held_out: fitted..fitted + held_out,
            spans: spans.unwrap_or_default(),
            samples: samples.len(),
            distinct: samples.iter().map(digest).collect::<FxHashSet<_>>().len(),
        })
    }

    /// The traces that a fit is measured on: those held out, or all where there are none.
    pub fn tests(&self) -> &[Trace<'a>] {
        if self.held_out.is_empty() { &self.traces } else { &self.traces[self.held_out.clone()] }
    }
}

impl<'a> Trace<'a> {
    fn of(graph: &Graph, sites: &[Site], index: usize, inputs: &'a Sample) -> Result<Trace<'a>> {
        let (mut spans, mut fault) = (Vec::with_capacity(sites.len()), None);
        let logits = graph.stream_with(inputs, |id: NodeId, values| {
            let node = graph.node(id);
            let result = match node.op {
                Op::Input => values[id.index()].clone(),
                ref op => op.estimate(|operand| &values[operand.index()]),
            };
            if let Op::Function { operand, .. } = node.op {
                let channels = values[operand.index()].chunks(node.shape.pixels());
                spans.push(channels.map(Span::of).collect());
            }
            let is_finite = |value: &f64| (*value as f32).is_finite();
            if fault.is_none() && !result.iter().fold(true, |all, value| all & is_finite(value)) {
                fault = result.iter().find(|value| !is_finite(value)).map(|&value| (value, id));
            }
            result
        });
        let Some((value, id)) = fault else { return Ok(Trace { index, inputs, logits, spans }) };
        let name = &graph.node(id).name;
        Err(Error::new(format!("calibration sample {index} gives {value:e} at node {name:?}"))
            .help("check that the samples are finite, and scaled as in training"))
    }
}

fn check_sizes(graph: &Graph, samples: &[Sample]) -> Result<()> {
    let needed: Vec<usize> = graph.inputs.iter().map(|port| port.order.len()).collect();
    for (index, sample) in samples.iter().enumerate() {
        let given: Vec<usize> = sample.iter().map(Vec::len).collect();
        if given != needed {
            let sizes = format!("has inputs of {given:?} values, but the model takes {needed:?}");
            return Err(Error::new(format!("calibration sample {index} {sizes}")));
        }
    }
    Ok(())
}

/// How many of the traces to fit to, and how many to hold out.
fn split(graph: &Graph, sites: &[Site], traces: usize) -> (usize, usize) {
    let pixels = sites.iter().map(|site| graph.node(site.node).shape.pixels());
    let Some(fewest_pixels) = pixels.min() else { return (0, traces) };
    let wanted = ENOUGH_VALUES.div_ceil(fewest_pixels).max(LEAST_HELD_OUT);
    let affordable = (FITTED_VALUES / graph.widest_cut()).max(LEAST_FITTED);
    let fitted = wanted.min(affordable).min(traces - traces / HELD_OUT);
    (fitted, samples::affordable(graph).min(traces - fitted))
}
