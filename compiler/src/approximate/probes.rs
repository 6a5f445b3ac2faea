//! How much the outputs depend on each site's results, by backpropagation on a few samples.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use slotwise_ir::graph::{Graph, NodeId, Op};

use super::outputs::Output;
use super::site::{Parts, Site};
use super::survey::{Survey, Trace};
use crate::Result;
use crate::progress::Progress;

/// Samples are probed until they have this many arguments together, within these bounds.
const ARGUMENTS: usize = 1 << 22;
const FEWEST: usize = 8;
const MOST: usize = 512;

/// What one sample does at one site.
pub(super) struct Visit {
    pub arguments: Vec<f64>,
    /// The derivative by each result of a random mixture of the logits, whose mean square is that
    /// of the outputs' error in per cent.
    pub influence: Vec<f32>,
    /// For each channel, the sum of the squared derivatives by its arguments.
    leverage: Vec<f64>,
}

/// The visits of one site.
pub(super) struct Probes(pub Vec<Visit>);

impl Probes {
    /// One per site.
    pub fn take(
        graph: &Graph,
        sites: &[Site],
        survey: &Survey,
        outputs: &[Output],
        progress: Progress,
    ) -> Result<Vec<Probes>> {
        let arguments: usize = sites.iter().map(|site| site.elements).sum();
        let Some(count) = ARGUMENTS.checked_div(arguments) else { return Ok(Vec::new()) };
        let traces = &survey.traces[..count.clamp(FEWEST, MOST).min(survey.traces.len())];
        let mut probes: Vec<_> = sites.iter().map(|_| Probes(Vec::new())).collect();
        for batch in traces.chunks(FEWEST) {
            progress.report("probing the layers", probes[0].0.len(), traces.len())?;
            let batch: Vec<_> = batch.par_iter().map(|t| visits(graph, outputs, t)).collect();
            for visits in batch {
                probes.iter_mut().rev().zip(visits).for_each(|(site, visit)| site.0.push(visit));
            }
        }
        Ok(probes)
    }

    /// For each channel, in proportion to how far a unit of its results moves the outputs.
    pub fn influence(&self, parts: Parts) -> Vec<f64> {
        let norm = |channel: usize| {
            let all = self.0.iter().flat_map(|visit| parts.row(&visit.influence, channel));
            all.map(|&g| f64::from(g).powi(2)).sum::<f64>().sqrt()
        };
        (0..parts.node.shape.channels).map(norm).collect()
    }

    /// For each channel, in proportion to how far a unit of its argument moves the outputs.
    pub fn leverage(&self) -> Vec<f64> {
        let sum = |channel: usize| self.0.iter().map(|visit| visit.leverage[channel]).sum::<f64>();
        (0..self.0[0].leverage.len()).map(|channel| sum(channel).sqrt()).collect()
    }

    /// The power of a result by which its error is best divided: 0 where the absolute error
    /// counts, and up to 1 where the relative one does, as when it normalises other values.
    pub fn relativity(&self, parts: Parts) -> f64 {
        let results: Vec<_> = self.0.iter().map(|v| parts.function.apply(&v.arguments)).collect();
        let (mut covariance, mut variance) = (0.0, 0.0);
        for channel in 0..parts.node.shape.channels {
            let pairs = self.0.iter().zip(&results).flat_map(|(visit, results)| {
                parts.row(results, channel).iter().zip(parts.row(&visit.influence, channel))
            });
            let mut logs = Vec::new();
            for (&result, &influence) in pairs.filter(|pair| *pair.1 != 0.0) {
                if result * parts.row(&results[0], channel)[0] <= 0.0 {
                    return 0.0;
                }
                logs.push((result.abs().ln(), f64::from(influence).abs().ln()));
            }
            let mean = logs.iter().map(|log| log.0).sum::<f64>() / logs.len() as f64;
            for (result, influence) in logs {
                covariance += (result - mean) * influence;
                variance += (result - mean).powi(2);
            }
        }
        if variance > 1e-9 { (-covariance / variance).clamp(0.0, 1.0) } else { 0.0 }
    }
}

/// From the last site to the first.
fn visits(graph: &Graph, outputs: &[Output], trace: &Trace) -> Vec<Visit> {
    let mut values = vec![Vec::new(); graph.nodes.len()];
    for (port, input) in graph.inputs.iter().zip(trace.inputs) {
        values[port.node.index()].clone_from(input);
    }
    for (index, node) in graph.nodes.iter().enumerate().filter(|it| it.1.op != Op::Input) {
        values[index] = node.op.estimate(|id| &values[id.index()]);
    }
    let mut gradients = vec![Vec::new(); values.len()];
    let mut rng = StdRng::seed_from_u64(trace.index as u64);
    for (port, output) in graph.outputs.iter().zip(outputs) {
        let share = (outputs.len() as f64).sqrt();
        let seed = |weight: &f64| if rng.random() { weight / share } else { -weight / share };
        add(&mut gradients[port.node.index()], output.weights.iter().map(seed).collect());
    }
    let mut visits = Vec::new();
    for node in graph.nodes.iter().rev() {
        values.pop();
        let mut own = gradients.pop().unwrap_or_default();
        own.resize(node.shape.len(), 0.0);
        let times = |slopes: &[f64]| Vec::from_iter(own.iter().zip(slopes).map(|(g, s)| g * s));
        let mut pass = |operand: NodeId, gradient| add(&mut gradients[operand.index()], gradient);
        match node.op {
            Op::Affine { ref terms, .. } => {
                terms.iter().for_each(|(operand, matrix)| pass(*operand, matrix.adjoint(&own)));
            }
            Op::Product { left, right } => {
                pass(left, times(&values[right.index()]));
                pass(right, times(&values[left.index()]));
            }
            Op::Square { operand } | Op::Polynomial { operand, .. } => {
                pass(operand, times(&slopes(&node.op, &values[operand.index()])));
            }
            Op::Function { operand, .. } => {
                let arguments = values[operand.index()].clone();
                let gradient = times(&slopes(&node.op, &arguments));
                let squares = |row: &[f64]| row.iter().map(|g| g * g).sum();
                let leverage = gradient.chunks(node.shape.pixels()).map(squares).collect();
                let influence = own.iter().map(|&g| g as f32).collect();
                visits.push(Visit { arguments, influence, leverage });
                pass(operand, gradient);
            }
            Op::Input | Op::Max { .. } => {}
        }
    }
    visits
}

/// An empty sum is zero.
fn add(sum: &mut Vec<f64>, term: Vec<f64>) {
    match sum.is_empty() {
        true => *sum = term,
        false => sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += term),
    }
}

/// The derivative of an elementwise operation, by central differences. It is 0 where there is none.
fn slopes(op: &Op, arguments: &[f64]) -> Vec<f64> {
    let largest = arguments.iter().fold(0.0, |largest, x| x.abs().max(largest));
    let steps = || arguments.iter().map(|x| 1e-5 * (x.abs() + 1e-6 * largest));
    let [below, above] = [-1.0, 1.0].map(|sign| {
        let moved = Vec::from_iter(arguments.iter().zip(steps()).map(|(x, step)| x + sign * step));
        op.evaluate(|_| &moved)
    });
    let slopes = above.iter().zip(below).zip(steps()).map(|((a, b), step)| (a - b) / (2.0 * step));
    slopes.map(|slope| if slope.is_finite() { slope } else { 0.0 }).collect()
}
