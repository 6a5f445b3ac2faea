//! A circuit against the plaintext network.

use serde::Serialize;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::extension::{Ending, Fidelity, Label};
use slotwise_ir::file::Interface;
use slotwise_ir::graph::{Graph, Op};

use super::Runner;
use super::fidelity::Errors;
use crate::sample::largest;
use crate::simulator::{elements, is_coarse};
use crate::slots::{tolerance, yardstick};
use crate::{Answer, Error, ErrorKind, Logits, Monitor, Result, Sample, Samples, class};

/// The plaintext network: the logits of a sample, or why it has none.
pub type Reference<'a> = dyn Fn(&Sample) -> Result<Logits, String> + Sync + 'a;

/// How a circuit did on some samples. Serialised, this is the JSON of `check`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// How many samples there were, those that failed included.
    pub samples: usize,
    /// Whether encryption was only simulated.
    pub simulated: bool,
    /// The largest error of a logit: against the plaintext network or, where activations are
    /// approximated, against the network with those polynomials.
    pub max_error: f64,
    /// The largest logit, over these samples and those that the circuit was compiled for.
    pub largest_logit: f64,
    /// log2 of the largest logit over the largest error.
    pub precision_bits: f64,
    /// The precision that the circuit was compiled for.
    pub promised_bits: u32,
    /// Whether there were answers, and each was within that precision.
    pub kept: bool,
    /// The share of the samples whose class is the plaintext network's. A failure never agrees.
    pub agreement: f64,
    /// The share of the labelled samples that got their label. A failure counts as wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f64>,
    /// The same for the plaintext network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plaintext_accuracy: Option<f64>,
    /// The largest change of a logit that the polynomials themselves make, where there are any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub approximation_error: Option<f64>,
    /// How far the answers are from the plaintext network's, against the tolerance.
    #[doc(hidden)]
    pub fidelity: Fidelity,
    /// Whether these samples show beyond chance that the tolerance is missed.
    pub missed_beyond_chance: bool,
    /// How many answers were marked as uncertain.
    pub uncertain: usize,
    /// The samples that got no answer.
    pub failures: Vec<Failure>,
}

/// A sample that got no answer.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// Its position.
    pub index: usize,
    /// The cause, and the way out.
    pub error: String,
}

/// The logits of the plaintext network, and of the one with polynomials where that is another.
type Expected = (Logits, Option<Logits>);

/// Runs `samples` through the circuit of `runner`, and compares with `reference` or, without one,
/// with the circuit's own graph.
///
/// # Errors
/// If the reference fails on a sample that the circuit answers, or as [`Runner::run`].
pub fn check(
    runner: &Runner,
    circuit: &Circuit,
    samples: &dyn Samples,
    reference: Option<&Reference>,
    monitor: &dyn Monitor,
) -> Result<Check> {
    let graph = &circuit.graph;
    let approximated = !circuit.report.approximations.is_empty()
        || graph.nodes.iter().any(|node| matches!(node.op, Op::Polynomial { bounded: true, .. }));
    let expect = |sample: &Sample| -> Result<Expected, String> {
        match reference {
            Some(reference) => Ok((
                reference(sample)?,
                approximated.then(|| logits(runner.interface(), graph, sample)),
            )),
            None => Ok((logits(runner.interface(), graph, sample), None)),
        }
    };
    let interface = runner.interface();
    let mut tally = Tally { endings: interface.endings(), ..Tally::default() };
    let mut errors = Errors::new(interface, runner.stated.as_ref());
    runner.run_noting(samples, monitor, expect, |index, answer, expected| {
        let failed = |why| {
            Error::new(
                ErrorKind::Other,
                format!("the plaintext network fails on input {index}: {why}"),
            )
        };
        let expected = match expected {
            Some(Err(why)) if answer.is_ok() => return Err(failed(why)),
            other => other.and_then(Result::ok),
        };
        tally.check.uncertain += usize::from(answer.as_ref().is_ok_and(Answer::is_uncertain));
        let answer = answer.map(|it| it.logits);
        let both = answer.as_ref().ok().zip(expected.as_ref().map(|it| &it.0));
        if both.is_some_and(|(a, b)| !a.iter().map(Vec::len).eq(b.iter().map(Vec::len))) {
            return Err(failed("its outputs are not of the circuit's sizes".into()));
        }
        errors.add(both);
        tally.add(index, samples.label(index), answer, expected);
        Ok(())
    })?;
    let Tally { mut check, agreed, labelled, right, .. } = tally;
    let (spec, share) =
        (&circuit.client, |count: usize, of: usize| count as f64 / of.max(1) as f64);
    let answered = check.failures.len() < samples.count();
    check.samples = samples.count();
    (check.fidelity, check.missed_beyond_chance) = errors.finish();
    check.simulated = runner.is_simulated();
    check.kept = answered && check.max_error <= tolerance(interface, check.largest_logit);
    check.largest_logit = yardstick(interface, check.largest_logit);
    if answered {
        let exact = f64::from(f64::MANTISSA_DIGITS);
        check.precision_bits = if check.max_error == 0.0 {
            exact
        } else {
            (check.largest_logit / check.max_error).log2()
        };
    }
    check.promised_bits = spec.promise.precision;
    check.agreement = share(agreed, check.samples);
    [check.accuracy, check.plaintext_accuracy] =
        right.map(|right| (labelled > 0).then(|| share(right, labelled)));
    Ok(check)
}

#[derive(Default)]
struct Tally {
    endings: Vec<Ending>,
    check: Check,
    agreed: usize,
    labelled: usize,
    /// For the circuit, and for the plaintext network.
    right: [usize; 2],
}

impl Tally {
    fn add(
        &mut self,
        index: usize,
        label: Option<usize>,
        answer: Result<Logits>,
        expected: Option<Expected>,
    ) {
        if let Some(label) = label {
            self.labelled += 1;
            let both = [answer.as_ref().ok(), expected.as_ref().map(|expected| &expected.0)];
            for (right, logits) in self.right.iter_mut().zip(both) {
                *right += usize::from(
                    logits
                        .and_then(|logits| logits.first())
                        .is_some_and(|first| has_label(&self.endings[0], first, label)),
                );
            }
        }
        let check = &mut self.check;
        match (answer, expected) {
            (Ok(answer), Some((plain, polynomial))) => {
                let endings = &self.endings;
                let mut pairs = endings.iter().zip(answer.iter().zip(&plain));
                self.agreed +=
                    usize::from(pairs.all(|(it, (a, b))| class_of(it, a) == class_of(it, b)));
                // The precision is a promise in the circuit's units.
                let results = |logits: Logits| {
                    Vec::from_iter(
                        endings.iter().zip(logits).map(|it| it.0.units().to_circuit(&it.1)),
                    )
                };
                let (answer, plain, polynomial) =
                    (results(answer), results(plain), polynomial.map(results));
                let target = polynomial.as_ref().unwrap_or(&plain);
                check.max_error = largest([check.max_error, distance(&answer, target)]);
                check.largest_logit =
                    largest(target.iter().flatten().copied().chain([check.largest_logit]));
                if let Some(polynomial) = &polynomial {
                    let before = check.approximation_error.unwrap_or(0.0);
                    check.approximation_error =
                        Some(largest([before, distance(polynomial, &plain)]));
                }
            }
            (answer, _) => check
                .failures
                .extend(answer.err().map(|error| Failure { index, error: error.to_string() })),
        }
    }
}

fn class_of(ending: &Ending, logits: &[f64]) -> usize {
    ending.class(logits).unwrap_or_else(|| class(logits))
}

/// A label is the class's own number where all classes have one from 0 up, and else its position.
fn has_label(ending: &Ending, logits: &[f64], label: usize) -> bool {
    let class = class_of(ending, logits);
    let are_numbers = ending.labels().is_some_and(|it| it.integers.iter().all(|&own| own >= 0));
    match ending.label(class, &ending.values(logits)) {
        Some(Label::Integer(own)) if are_numbers => usize::try_from(own) == Ok(label),
        _ => class == label,
    }
}

fn distance(a: &Logits, b: &Logits) -> f64 {
    largest(a.iter().flatten().zip(b.iter().flatten()).map(|(a, b)| a - b))
}

fn logits(interface: &Interface, graph: &Graph, sample: &Sample) -> Logits {
    let results = if is_coarse(graph) { Graph::estimate } else { Graph::logits };
    let outputs = graph.outputs.iter().zip(results(graph, &elements(interface, graph, sample)));
    interface.protocol.to_logits(&Vec::from_iter(outputs.map(|(port, it)| port.to_logits(&it))))
}
