//! `slotwise bench`: where the time goes, and how little it could be.

use std::path::PathBuf;

use clap::value_parser;
use slotwise_api::internal::bench;
use slotwise_cli::Result;

use crate::console::Console;
use crate::flags::Flags;
use crate::machine::{MemoryLimit, announce};
use crate::model::{ModelOptions, show_warnings};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An .onnx file or a .circuit
    model: PathBuf,
    /// Requests to time [default: up to 21, fewer for a slow circuit]
    #[arg(long, value_name = "K", value_parser = value_parser!(u32).range(1..))]
    runs: Option<u32>,
    #[command(flatten)]
    memory: MemoryLimit,
    #[command(flatten)]
    options: ModelOptions,
}

pub fn run(Arguments { model, runs, memory, options }: Arguments, console: &Console) -> Result<()> {
    let circuit = options.circuit(&model, console)?;
    show_warnings(&circuit, console);
    let outcome = bench(&circuit, runs, &memory.control(console), |it| announce(&it, console));
    let outcome = outcome.flags()?;
    console.report(&outcome, || outcome.to_string())
}
