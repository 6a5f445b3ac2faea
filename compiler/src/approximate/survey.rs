//! The exact network on the samples, forward and backward.

use std::ops::Range;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use slotwise_ir::graph::{Function, Graph, Node, NodeId, Op};

use crate::{Error, Result};

/// More samples than this change the fits too little to be worth their time.
const MAX_SAMPLES: usize = 2048;

/// A large network takes fewer samples, so as to keep this many arguments, but never under
/// [`MIN_SAMPLES`].
const MAX_ARGUMENTS: usize = 1 << 26;
const MIN_SAMPLES: usize = 32;

/// One sample in this many is held out of the fits.
const HELD_OUT: usize = 4;

/// A sample that comes this near to the end of an interval may leave it when the fits change.
const NEAR_END: f64 = 0.85;

/// A node that holds a function.
pub(super) struct Site<'a> {
    pub id: NodeId,
    pub node: &'a Node,
    pub operand: NodeId,
    pub function: &'a Function,
}

/// What one sample does at one site.
pub(super) struct Visit {
    pub arguments: Vec<f32>,
    /// The derivative of a random mixture of the logits by each result. Only judges have it.
    pub influence: Vec<f32>,
}

impl Visit {
    pub fn exact_arguments(&self) -> Vec<f64> {
        self.arguments.iter().map(|&x| x.into()).collect()
    }
}

/// One sample's way through the exact network.
pub(super) struct Trace<'a> {
    pub inputs: &'a [Vec<f64>],
    /// One per site.
    pub visits: Vec<Visit>,
    /// One tensor per output.
    pub logits: Vec<Vec<f64>>,
}

pub(super) struct Survey<'a> {
    pub graph: &'a Graph,
    pub sites: Vec<Site<'a>>,
    pub traces: Vec<Trace<'a>>,
    /// How many of the traces, from the first, are fitted to.
    pub fitted: usize,
    /// The samples without a trace, and their positions among all.
    unseen: Vec<(usize, &'a [Vec<f64>])>,
}

impl<'a> Survey<'a> {
    pub fn take(graph: &'a Graph, samples: &'a [Vec<Vec<f64>>]) -> Result<Survey<'a>> {
        let site = |(index, node): (usize, &'a Node)| match node.op {
            Op::Function { operand, ref function } => {
                Some(Site { id: NodeId(index as u32), node, operand, function })
            }
            _ => None,
        };
        let sites: Vec<Site> = graph.nodes.iter().enumerate().filter_map(site).collect();
        let arguments: usize = sites.iter().map(|site| site.node.shape.len()).sum();
        let needed: Vec<usize> = graph.inputs.iter().map(|port| port.order.len()).collect();
        for (index, sample) in samples.iter().enumerate() {
            let given: Vec<usize> = sample.iter().map(Vec::len).collect();
            if given != needed {
                let sizes =
                    format!("has inputs of {given:?} values, but the model takes {needed:?}");
                return Err(Error::new(format!("calibration sample {index} {sizes}")));
            }
        }
        // Data sets often come sorted by class.
        let mut chosen: Vec<usize> = (0..samples.len()).collect();
        chosen.shuffle(&mut StdRng::seed_from_u64(0));
        let most = (MAX_ARGUMENTS / arguments.max(1)).clamp(MIN_SAMPLES, MAX_SAMPLES);
        let unseen = chosen.iter().skip(most).map(|&index| (index, &samples[index][..])).collect();
        chosen.truncate(most);
        let fitted = chosen.len() - chosen.len() / HELD_OUT;
        let traces: Vec<Result<Trace>> = (chosen.par_iter().enumerate())
            .map(|(position, &index)| {
                let is_judge = judges(fitted, chosen.len()).contains(&position);
                trace(graph, &sites, &samples[index], index, is_judge)
            })
            .collect();
        Ok(Survey {
            graph,
            sites,
            traces: traces.into_iter().collect::<Result<_>>()?,
            fitted,
            unseen,
        })
    }

    /// If some sample without a trace leaves an interval of `approximated`, traces those that do
    /// or nearly do, and says so.
    pub fn admit_outliers(&mut self, approximated: &Graph) -> Result<bool> {
        let mut outliers: Vec<_> = (std::mem::take(&mut self.unseen).into_par_iter())
            .map(|(index, inputs)| (peak(approximated, inputs), index, inputs))
            .filter(|sample| sample.0 > NEAR_END)
            .collect();
        if outliers.iter().all(|sample| sample.0 <= 1.0) {
            return Ok(false);
        }
        outliers.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, index, inputs) in outliers.into_iter().take(self.traces.len()) {
            self.traces.insert(0, trace(self.graph, &self.sites, inputs, index, false)?);
            self.fitted += 1;
        }
        Ok(true)
    }

    /// The traces that judge a fit: those held out, or all where there are none.
    pub fn judges(&self) -> Range<usize> {
        judges(self.fitted, self.traces.len())
    }
}

/// The largest argument of any polynomial, whose interval ends at 1.
fn peak(graph: &Graph, inputs: &[Vec<f64>]) -> f64 {
    let values = graph.evaluate(inputs);
    let arguments = graph.nodes.iter().flat_map(|node| match node.op {
        Op::Polynomial { operand, bounded: true, .. } => &values[operand.index()][..],
        _ => &[],
    });
    arguments.fold(0.0, |peak, x| if x.is_nan() { f64::INFINITY } else { x.abs().max(peak) })
}

fn judges(fitted: usize, samples: usize) -> Range<usize> {
    if fitted < samples { fitted..samples } else { 0..samples }
}

fn trace<'a>(
    graph: &Graph,
    sites: &[Site],
    inputs: &'a [Vec<f64>],
    index: usize,
    is_judge: bool,
) -> Result<Trace<'a>> {
    let values = graph.evaluate(inputs);
    for (node, values) in graph.nodes.iter().zip(&values) {
        if let Some(value) = values.iter().find(|&&value| !(value as f32).is_finite()) {
            let name = &node.name;
            let problem = format!("calibration sample {index} gives {value:e} at node {name:?}");
            return Err(Error::new(problem)
                .help("check that the samples are finite, and scaled as in training"));
        }
    }
    let influence =
        is_judge.then(|| differentiate(graph, &values, StdRng::seed_from_u64(index as u64)));
    let narrow = |values: &[f64]| values.iter().map(|&value| value as f32).collect();
    let visit = |site: &Site| Visit {
        arguments: narrow(&values[site.operand.index()]),
        influence: influence.as_ref().map_or(Vec::new(), |all| narrow(&all[site.id.index()])),
    };
    let logits = graph.outputs.iter().map(|port| values[port.node.index()].clone()).collect();
    Ok(Trace { inputs, visits: sites.iter().map(visit).collect(), logits })
}

/// Backpropagates the sum of the logits, each with a random sign, to every node.
fn differentiate(graph: &Graph, values: &[Vec<f64>], mut rng: StdRng) -> Vec<Vec<f64>> {
    let mut gradients: Vec<Vec<f64>> = values.iter().map(|value| vec![0.0; value.len()]).collect();
    for port in &graph.outputs {
        for gradient in &mut gradients[port.node.index()] {
            *gradient += if rng.random() { 1.0 } else { -1.0 };
        }
    }
    for (index, node) in graph.nodes.iter().enumerate().rev() {
        let (earlier, own) = gradients.split_at_mut(index);
        let own = &own[0];
        let times = |slopes: &[f64]| own.iter().zip(slopes).map(|(g, slope)| g * slope).collect();
        let mut pass = |operand: NodeId, gradient: Vec<f64>| {
            earlier[operand.index()].iter_mut().zip(gradient).for_each(|(sum, g)| *sum += g);
        };
        match node.op {
            Op::Affine { ref terms, .. } => {
                terms.iter().for_each(|(operand, matrix)| pass(*operand, matrix.adjoint(own)));
            }
            Op::Product { left, right } => {
                pass(left, times(&values[right.index()]));
                pass(right, times(&values[left.index()]));
            }
            Op::Square { operand }
            | Op::Polynomial { operand, .. }
            | Op::Function { operand, .. } => {
                pass(operand, times(&slopes(&node.op, &values[operand.index()])));
            }
            Op::Input | Op::Max { .. } => {}
        }
    }
    gradients
}

/// The derivative of an elementwise operation, by central differences. It is 0 where there is none.
fn slopes(op: &Op, arguments: &[f64]) -> Vec<f64> {
    let step = 1e-6 * arguments.iter().fold(0.0, |largest, x| x.abs().max(largest));
    let [below, above] = [-step, step].map(|step| {
        let moved: Vec<f64> = arguments.iter().map(|x| x + step).collect();
        op.evaluate(|_| &moved)
    });
    let slopes = above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * step));
    slopes.map(|slope| if slope.is_finite() { slope } else { 0.0 }).collect()
}
