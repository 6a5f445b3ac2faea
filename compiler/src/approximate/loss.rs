//! How far approximate logits are from the exact ones, and how far they may be.

use slotwise_ir::graph::{Loss, OutputPort, Unary};

use super::survey::Survey;

/// The share of inputs whose class the polynomials may change.
const CHANGED: f64 = 0.01;

/// The error that a logit may have, as a share of how much it varies between samples. Training
/// samples have wider leads than new inputs, so [`CHANGED`] alone would allow too much.
const SHALLOW_CLASSIFIER: f64 = 0.1;
/// With many sites one more level is a small part of the cost, and buys a closer fit.
const DEEP_CLASSIFIER: f64 = 0.08;
const MANY_SITES: usize = 12;
/// Where the values themselves are the answer. No classifier is held to less either, since a near
/// tie would otherwise call for the highest degrees.
const VALUES: f64 = 0.02;

/// For each trace of a survey, one tensor per output.
type Logits = [Vec<Vec<f64>>];

/// An output's class, and its lead over the next. A single logit chooses by its sign.
fn decision(logits: &[f64]) -> (usize, f64) {
    if let [logit] = *logits {
        return (usize::from(logit > 0.0), logit.abs());
    }
    let best = (0..logits.len()).fold(0, |best, k| if logits[k] > logits[best] { k } else { best });
    let others = logits.iter().enumerate().filter(|other| other.0 != best);
    (best, logits[best] - others.fold(f64::MIN, |next, other| next.max(*other.1)))
}

fn errors<'a>(survey: &'a Survey, logits: &'a Logits) -> impl Iterator<Item = f64> + 'a {
    survey.judges().flat_map(|sample| {
        let exact = survey.traces[sample].logits.iter().flatten();
        exact.zip(logits[sample].iter().flatten()).map(|(a, b)| (a - b).abs())
    })
}

pub(super) fn on_held_out(survey: &Survey, logits: &Logits) -> Option<Loss> {
    let samples = survey.traces.len() - survey.fitted;
    let agrees = |&sample: &usize| {
        let mut outputs = survey.traces[sample].logits.iter().zip(&logits[sample]);
        outputs.all(|(exact, ours)| decision(exact).0 == decision(ours).0)
    };
    (samples > 0).then(|| Loss {
        samples,
        agreement: survey.judges().filter(agrees).count() as f64 / samples as f64,
        max_logit_error: errors(survey, logits).fold(0.0, f64::max),
    })
}

/// The root of the mean squared error of a logit.
pub(super) fn rms_error(survey: &Survey, logits: &Logits) -> f64 {
    let (count, squares) =
        errors(survey, logits).fold((0.0, 0.0), |(n, s), e| (n + 1.0, s + e * e));
    (squares / count).sqrt()
}

/// The largest [`rms_error`] that will do.
///
/// A count of changed classes among a few dozen samples cannot tell 99% from 97%. So each sample
/// counts by the chance that normal errors of this size overturn its lead.
pub(super) fn tolerance(survey: &Survey) -> f64 {
    let spread = spread(survey);
    let has_classes = |port: &OutputPort| {
        let shape = &survey.graph.node(port.node).shape;
        !port.tail.is_empty() || shape.pixels() == 1 && shape.channels > 1
    };
    if !survey.graph.outputs.iter().all(has_classes) {
        return VALUES * spread;
    }
    let outputs = || survey.traces.iter().flat_map(|trace| &trace.logits);
    let leads: Vec<f64> = outputs().map(|logits| decision(logits).1).collect();
    let changed = |error: f64| {
        let chance = |lead: &f64| (1.0 - Unary::Erf.at(lead / (2.0 * error))) / 2.0;
        leads.iter().map(chance).sum::<f64>() / leads.len() as f64
    };
    let is_deep = survey.sites.len() >= MANY_SITES;
    let mut error = spread * if is_deep { DEEP_CLASSIFIER } else { SHALLOW_CLASSIFIER };
    while error > VALUES * spread && changed(error) > CHANGED {
        error *= 0.95;
    }
    error
}

/// How much a logit varies from sample to sample, or its size where it doesn't.
fn spread(survey: &Survey) -> f64 {
    let samples: Vec<Vec<f64>> = survey.traces.iter().map(|trace| trace.logits.concat()).collect();
    let (mut variance, mut size) = (0.0, 0.0);
    for logit in 0..samples[0].len() {
        let values = || samples.iter().map(|sample| sample[logit]);
        let mean = values().sum::<f64>() / samples.len() as f64;
        variance += values().map(|value| (value - mean).powi(2)).sum::<f64>();
        size += values().map(|value| value * value).sum::<f64>();
    }
    let squares = if variance > 1e-12 * size { variance } else { size };
    (squares / (samples.len() * samples[0].len()) as f64).sqrt()
}
