//! `slotwise run`: both parties in one process.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;
use slotwise_api::Inputs;
use slotwise_cli::Result;
use slotwise_ir::render::{approximations_for, fidelity, show_count, show_ms};
use slotwise_runtime::Samples;

use crate::answers::{Answers, OutputOptions};
use crate::console::Console;
use crate::flags::Flags;
use crate::machine::Execution;
use crate::model::{ModelOptions, is_ours, show_notes};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An .onnx file or a .circuit
    model: PathBuf,
    /// Images, folders of them, .npy, .npz, CSV or JSON; NAME=FILE feeds one of several inputs
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    execution: Execution,
    #[command(flatten)]
    options: ModelOptions,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { model, inputs, output, execution, options } = arguments;
    if let Some(path) = &output.output {
        options.keep_apart(path, &model)?;
        crate::data::keep_apart(path, &inputs)?;
    }
    let start = Instant::now();
    let (circuit, data) = options.circuit_and_data(&model, &inputs, |_| Ok(()), console)?;
    let opening = start.elapsed();
    show_notes(&circuit, console);
    let mut answers = Answers::new(circuit.ports(), &output, console)?;
    let (data, simulated) = (Arc::new(data), execution.simulate);
    let facts = circuit.run_each(
        &Inputs::from_samples(data.clone()),
        simulated,
        &execution.start(&circuit, data.count(), console)?,
        &mut |index, answer| answers.push(data.name(index), answer.flags()),
    );
    let (facts, report) = (facts.flags()?, &circuit.compiled().circuit.report);
    let timings = facts.timings;

    let ms = |time: Duration| 1e3 * time.as_secs_f64();
    let each = |time: Duration| ms(time) / timings.requests.max(1) as f64;
    let (compile, read) =
        if is_ours(&model) { (Duration::ZERO, opening) } else { (opening, Duration::ZERO) };
    let phases = [
        ("compile", ms(compile)),
        ("load", ms(read + facts.setup.load)),
        ("keygen", ms(facts.setup.keygen)),
        ("encrypt", each(timings.encrypt)),
        ("evaluate", each(timings.evaluate)),
        ("decrypt", each(timings.decrypt)),
    ];
    let parameters = &report.parameters;
    if output.prints_text(console) && timings.requests > 0 {
        let stated = circuit.compiled().findings.fidelity.as_ref();
        let mut text = format!("\n{}", approximations_for(report, stated, 0));
        if !report.approximations.is_empty() {
            text += &fidelity(&circuit.compiled().findings);
        }
        if simulated {
            text += &format!(
                "simulated, not encrypted: {} in {}\n",
                show_count(data.count() as u64, "input"),
                show_ms(ms(timings.wall))
            );
        } else {
            let shown = phases.iter().filter(|phase| phase.1 > 0.0);
            let times: Vec<String> =
                shown.map(|(name, ms)| format!("{name} {}", show_ms(*ms))).collect();
            text += &format!(
                "encrypted at {}-bit security: ring degree {}, {}, {} kernels\n{}",
                parameters.security_bits,
                parameters.ring_degree,
                show_count(report.totals.rotations, "rotation"),
                facts.kernel,
                times.join(", ")
            );
            text += &match timings.requests {
                1 => "\n".into(),
                requests => {
                    format!(" per request\n{requests} requests in {}\n", show_ms(ms(timings.wall)))
                }
            };
        }
        console.print(text)?;
    }
    let mut extra =
        json!({ "simulated": simulated, "parameters": parameters, "requests": timings.requests });
    phases.into_iter().for_each(|(name, ms)| extra[format!("{name}_ms")] = ms.into());
    extra["wall_ms"] = ms(timings.wall).into();
    answers.finish(extra)
}
