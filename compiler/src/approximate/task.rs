//! Whether an output names a class, and which.

use slotwise_ir::extension::Ending;
use slotwise_ir::graph::{Graph, OutputPort, Tail};

use super::survey::Span;
use crate::Task;

/// The class that some scores name.
pub(super) struct Decision {
    pub class: usize,
    /// Over the next score.
    pub lead: f64,
    /// Whether rounding alone decides, so that either class is right.
    pub is_tie: bool,
}

impl Decision {
    /// A single score chooses by its sign.
    pub fn of(scores: &[f64]) -> Decision {
        if let [score] = *scores {
            return Decision::of(&[0.0, score]);
        }
        let ranks = ranks(scores, 2);
        let (best, next) = (scores[ranks[0]], scores[ranks[1]]);
        Decision { class: ranks[0], lead: best - next, is_tie: best - next <= 1e-9 * best.abs() }
    }
}

/// The positions of the `count` largest scores, from the largest down.
pub(super) fn ranks(scores: &[f64], count: usize) -> Vec<usize> {
    let mut ranks: Vec<usize> = Vec::with_capacity(count + 1);
    for (position, &score) in scores.iter().enumerate() {
        ranks.insert(ranks.partition_point(|&higher| scores[higher] >= score), position);
        ranks.truncate(count);
    }
    ranks
}

/// The scores of one contest. A single one competes with zero.
pub(super) fn pick(scores: &[f64], contest: &[usize]) -> Vec<f64> {
    let rival = (contest.len() == 1).then_some(0.0);
    rival.into_iter().chain(contest.iter().map(|&position| scores[position])).collect()
}

/// The groups of scores that each name a class: all of them, or each pixel's in a segmentation.
pub(super) fn contests(port: &OutputPort, scores: usize) -> Vec<Vec<usize>> {
    let (len, inner) = match port.tail.first() {
        Some(&(Tail::Softmax { axis } | Tail::LogSoftmax { axis } | Tail::ArgMax { axis, .. }))
            if scores == port.order.len() =>
        {
            (port.dims[axis], port.dims[axis + 1..].iter().product())
        }
        _ => (scores, 1),
    };
    let contest =
        |at: usize| (0..len).map(|k| (at / inner * len + k) * inner + at % inner).collect();
    (0..scores / len).map(contest).collect()
}

/// Whether the output is a choice that its scores make, and no quantity.
pub(super) fn is_label(ending: &Ending, logits: &[Vec<f64>]) -> bool {
    let is_whole = |logits: &Vec<f64>| ending.values(logits).iter().all(|x| x.fract() == 0.0);
    ending.chooses() && logits.iter().all(is_whole)
}

/// Holding a classifier to its values costs time, and the other mistake costs accuracy. So an
/// output names a class only where the model says so, or where its scores look the part.
pub(super) fn guess(
    graph: &Graph,
    port: &OutputPort,
    ending: &Ending,
    scores: &[Vec<f64>],
) -> Task {
    let len = scores[0].len();
    let is_vector = port.dims.iter().filter(|&&dim| dim > 1).count() <= 1;
    let is_image = graph.inputs.iter().any(|input| input.order.len() == len && len > 16);
    let has_class = match ending.classifies() {
        // Several sigmoids are several answers.
        Some(true) => is_vector && (len == 1 || !port.tail.contains(&Tail::Sigmoid)),
        Some(false) => false,
        None => is_vector && len > 1 && !is_image && are_logits(scores),
    };
    if has_class { Task::Classify } else { Task::Values }
}

/// Whether a softmax was trained on these scores, as PyTorch's classifiers leave it to the loss.
fn are_logits(scores: &[Vec<f64>]) -> bool {
    let (samples, len) = (scores.len() as f64, scores[0].len());
    let variance = |values: Vec<f64>| {
        let mean = Span::of(&values).mean;
        values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / samples
    };
    let columns = (0..len).map(|column| variance(scores.iter().map(|row| row[column]).collect()));
    let columns = Span::of(&Vec::from_iter(columns));
    let rows: Vec<Span> = scores.iter().map(|row| Span::of(row)).collect();
    let mean = |of: &dyn Fn(&[f64], &Span) -> f64| {
        scores.iter().zip(&rows).map(|(row, span)| of(row, span)).sum::<f64>() / samples
    };
    // All are in one unit, the logarithm of odds, and the model is mostly sure.
    let is_odds = columns.high <= 25.0 * columns.low && columns.mean <= 50.0 * 50.0;
    let sureness = mean(&|row, span| 1.0 / row.iter().map(|x| (x - span.high).exp()).sum::<f64>());
    let classes: rustc_hash::FxHashSet<_> =
        scores.iter().map(|row| Decision::of(row).class).collect();
    // Of a few scores, one rises as the others fall, which regressions do only by chance. Of many,
    // the winner stands out, as no element of an embedding does.
    let competes = match len {
        ..=4 => {
            len as f64 * variance(rows.iter().map(|row| row.mean).collect()) < 0.35 * columns.mean
        }
        5..=16 => true,
        _ => mean(&|_, span| span.high - span.mean) > 1.2 * mean(&|_, span| span.mean - span.low),
    };
    let is_sure = sureness > if len <= 16 { 0.5 + 0.5 / len as f64 } else { 0.35 };
    is_odds && is_sure && competes && 3 * classes.len() > len.min(scores.len() / 4).max(3)
}
