//! What each tolerance costs.

mod plot;

use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use slotwise_ir::extension::Compiled;
use slotwise_ir::render::{Grid, show_bytes, show_ms, show_number};

use crate::compile::Model;
use crate::control::Control;
use crate::error::{Error, ErrorKind, Result};
use crate::options::Options;
use crate::source::Source;
use crate::wording::{Text, Wording, plain};

const TOLERANCES: [f64; 5] = [0.5, 1.0, 2.0, 4.0, 8.0];

/// Compiles a model at each of the `tolerances`, in per cent. Without any it takes 0.5, 1, 2, 4, 8
/// and that of the options.
///
/// # Errors
/// As [`compile`](crate::compile), if no tolerance gives a circuit.
pub fn tradeoff<'a>(
    model: impl Into<Source<'a>>,
    options: &Options,
    tolerances: &[f64],
    control: &Control,
) -> Result<Tradeoff> {
    Model::open(model, options)?.tradeoff(tolerances, control)
}

/// Time, keys, memory and error against the tolerance. It prints and serialises as
/// `slotwise tradeoff` does.
#[derive(Clone, Debug)]
pub struct Tradeoff {
    /// At least one, by rising tolerance.
    plans: Vec<Plan>,
    /// The tolerances that gave no circuit.
    failures: Vec<(f64, Error)>,
}

#[derive(Clone, Debug, Serialize)]
struct Plan {
    tolerance: f64,
    evaluate_ms: f64,
    eval_keys: u64,
    memory_bytes: u64,
    /// None without samples, as is `met`.
    error_percent: Option<f64>,
    met: Option<bool>,
    ring_degree: u64,
    bootstraps: u64,
    /// The highest degree of an approximated activation, if there is any.
    activation_degree: Option<usize>,
    /// How many samples the error was measured on.
    samples: usize,
}

impl Plan {
    fn new(tolerance: f64, compiled: &Compiled) -> Self {
        let (report, fidelity) = (&compiled.circuit.report, compiled.findings.fidelity.as_ref());
        Self {
            tolerance,
            evaluate_ms: crate::pace::here(report).predicted.evaluate_ms,
            eval_keys: report.bytes.eval_keys,
            memory_bytes: report.predicted.memory_bytes,
            error_percent: fidelity.map(|it| it.error_percent),
            met: fidelity.map(|it| it.met),
            ring_degree: report.parameters.ring_degree,
            bootstraps: report.totals.bootstraps,
            activation_degree: report.approximations.iter().map(|it| it.degree).max(),
            samples: fidelity.map_or(0, |it| it.samples),
        }
    }
}

impl Model {
    /// As [`tradeoff`].
    pub fn tradeoff(mut self, tolerances: &[f64], control: &Control) -> Result<Tradeoff> {
        let mut tolerances = match tolerances {
            [] => [&TOLERANCES[..], &[self.options.tolerance]].concat(),
            given => given.to_vec(),
        };
        if let Some(wrong) = tolerances.iter().find(|&&it| !(it > 0.0 && it <= 100.0)) {
            let cause = format!("a tolerance of {wrong}% is not above 0 and at most 100");
            return Err(Error::new(ErrorKind::Compile, cause));
        }
        tolerances.sort_by(f64::total_cmp);
        tolerances.dedup();
        let (mut plans, mut failures) = (Vec::new(), Vec::new());
        for (index, &tolerance) in tolerances.iter().enumerate() {
            self.options.tolerance = tolerance;
            let prefix = format!("plan {} of {}, ", index + 1, tolerances.len());
            match self.build(&prefix, control) {
                Ok((compiled, _)) => plans.push(Plan::new(tolerance, &compiled)),
                Err(error) if error.kind() == ErrorKind::Compile => {
                    failures.push((tolerance, error))
                }
                Err(error) => return Err(error),
            }
        }
        match failures.last() {
            Some((_, loosest)) if plans.is_empty() => Err(loosest.clone()),
            _ => Ok(Tradeoff { plans, failures }),
        }
    }
}

impl Tradeoff {
    /// The plot, as a picture in SVG.
    pub fn svg(&self) -> String {
        plot::svg(&self.plans)
    }

    /// The JSON of `tradeoff`.
    #[doc(hidden)]
    pub fn json(&self, wording: Wording) -> Value {
        let failure = |(tolerance, error): &(f64, Error)| {
            let (error, help) = error.parts(wording);
            json!({ "tolerance": tolerance, "error": error, "help": help })
        };
        let failures: Value = self.failures.iter().map(failure).collect();
        json!({ "plans": self.plans, "failures": failures, "notes": self.notes(wording) })
    }

    /// What a reader of the table should know.
    #[doc(hidden)]
    pub fn notes(&self, wording: Wording) -> Vec<String> {
        let failure = |(tolerance, error): &(f64, Error)| {
            format!("a tolerance of {tolerance}% gives no circuit: {}", error.parts(wording).0)
        };
        let mut notes: Vec<String> = self.failures.iter().map(failure).collect();
        if self.plans.iter().all(|plan| plan.activation_degree.is_none()) {
            let note = Text::from("nothing in this model is approximated, so its cost follows ");
            let note = note.setting("precision", None).then(" rather than the tolerance");
            notes.push(note.worded(wording));
        }
        if self.plans.iter().all(|plan| plan.error_percent.is_none()) {
            let note = Text::from("the error can be measured only with ");
            notes.push(note.setting("calibration", None).worded(wording));
        }
        notes
    }
}

impl Serialize for Tradeoff {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.json(&plain).serialize(serializer)
    }
}

impl fmt::Display for Tradeoff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut grid = Grid::new(0);
        grid.row(["tolerance", "error", "time", "keys", "memory", "ring", "bootstraps", "degree"]);
        for plan in &self.plans {
            grid.row([
                format!("{}%", plan.tolerance),
                plan.error_percent.map_or("-".into(), |it| format!("{}%", show_number(it))),
                show_ms(plan.evaluate_ms),
                show_bytes(plan.eval_keys),
                show_bytes(plan.memory_bytes),
                plan.ring_degree.to_string(),
                plan.bootstraps.to_string(),
                plan.activation_degree.map_or("-".into(), |it| it.to_string()),
                if plan.met == Some(false) { "missed" } else { "" }.into(),
            ]);
        }
        writeln!(f, "{grid}The time is predicted, for one request on one thread.")
    }
}
