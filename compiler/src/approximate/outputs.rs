//! How the error of each output counts toward the tolerance.
//!
//! Both kinds of error, in per cent, are proportional to small errors of the logits. So the errors
//! of separate sites, and the noise, add up in squares.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use slotwise_ir::extension::Ending;
use slotwise_ir::graph::{Graph, OutputPort};

use super::survey::Span;
use super::task::{self, Decision};
use crate::Task;

/// An output of at most this many values is held to the tolerance column by column.
const NARROW: usize = 32;

/// The error of an answer that is no number, which JSON could not hold.
const HOPELESS: f64 = 1e6;

/// A class's lead is watched over this many of the next scores.
const RIVALS: usize = 2;

/// Draws of noise that measure what it does.
const DRAWS: usize = 512;

pub(super) struct Output {
    port: OutputPort,
    ending: Ending,
    rule: Rule,
    /// How much an element of its node varies between samples.
    pub spread: f64,
    /// The error in per cent for each unit of independent noise on the elements.
    pub gain: f64,
    /// For each element, its weight in that.
    pub weights: Vec<f64>,
}

enum Rule {
    Classes {
        /// The positions of the scores that compete with each other.
        contests: Vec<Vec<usize>>,
        /// The share of inputs whose class leads by less than some small amount, over that amount.
        density: f64,
    },
    Values {
        read: Reading,
        /// The standard deviation of each column, or of all together.
        deviations: Vec<f64>,
    },
}

/// From the logits to the numbers that the user gets. For a label, its scores stand in.
type Reading = fn(&Ending, &[f64]) -> Vec<f64>;

impl Output {
    /// `exact` has the elements of its node for each of at least one sample.
    pub fn new(
        graph: &Graph,
        port: &OutputPort,
        ending: Ending,
        task: Option<Task>,
        exact: &[&[f64]],
    ) -> Output {
        let logits = Vec::from_iter(exact.iter().map(|x| ending.logits(&port.to_logits(x))));
        let scores: Vec<_> = logits.iter().map(|logits| ending.scores(logits)).collect();
        let is_label = task::is_label(&ending, &logits);
        let guess =
            || if is_label { Task::Classify } else { task::guess(graph, port, &ending, &scores) };
        let contests = task::contests(port, scores[0].len());
        let rule = match task.unwrap_or_else(guess) {
            Task::Classify => Rule::Classes { density: density(&scores, &contests), contests },
            Task::Values => {
                let read = if is_label { Ending::scores } else { Ending::values };
                let values: Vec<_> = logits.iter().map(|logits| read(&ending, logits)).collect();
                Rule::Values { read, deviations: deviations(&values, values[0].len() <= NARROW) }
            }
        };
        let spread = deviations(exact, false)[0];
        let mut output =
            Output { port: port.clone(), ending, rule, spread, gain: 0.0, weights: Vec::new() };
        let len = port.order.len();
        output.gain = output.response(exact, DRAWS, |_| true);
        output.weights = vec![output.gain / (len as f64).sqrt(); len];
        if output.task() == Task::Values && len <= NARROW {
            let alone = |element| output.response(exact, DRAWS / 4, |other| other == element);
            output.weights = (0..len).map(|element| alone(element) / (len as f64).sqrt()).collect();
        }
        output
    }

    pub fn name(&self) -> &str {
        &self.port.name
    }

    pub fn task(&self) -> Task {
        match self.rule {
            Rule::Classes { .. } => Task::Classify,
            Rule::Values { .. } => Task::Values,
        }
    }

    /// The elements of its node as logits in the model's units.
    pub fn logits(&self, elements: &[f64]) -> Vec<f64> {
        self.ending.logits(&self.port.to_logits(elements))
    }

    /// The rms change of a logit, in the model's units, when each element changes by 1.
    pub fn unit(&self) -> f64 {
        let [zero, one] = [0.0, 1.0].map(|x| self.logits(&vec![x; self.port.order.len()]));
        let squares = one.iter().zip(&zero).map(|(one, zero)| (one - zero).powi(2));
        (squares.sum::<f64>() / one.len() as f64).sqrt()
    }

    /// Whether the largest score is the same one.
    pub fn agrees(&self, exact: &[f64], ours: &[f64]) -> bool {
        let class = |elements| Decision::of(&self.ending.scores(&self.logits(elements))).class;
        class(exact) == class(ours)
    }

    /// The error in per cent, from the exact elements and ours for each sample.
    pub fn error(&self, pairs: &[(&[f64], &[f64])]) -> f64 {
        let share = match &self.rule {
            Rule::Classes { contests, density } => self.changed(pairs, contests, *density),
            Rule::Values { read, deviations } => self.relative_error(pairs, *read, deviations),
        };
        (100.0 * share).min(HOPELESS)
    }

    /// A few dozen samples cannot count a share of 1%. But an error that shortens a lead by e
    /// overturns the share `density` × e of the inputs, and half of all errors shorten it.
    fn changed(&self, pairs: &[(&[f64], &[f64])], contests: &[Vec<usize>], density: f64) -> f64 {
        let (mut expected, mut counted) = (0.0, 0.0f64);
        for &(exact, ours) in pairs {
            let [exact, ours] = [exact, ours].map(|x| self.ending.scores(&self.logits(x)));
            for contest in contests {
                let [exact, ours] = [&exact, &ours].map(|scores| task::pick(scores, contest));
                let (ranks, decision) = (task::ranks(&exact, 1 + RIVALS), Decision::of(&exact));
                let chance = |&rival: &usize| {
                    let error = (ours[ranks[0]] - ours[rival]) - (exact[ranks[0]] - exact[rival]);
                    (density * error.abs() / 2.0).min(1.0)
                };
                expected += ranks[1..].iter().map(chance).sum::<f64>() / (ranks.len() - 1) as f64;
                counted +=
                    f64::from(!decision.is_tie && decision.class != Decision::of(&ours).class);
            }
        }
        // The count overrules the estimate where chance cannot explain it.
        expected.max(counted - 2.0 * counted.sqrt()) / (pairs.len() * contests.len()) as f64
    }

    fn relative_error(&self, pairs: &[(&[f64], &[f64])], read: Reading, deviations: &[f64]) -> f64 {
        let mut sums = vec![(0.0, 0.0); deviations.len()];
        for &(exact, ours) in pairs {
            let [exact, ours] = [exact, ours].map(|x| read(&self.ending, &self.logits(x)));
            for (column, (exact, ours)) in exact.iter().zip(ours).enumerate() {
                if exact.is_finite() {
                    let (count, squares) = &mut sums[column % deviations.len()];
                    *count += 1.0;
                    *squares +=
                        if ours.is_finite() { (ours - exact).powi(2) } else { f64::INFINITY };
                }
            }
        }
        let errors = sums.iter().zip(deviations).map(|((n, sum), unit)| (sum / n).sqrt() / unit);
        errors.fold(0.0, f64::max)
    }

    /// The error for each unit of slight noise on some of the elements.
    fn response(&self, exact: &[&[f64]], draws: usize, is_noisy: impl Fn(usize) -> bool) -> f64 {
        let (mut rng, slight) = (StdRng::seed_from_u64(0), 1e-7 * self.spread);
        let draws = draws.min((DRAWS * DRAWS).div_ceil(exact[0].len()).max(exact.len()));
        let exact = exact.iter().copied().cycle().take(draws);
        let mut noise = || slight * 3f64.sqrt() * rng.random_range(-1.0..1.0);
        let shake = |elements: &[f64]| {
            let noisy = |(at, x): (usize, &f64)| if is_noisy(at) { x + noise() } else { *x };
            elements.iter().enumerate().map(noisy).collect()
        };
        let noisy: Vec<Vec<f64>> = exact.clone().map(shake).collect();
        self.error(&Vec::from_iter(exact.zip(noisy.iter().map(Vec::as_slice)))) / slight
    }
}

/// The leads count as evenly spread up to some quantile, whichever is densest.
///
/// Samples are mostly training data, and a network that has learnt them by heart shows no near tie at
/// all. Its median lead hardly differs from that on new inputs, though. So the higher quantiles count
/// too, unless near ties show that the samples are as hard as new inputs.
fn density(scores: &[Vec<f64>], contests: &[Vec<usize>]) -> f64 {
    let decide =
        |scores| contests.iter().map(move |contest| Decision::of(&task::pick(scores, contest)));
    let decisions = scores.iter().flat_map(|scores| decide(scores));
    let mut leads: Vec<f64> = decisions.filter(|d| !d.is_tie).map(|d| d.lead).collect();
    leads.sort_by(f64::total_cmp);
    let below =
        |rank: usize| leads.get(rank).map(|lead| (rank + 1) as f64 / leads.len() as f64 / lead);
    let near = leads.get(leads.len() / 2).map_or(0.0, |median| median / 8.0);
    let near_ties = leads.partition_point(|&lead| lead < near);
    let parts: &[usize] =
        if near_ties >= (leads.len() / 100).max(3) { &[16, 8, 6] } else { &[8, 4, 2] };
    let densities = parts.iter().filter_map(|part| below(leads.len() / part));
    densities.reduce(f64::max).unwrap_or(1.0)
}

/// How much the values vary from sample to sample, or their size where they don't: for each column,
/// or for all together. Values that are not finite don't count.
fn deviations(samples: &[impl AsRef<[f64]>], by_column: bool) -> Vec<f64> {
    let moments = |column: usize| {
        let values = samples.iter().map(|sample| sample.as_ref()[column]);
        let values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
        let (mean, count) = (Span::of(&values).mean, values.len() as f64);
        let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count;
        if values.is_empty() { (0.0, 0.0) } else { (variance, mean * mean) }
    };
    let columns: Vec<(f64, f64)> = (0..samples[0].as_ref().len()).map(moments).collect();
    let deviation = |(variance, size): (f64, f64)| {
        Some((if variance > 1e-12 * size { variance } else { size }).sqrt()).filter(|&d| d > 0.0)
    };
    let count = columns.len() as f64;
    let means =
        columns.iter().fold((0.0, 0.0), |sum, c| (sum.0 + c.0 / count, sum.1 + c.1 / count));
    let all = deviation(means).unwrap_or(1.0);
    match by_column {
        true => columns.into_iter().map(|column| deviation(column).unwrap_or(all)).collect(),
        false => vec![all],
    }
}
