//! A circuit's answers against the plaintext network's.

use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use slotwise_ir::extension::{Fidelity, OutputFidelity};
use slotwise_ir::render::{Grid, approximations_for, short_names, show_number};
use slotwise_ir::report::Report;
use slotwise_runtime::{self as runtime, LayerError, Logits, Sample, Samples};

use crate::circuit::Circuit;
use crate::control::Control;
use crate::error::{Error, ErrorKind, Result};
use crate::inputs::Inputs;
use crate::wording::{Text, Wording, plain};

/// How to [check](Circuit::check) a circuit.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct CheckOptions {
    /// Whether to model the noise in place of encrypting.
    pub simulate: bool,
    /// Whether to add the error after each layer, for the first input that has an answer.
    pub layers: bool,
}

/// How a circuit did on some inputs. It prints and serialises as `slotwise check` does.
#[derive(Clone, Debug)]
pub struct Check {
    outcome: runtime::Check,
    report: Report,
    layers: Option<Vec<LayerError>>,
    /// Why the circuit's own graph had to stand in for the ONNX model.
    no_reference: Option<String>,
}

type Reference = Box<dyn Fn(&Sample) -> Result<Logits, String> + Sync>;

impl Circuit {
    /// Compares the circuit's answers with the ONNX model's, and with the inputs' labels.
    ///
    /// # Errors
    /// As [`run`](Self::run). A circuit that does badly is no error: ask [`Check::verdict`].
    pub fn check(
        &self,
        inputs: &Inputs,
        options: CheckOptions,
        control: &Control,
    ) -> Result<Check> {
        let _span = tracing::info_span!("check", simulate = options.simulate).entered();
        let circuit = &self.compiled().circuit;
        let samples = inputs.fit(&self.ports().inputs())?;
        let reference = reference(self);
        let runner = self.runner(options.simulate, control)?;
        let model = reference.as_deref().ok();
        let outcome = runtime::check(&runner, circuit, &samples, model, &control.monitor())?;
        let answered = (0..samples.count())
            .find(|&index| outcome.failures.iter().all(|failure| failure.index != index));
        let layer_errors = |index| {
            let sample = samples.sample(index).map_err(|why| Error::import(ErrorKind::Input, &why));
            Ok::<_, Error>(runtime::layer_errors(&runner, circuit, &sample?)?)
        };
        let layers = answered.filter(|_| options.layers).map(layer_errors).transpose()?;
        Ok(Check { outcome, report: circuit.report.clone(), layers, no_reference: reference.err() })
    }
}

#[cfg(feature = "compiler")]
fn reference(circuit: &Circuit) -> Result<Reference, String> {
    if circuit.compiled().circuit.source.onnx.is_empty() {
        return Err("the circuit does not hold its ONNX model".into());
    }
    let reference = slotwise_compiler::Reference::for_circuit(circuit.compiled())
        .map_err(|error| error.message)?;
    Ok(Box::new(move |sample| reference.run(sample).map_err(|error| error.to_string())))
}

#[cfg(not(feature = "compiler"))]
fn reference(_: &Circuit) -> Result<Reference, String> {
    Err("this build cannot run ONNX models".into())
}

impl Check {
    /// Whether the circuit passed.
    ///
    /// # Errors
    /// [`ErrorKind::Answer`] if an input got no answer, or the circuit missed what it promised.
    pub fn verdict(&self) -> Result<()> {
        let runtime::Check { samples, precision_bits, promised_bits, .. } = self.outcome;
        let failed = self.outcome.failures.len();
        if failed > 0 {
            return Err(Error::new(
                ErrorKind::Answer,
                format!("{failed} of {samples} inputs failed"),
            )
            .number("failed", failed as f64)
            .number("samples", samples as f64));
        }
        if !self.outcome.kept {
            let cause = format!(
                "the logits have {precision_bits:.1} bits of precision, but {promised_bits} were promised"
            );
            let remedy = Text::from("compile with ").setting("calibration", None);
            let remedy = remedy.then(" samples like these inputs; ").setting("layers", None);
            return Err(Error::new(ErrorKind::Answer, cause)
                .help(remedy.then(" shows where the error grows"))
                .number("precision_bits", precision_bits)
                .number("promised_bits", promised_bits.into()));
        }
        if self.outcome.missed_beyond_chance {
            let Fidelity { tolerance, error_percent, .. } = self.outcome.fidelity;
            let cause = format!("the tolerance of {tolerance}% is missed: {}", self.distance());
            let remedy = Text::from("compile with ").setting("calibration", None);
            let remedy = remedy.then(" samples like these inputs, and with no fixed ");
            let remedy = remedy.setting("activation_degree", None).then(" or ");
            return Err(Error::new(ErrorKind::Answer, cause)
                .help(remedy.setting("precision", None))
                .number("error_percent", error_percent)
                .number("tolerance", tolerance));
        }
        Ok(())
    }

    /// The error of the worst output, in the words of its task.
    fn distance(&self) -> String {
        let Fidelity { outputs, samples, .. } = &self.outcome.fidelity;
        let worst = outputs.iter().max_by(|a, b| a.error_percent.total_cmp(&b.error_percent));
        let Some(OutputFidelity { name, task, error_percent: error, .. }) = worst else {
            return String::new();
        };
        let is_all_failures =
            *error <= 100.0 * self.outcome.failures.len() as f64 / *samples as f64;
        let place = if outputs.len() > 1 { format!(" in output {name:?}") } else { String::new() };
        match task.as_str() {
            _ if is_all_failures && *error > 0.0 => format!("{error:.2}% of inputs get no answer"),
            "classify" => format!("{error:.2}% of inputs change class{place}"),
            _ => format!("the rms error{place} is {error:.2}% of the standard deviation"),
        }
    }

    /// The inputs that got no answer.
    #[doc(hidden)]
    pub fn failures(&self) -> impl Iterator<Item = (usize, Error)> {
        let failures = self.outcome.failures.iter();
        failures.map(|failure| (failure.index, Error::import(ErrorKind::Input, &failure.error)))
    }

    /// Why the comparison is with the circuit's own graph, if it is.
    #[doc(hidden)]
    pub fn no_reference(&self) -> Option<&str> {
        self.no_reference.as_deref()
    }

    /// The JSON of `check`.
    #[doc(hidden)]
    pub fn json(&self, wording: Wording) -> Value {
        let failure = |(index, error): (usize, Error)| json!({ "index": index, "error": error.worded(wording) });
        let mut json = json!(self.outcome);
        json["failures"] = self.failures().map(failure).collect();
        json["reference"] = if self.no_reference.is_none() { "tract" } else { "graph" }.into();
        json["predicted_max_error"] = self.report.predicted.max_error.into();
        json["approximations"] = json!(self.report.approximations);
        if let Some(layers) = &self.layers {
            json["layers"] = json!(layers);
        }
        json
    }

    fn lines(&self) -> Vec<(&'static str, String)> {
        let (outcome, report) = (&self.outcome, &self.report);
        let percent = |fraction: f64| format!("{:.2}%", 100.0 * fraction);
        let how = if outcome.simulated { "simulated, not encrypted" } else { "encrypted" };
        let failed = match outcome.failures.len() {
            0 => String::new(),
            count => format!("; {count} failed, and count as wrong"),
        };
        let mut lines = vec![("samples", format!("{}, {how}{failed}", outcome.samples))];
        if outcome.failures.len() < outcome.samples {
            let [error, logit, predicted] =
                [outcome.max_error, outcome.largest_logit, report.predicted.max_error]
                    .map(show_number);
            let (found, promised) = (outcome.precision_bits, outcome.promised_bits);
            lines.extend([
                (
                    "error",
                    format!("at most {error} ({predicted} predicted), on logits up to {logit}"),
                ),
                ("precision", format!("{found:.1} bits ({promised} promised)")),
            ]);
        }
        let agreement = percent(outcome.agreement);
        let Fidelity { tolerance, met, outputs, .. } = &outcome.fidelity;
        if outputs.iter().any(|output| output.task == "classify") || outcome.accuracy.is_some() {
            lines.push(("agreement", format!("{agreement} have the plaintext network's class")));
        }
        let verdict = match (met, outcome.missed_beyond_chance) {
            (true, _) => format!("within the tolerance of {tolerance}%"),
            (false, false) => format!("above the tolerance of {tolerance}%, perhaps by chance"),
            (false, true) => format!("which misses the tolerance of {tolerance}%"),
        };
        lines.push(("fidelity", format!("{}, {verdict}", self.distance())));
        if outcome.uncertain > 0 {
            let share = percent(outcome.uncertain as f64 / outcome.samples as f64);
            lines.push(("uncertain", format!("{share} of the answers are marked")));
        }
        if let Some((ours, plain)) = outcome.accuracy.zip(outcome.plaintext_accuracy) {
            let [ours, plain] = [ours, plain].map(percent);
            lines.push(("accuracy", format!("{ours}, against {plain} in plaintext")));
        }
        let approximation = outcome.approximation_error.map(show_number);
        if let Some(error) = approximation.filter(|_| !report.approximations.is_empty()) {
            let text = format!("move these logits by at most {error}, besides the error above");
            lines.push(("polynomials", text));
        }
        lines
    }
}

impl Serialize for Check {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.json(&plain).serialize(serializer)
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines().iter().try_for_each(|(label, text)| writeln!(f, "{label:<12} {text}"))?;
        f.write_str(&approximations_for(&self.report, Some(&self.outcome.fidelity), 8))?;
        self.layers.iter().try_for_each(|layers| write!(f, "\n{}", layer_table(layers)))
    }
}

fn layer_table(errors: &[LayerError]) -> Grid {
    let mut grid = Grid::new(1);
    grid.row(["layer", "largest value", "error", "bits"]);
    let names = short_names(errors.iter().map(|layer| layer.name.as_str()), 40);
    for (layer, name) in errors.iter().zip(names) {
        let (largest, error) = (show_number(layer.largest_value), show_number(layer.max_error));
        grid.row([name, largest, error, format!("{:.1}", layer.precision_bits)]);
    }
    grid
}
