//! An approximated network, and what is known of its errors.

use slotwise_ir::extension::{Fidelity, Findings, LayerError, OutputFidelity};
use slotwise_ir::graph::{Approximation, Graph, Loss};

use super::site::Basis;
use super::study::Study;
use super::trial::Trial;
use crate::samples::{self, Known, Tested};
use crate::simplify::simplify;
use crate::{Error, Result, Task};

/// The noise's share of the variance that the tolerance allows. Halving the noise takes one bit on
/// each prime, and halving the series' error a whole level, so the series get the rest.
const NOISE_SHARE: f64 = 0.12;

/// The share of the tolerance that is aimed for, since a few dozen samples misjudge an error by
/// about a tenth.
const AIM: f64 = 0.9;

/// The same where a network with Fourier series classifies. Such networks are deep, and new inputs
/// change class about half as often again as their training samples suggest. The margin costs
/// little, since a doubled degree adds a fourteenth to a bootstrap.
const DEEP_AIM: f64 = 0.55;

/// Where the outputs hardly notice noise on the samples, it is still held to this share of a logit's
/// deviation for each per cent of tolerance.
const MOST_NOISE: f64 = 0.025;

/// Fewer samples than this show neither the ranges nor the error.
const FEW_SAMPLES: usize = 32;

/// The error in per cent that series and noise together are to have.
fn whole_aim(tolerance: f64, study: &Study, bases: &[Basis]) -> f64 {
    let classifies = study.outputs.iter().all(|output| output.task() == Task::Classify);
    tolerance * if classifies && bases.contains(&Basis::Fourier) { DEEP_AIM } else { AIM }
}

/// The error in per cent that the series are to have.
pub(super) fn aim(tolerance: f64, study: &Study, bases: &[Basis]) -> f64 {
    whole_aim(tolerance, study, bases) * (1.0 - NOISE_SHARE).sqrt()
}

/// A network with series in place of its functions and maxima.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fitted {
    /// It holds only what can be computed under encryption.
    pub graph: Graph,
    /// One per site.
    pub approximations: Vec<Approximation>,
    /// None where nothing was replaced, or the samples were too few to hold some out.
    pub loss: Option<Loss>,
    /// The rms noise that each element of the graph's outputs may take from encryption. It is a
    /// fixed share of the tolerance, so that it never falls as that rises. None without samples.
    pub noise_rms: Option<f64>,
    /// The positions of the samples that the error was measured on, and that no fit saw.
    pub held_out: Vec<usize>,
    pub(crate) known: Known,
    tolerance: f64,
    outputs: Vec<Measured>,
    layers: Vec<LayerError>,
    /// The number of samples, where they are too few.
    few_samples: Option<usize>,
}

/// The errors of one output without noise, each with its rise for a unit of noise.
#[derive(Clone, Debug, PartialEq)]
struct Measured {
    name: String,
    task: Task,
    percent: (f64, f64),
    rms: (f64, f64),
}

impl Fitted {
    /// Of a network that needs no approximation and has no samples.
    pub(super) fn unmeasured(graph: Graph, tolerance: f64) -> Fitted {
        let (approximations, held_out, outputs, layers) = Default::default();
        let (loss, noise_rms, few_samples) = (None, None, None);
        Fitted {
            graph,
            approximations,
            loss,
            noise_rms,
            held_out,
            known: Known::default(),
            tolerance,
            outputs,
            layers,
            few_samples,
        }
    }

    /// `variance` gives what each site adds to the squared error.
    pub(super) fn new(
        exact: &Graph,
        study: &Study,
        trial: &Trial,
        (tolerance, bases): (f64, &[Basis]),
        variance: impl Fn(usize) -> f64,
    ) -> Result<Fitted> {
        let (survey, is_exact) = (&study.survey, study.layers.is_empty());
        let graph = if is_exact { exact.clone() } else { simplify(trial.graph(exact, study)) };
        graph.verify().map_err(|why| {
            Error::new(format!("the activations cannot be approximated: {why}"))
                .help("check that the samples are scaled as in training")
        })?;
        let mut fitted = Fitted::unmeasured(graph, tolerance);
        for (position, (site, layer)) in trial.sites.iter().zip(&study.layers).enumerate() {
            let (parts, degree) = (layer.site.parts(exact), trial.degrees[position]);
            fitted.approximations.push(Approximation {
                name: parts.node.name.clone(),
                onnx_nodes: parts.node.onnx_nodes.clone(),
                function: parts.function.name.clone(),
                degree,
                max_error: site
                    .series
                    .largest_error(parts, &layer.intervals)
                    .max(site.largest_error),
                rms_error: site.rms_error,
            });
            let mut error = LayerError::default();
            (error.name, error.basis) = (parts.node.name.clone(), bases[position].to_string());
            (error.degree, error.error_percent) = (degree, 100.0 * site.drift);
            error.output_percent = variance(position).sqrt();
            fitted.layers.push(error);
        }
        fitted.measure(study, trial);
        let share = whole_aim(tolerance, study, bases) * NOISE_SHARE.sqrt();
        let allowed = (study.outputs.iter())
            .map(|output| (share / output.gain).min(MOST_NOISE * output.spread * tolerance));
        fitted.noise_rms = allowed.reduce(f64::min);
        fitted.held_out = survey.traces[survey.held_out.clone()].iter().map(|t| t.index).collect();
        if !is_exact && samples::suffice(fitted.held_out.len(), exact) {
            let tested = survey.tests().iter().zip(&trial.logits).map(|(trace, ours)| Tested {
                index: trace.index,
                exact: trace.logits.clone(),
                fitted: ours.clone(),
            });
            fitted.known.tested = tested.collect();
        }
        (fitted.known.sensitive, fitted.known.peak) = study.sensitive();
        // Columns of few values have few distinct rows, however many are given.
        let inputs: usize = exact.inputs.iter().map(|port| port.order.len()).sum();
        let is_few = survey.samples < FEW_SAMPLES || survey.distinct < FEW_SAMPLES.min(inputs + 1);
        fitted.few_samples = (is_few && !is_exact).then_some(survey.distinct);
        Ok(fitted)
    }

    fn measure(&mut self, study: &Study, trial: &Trial) {
        let (mut agrees, mut largest) = (vec![true; trial.logits.len()], 0f64);
        for (position, output) in study.outputs.iter().enumerate() {
            let (pairs, mut squares) = (trial.pairs(study, position), 0.0);
            let count = (pairs.len() * pairs[0].0.len()) as f64;
            for (&(exact, ours), agrees) in pairs.iter().zip(&mut agrees) {
                *agrees &= output.agrees(exact, ours);
                for (exact, ours) in output.logits(exact).into_iter().zip(output.logits(ours)) {
                    largest = largest.max((exact - ours).abs());
                    squares += (exact - ours).powi(2);
                }
            }
            self.outputs.push(Measured {
                name: output.name().to_owned(),
                task: output.task(),
                percent: (trial.errors[position], output.gain),
                rms: ((squares / count).sqrt(), output.unit()),
            });
        }
        let samples = study.survey.held_out.len();
        self.loss = (samples > 0 && !trial.sites.is_empty()).then(|| Loss {
            samples,
            agreement: agrees.iter().filter(|&&agrees| agrees).count() as f64 / samples as f64,
            max_logit_error: largest,
        });
    }

    /// Whether the series keep within their share of the tolerance.
    pub fn is_met(&self) -> bool {
        let most = AIM * self.tolerance * (1.0 - NOISE_SHARE).sqrt();
        self.outputs.iter().all(|output| output.percent.0 <= most)
    }

    /// The distance from the model, with this rms noise on each element of the graph's outputs.
    pub fn fidelity(&self, noise_rms: f64) -> Option<Fidelity> {
        let total = |(error, gain): (f64, f64)| error.hypot(gain * noise_rms);
        let output = |measured: &Measured| {
            let mut output = OutputFidelity::default();
            (output.name, output.task) = (measured.name.clone(), measured.task.to_string());
            (output.error_percent, output.rms_error) =
                (total(measured.percent), total(measured.rms));
            output
        };
        let mut fidelity = Fidelity::default();
        fidelity.outputs = self.outputs.iter().map(output).collect();
        fidelity.error_percent =
            fidelity.outputs.iter().map(|o| o.error_percent).reduce(f64::max)?;
        let classifies = self.outputs.iter().all(|output| output.task == Task::Classify);
        fidelity.task = if classifies { Task::Classify } else { Task::Values }.to_string();
        (fidelity.tolerance, fidelity.samples) = (self.tolerance, self.held_out.len());
        fidelity.met = fidelity.error_percent <= self.tolerance && self.few_samples.is_none();
        Some(fidelity)
    }

    /// Writes the fidelity at this noise, the error of each layer and the warnings.
    pub fn record(&self, noise_rms: f64, findings: &mut Findings) {
        findings.fidelity = self.fidelity(noise_rms);
        findings.layer_errors.clone_from(&self.layers);
        findings.warnings.extend(self.few_samples.map(|count| {
            let samples = if count == 1 { "sample is" } else { "samples are" };
            format!(
                "{count} different calibration {samples} too few to show the ranges of the \
                 activations or to measure the error, so answers may be wrong; give at least \
                 {FEW_SAMPLES} real inputs, and better a few hundred"
            )
        }));
        let outputs = findings.fidelity.iter().flat_map(|fidelity| &fidelity.outputs);
        let worst = outputs
            .zip(&self.outputs)
            .max_by(|a, b| a.0.error_percent.total_cmp(&b.0.error_percent));
        let missed = worst.filter(|worst| worst.0.error_percent > self.tolerance);
        findings.warnings.extend(missed.map(|(total, measured)| self.miss(total, measured)));
    }

    fn miss(&self, total: &OutputFidelity, measured: &Measured) -> String {
        let OutputFidelity { name, error_percent: error, .. } = total;
        let what = match measured.task {
            Task::Classify => {
                format!("about {:.1}% of inputs change class in output {name:?}", error.min(100.0))
            }
            Task::Values => {
                format!("output {name:?} is off by {error:.1}% of its standard deviation")
            }
        };
        let worst = self.layers.iter().max_by(|a, b| a.output_percent.total_cmp(&b.output_percent));
        let cause = match worst.filter(|_| 2.0 * measured.percent.0.powi(2) > error.powi(2)) {
            Some(LayerError { name, degree, .. }) => {
                format!("the series of degree {degree} for {name:?} adds the most")
            }
            None => "most of that is noise, which a higher precision lowers".to_owned(),
        };
        format!("the tolerance of {}% is missed: {what}; {cause}", self.tolerance)
    }
}
