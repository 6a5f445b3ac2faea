//! `slotwise cost`: one dense layer under the published methods and under the planner.

use std::path::{Path, PathBuf};

use clap::value_parser;
use rayon::prelude::*;
use slotwise_api::internal::dense_cost;
use slotwise_cli::{Error, Result};
use slotwise_ir::file::write_atomic;
use slotwise_ir::render::{CostCurves, Grid, cost_svg};
use slotwise_ir::report::DenseCost;

use crate::console::Console;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The layer's inputs
    #[arg(long, value_name = "n", value_parser = value_parser!(u64).range(1..))]
    inputs: u64,
    /// The layer's outputs
    #[arg(long, value_name = "m", value_parser = value_parser!(u64).range(1..))]
    outputs: u64,
    /// Slots per ciphertext, a power of two
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    slots: u64,
    /// Plot the rotations against n and against m
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { inputs, outputs, slots, svg } = arguments;
    let cost = dense_cost(inputs, outputs, slots)?;
    if let Some(path) = svg {
        let is_standard = path == Path::new("-");
        if is_standard && console.json {
            return Err(Error::new("the plot and the JSON cannot both go to standard output"));
        }
        let by_inputs = curve(slots.max(inputs), |inputs| Ok(dense_cost(inputs, outputs, slots)?))?;
        let by_outputs = curve(inputs.min(slots).max(outputs).max(2), |outputs| {
            Ok(dense_cost(inputs, outputs, slots)?)
        })?;
        let plot = cost_svg(&CostCurves { inputs, outputs, slots, by_inputs, by_outputs });
        write_atomic(&path, |file| file.write_all(plot.as_bytes()))?;
        if is_standard {
            return Ok(());
        }
        console.note(format!("wrote {}", path.display()));
    }
    console.report(&cost, || {
        let mut grid = Grid::new(1);
        grid.row(["method", "rotations", "plaintext products"]);
        for (name, method) in [
            ("LoLa-dense", cost.lola_dense),
            ("LoLa-stacked", cost.lola_stacked),
            ("Halevi-Shoup", cost.halevi_shoup),
            ("best plan", cost.best),
        ] {
            grid.row([name.into(), method.rotations.to_string(), method.mul_plain.to_string()]);
        }
        grid.to_string()
    })
}

/// The cost at each power of two below `largest`, half-way between them, and at `largest`.
fn curve(
    largest: u64,
    cost: impl Fn(u64) -> Result<DenseCost> + Sync,
) -> Result<Vec<(u64, DenseCost)>> {
    let powers = (0..=largest.ilog2()).map(|octave| 1u64 << octave);
    let mut sizes: Vec<u64> = powers
        .flat_map(|power| [power, power + power / 2])
        .filter(|&size| size < largest)
        .collect();
    sizes.dedup();
    sizes.push(largest);
    sizes.into_par_iter().map(|size| Ok((size, cost(size)?))).collect()
}
