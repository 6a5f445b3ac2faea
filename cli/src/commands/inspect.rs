//! `slotwise inspect`: what the compiler chose, in one of several forms.

use std::path::{Path, PathBuf};

use slotwise_api::Circuit;
use slotwise_cli::{Error, Result};
use slotwise_ir::file::{Kind, describe, write_atomic};
use slotwise_ir::render;

use crate::console::Console;
use crate::model::{ModelOptions, kind_of, show_warnings};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An .onnx file, a .circuit, or any other file that Slotwise wrote
    model: PathBuf,
    #[command(flatten)]
    view: View,
    #[command(flatten)]
    options: ModelOptions,
}

#[derive(Debug, Default, PartialEq, clap::Args)]
#[group(multiple = false)]
struct View {
    /// Every layer with its nodes, layouts and candidates, however long that is
    #[arg(long)]
    all: bool,
    /// The graph that the circuit computes
    #[arg(long)]
    graph: bool,
    /// The planner's result: steps on whole tensors, with their layouts. It takes an .onnx file
    #[cfg(feature = "compiler")]
    #[arg(long)]
    program: bool,
    /// The operations on ciphertexts
    #[arg(long)]
    schedule: bool,
    /// The layers in Graphviz's DOT language
    #[arg(long)]
    dot: bool,
    /// Write a self-contained page with pictures
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { model, view, options } = arguments;
    if kind_of(&model).is_some_and(|kind| kind != Kind::Circuit) && view == View::default() {
        let description = describe(&model)?;
        return console.report(&description, || format!("{description}\n"));
    }
    if let Some(path) = &view.html {
        options.keep_apart(path, &model)?;
        if console.json && path == Path::new("-") {
            return Err(Error::new("the page and the JSON cannot both go to standard output"));
        }
    }
    let (circuit, program) = open(&model, &view, &options, console)?;
    show_warnings(&circuit, console);
    let parts = &circuit.timed_here().circuit;
    let report = &parts.report;
    let text = match view {
        View { graph: true, .. } => Some(("graph", parts.graph.to_string())),
        View { schedule: true, .. } => Some(("schedule", circuit.compiled().schedule_text())),
        View { dot: true, .. } => Some(("dot", render::dot(report))),
        _ => program.map(|text| ("program", text)),
    };
    if let Some(path) = &view.html {
        let page = circuit.html(&model.file_name().unwrap_or_default().to_string_lossy());
        write_atomic(path, |file| file.write_all(page.as_bytes()))?;
        console.note(format!("wrote {}", path.display()));
    }
    let mut json = circuit.report();
    match text {
        Some((key, text)) if console.json => json[key] = text.into(),
        Some((_, text)) => return console.print(text),
        None if view.html.is_some() && !console.json => return Ok(()),
        None => {}
    }
    console.report(&json, || {
        if view.all {
            render::full_table_with(report, &circuit.compiled().findings)
        } else {
            circuit.to_string()
        }
    })
}

/// The circuit, and its program if that is asked for.
#[cfg_attr(not(feature = "compiler"), expect(unused_variables))]
fn open(
    model: &Path,
    view: &View,
    options: &ModelOptions,
    console: &Console,
) -> Result<(Circuit, Option<String>)> {
    #[cfg(feature = "compiler")]
    if view.program {
        if crate::model::is_ours(model) {
            return Err(Error::new("a compiled file does not keep the planner's program")
                .help("pass the .onnx file, or use --schedule"));
        }
        let planned = options.model(model, console)?.plan(&console.control());
        let (circuit, program) = planned.map_err(crate::flags::with_flags)?;
        return Ok((circuit, Some(program)));
    }
    Ok((options.circuit(model, console)?, None))
}
