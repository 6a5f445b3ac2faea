//! `slotwise check`: the circuit's answers against the plaintext network's.

use std::path::PathBuf;
use std::sync::Arc;

use clap::value_parser;
use slotwise_api::{CheckOptions, Inputs};
use slotwise_cli::Result;
use slotwise_cli::inputs::Dataset;
use slotwise_runtime::Samples;

use crate::console::Console;
use crate::flags::{Flags, flag, with_flags};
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

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { model, data, limit, labels, layers, execution, options } = arguments;
    let prepare = |data: &mut Dataset| {
        labels.iter().try_for_each(|labels| data.read_labels(labels))?;
        data.truncate(limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX));
        Ok(())
    };
    let (circuit, data) = options.circuit_and_data(&model, &data, prepare, console)?;
    show_notes(&circuit, console);
    let (data, mut how) = (Arc::new(data), CheckOptions::default());
    (how.simulate, how.layers) = (execution.simulate, layers);
    let control = execution.start(&circuit, data.count(), console)?;
    let check = circuit.check(&Inputs::from_samples(data.clone()), how, &control).flags()?;
    drop(control);
    if let Some(why) = check.no_reference() {
        console.note(format!("{why}; comparing with the circuit's own graph instead"));
    }
    for (index, error) in check.failures() {
        console.error(&with_flags(error).about(data.name(index)));
    }
    console.report(&check.json(&flag), || check.to_string())?;
    check.verdict().flags()
}
