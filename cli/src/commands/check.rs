//! `slotwise check`: the circuit's answers against the plaintext network's.

use std::path::PathBuf;

use clap::value_parser;
use slotwise_cli::inputs::Dataset;
use slotwise_cli::{Error, Result};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::render::{Grid, approximations, show_number};
use slotwise_runtime::{Check, LayerError, Logits, Sample, Samples, check, layer_errors};

use crate::console::Console;
use crate::machine::Execution;
use crate::model::{ModelOptions, show_notes};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An .onnx file or a .circuit
    model: PathBuf,
    /// Inputs, with labels for the accuracy: images, folders of them, .npy, .npz, CSV or JSON
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// Take only the first K inputs
    #[arg(long, value_name = "K", value_parser = value_parser!(u64).range(1..))]
    limit: Option<u64>,
    /// The inputs' classes, where they are in a file of their own
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
    /// Also give the error after each layer, for the first input that has an answer
    #[arg(long)]
    layers: bool,
    #[command(flatten)]
    execution: Execution,
    #[command(flatten)]
    options: ModelOptions,
}

type Reference = Box<dyn Fn(&Sample) -> Result<Logits, String> + Sync>;

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { model, data, limit, labels, layers, execution, options } = arguments;
    let prepare = |data: &mut Dataset| {
        labels.iter().try_for_each(|labels| data.read_labels(labels))?;
        data.truncate(limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX));
        Ok(())
    };
    let (circuit, data) = options.circuit_and_data(&model, &data, prepare, console)?;
    show_notes(&circuit, console);
    let reference = reference(&circuit)
        .inspect_err(|why| {
            console.note(format!("{}; comparing with the circuit's own graph instead", why.message))
        })
        .ok();
    let runner = execution.start(&circuit, data.count(), console)?;
    let outcome = check(&runner, &circuit, &data, reference.as_deref(), &console.meter())?;
    for failure in &outcome.failures {
        console.error(&Error::parse(&failure.error).about(data.name(failure.index)));
    }

    let mut json = serde_json::to_value(&outcome)?;
    json["reference"] = if reference.is_some() { "tract" } else { "graph" }.into();
    json["predicted_max_error"] = circuit.report.predicted.max_error.into();
    json["approximations"] = serde_json::to_value(&circuit.report.approximations)?;
    let mut text = describe(&outcome, &circuit);
    let answered = (0..data.count())
        .find(|&index| outcome.failures.iter().all(|failure| failure.index != index));
    if let Some(index) = answered.filter(|_| layers) {
        let errors = layer_errors(
            &runner,
            &circuit,
            &data.sample(index).map_err(|text| Error::parse(&text))?,
        )?;
        text += &format!("\n{}", layer_table(&errors));
        json["layers"] = serde_json::to_value(errors)?;
    }
    console.report(&json, || text)?;
    verdict(&outcome, data.count())
}

#[cfg(feature = "compiler")]
fn reference(circuit: &Circuit) -> Result<Reference> {
    if circuit.source.onnx.is_empty() {
        return Err(Error::new("the circuit does not hold its ONNX model"));
    }
    let model = slotwise_compiler::Model::from_bytes(&circuit.source.onnx)?;
    let reference = slotwise_compiler::Reference::new(&model, &circuit.source.input_shapes)?;
    Ok(Box::new(move |sample| reference.run(sample).map_err(|error| error.to_string())))
}

#[cfg(not(feature = "compiler"))]
fn reference(_: &Circuit) -> Result<Reference> {
    Err(Error::new("this build cannot run ONNX models"))
}

fn describe(outcome: &Check, circuit: &Circuit) -> String {
    let percent = |fraction: f64| format!("{:.2}%", 100.0 * fraction);
    let how = if outcome.simulated { "simulated, not encrypted" } else { "encrypted" };
    let failed = match outcome.failures.len() {
        0 => String::new(),
        count => format!("; {count} failed, and count as wrong"),
    };
    let mut lines = vec![("samples", format!("{}, {how}{failed}", outcome.samples))];
    if outcome.failures.len() < outcome.samples {
        let [error, logit, predicted] =
            [outcome.max_error, outcome.largest_logit, circuit.report.predicted.max_error]
                .map(show_number);
        lines.push((
            "error",
            format!("at most {error} ({predicted} predicted), on logits up to {logit}"),
        ));
        lines.push((
            "precision",
            format!("{:.1} bits ({} promised)", outcome.precision_bits, outcome.promised_bits),
        ));
    }
    lines.push((
        "agreement",
        format!("{} have the plaintext network's class", percent(outcome.agreement)),
    ));
    if let Some((ours, plain)) = outcome.accuracy.zip(outcome.plaintext_accuracy) {
        lines.push((
            "accuracy",
            format!("{}, against {} in plaintext", percent(ours), percent(plain)),
        ));
    }
    if let Some(error) =
        outcome.approximation_error.filter(|_| !circuit.report.approximations.is_empty())
    {
        lines.push((
            "polynomials",
            format!("move these logits by at most {}, besides the error above", show_number(error)),
        ));
    }
    let lines: String = lines.iter().map(|(label, text)| format!("{label:<12} {text}\n")).collect();
    lines + &approximations(&circuit.report, 8)
}

fn layer_table(errors: &[LayerError]) -> Grid {
    let mut grid = Grid::new(1);
    grid.row(["layer", "largest value", "error", "bits"]);
    for layer in errors {
        let (largest, error) = (show_number(layer.largest_value), show_number(layer.max_error));
        grid.row([layer.name.clone(), largest, error, format!("{:.1}", layer.precision_bits)]);
    }
    grid
}

fn verdict(outcome: &Check, inputs: usize) -> Result<()> {
    if !outcome.failures.is_empty() {
        return Err(Error::new(format!("{} of {inputs} inputs failed", outcome.failures.len())));
    }
    if !outcome.kept {
        let (found, promised) = (outcome.precision_bits, outcome.promised_bits);
        return Err(Error::new(format!("the logits have {found:.1} bits of precision, but {promised} were promised"))
            .help("compile with --calibration samples like these inputs; --layers shows where the error grows"));
    }
    Ok(())
}
