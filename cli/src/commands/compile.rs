//! `slotwise compile`: from a model to the server's file and the clients'.

use std::path::{Path, PathBuf};

use slotwise_cli::{Error, Result};
use slotwise_ir::file::{Access, Pending};
use slotwise_ir::render::{approximations, printable, show_bytes, summary};

use crate::console::Console;
use crate::flags::Flags;
use crate::model::{ModelOptions, is_ours, show_notes};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An .onnx file
    model: PathBuf,
    /// The circuit; NAME.client is written beside it [default: the model's name, in this folder]
    #[arg(short, long, value_name = "NAME.circuit")]
    output: Option<PathBuf>,
    #[command(flatten)]
    options: ModelOptions,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { model, output, options } = arguments;
    if is_ours(&model) {
        return Err(Error::new(format!("{} is not an ONNX file", model.display())).help(
            "`compile` takes the exported model; `slotwise inspect` describes Slotwise's own files",
        ));
    }
    let output = output.unwrap_or_else(|| {
        Path::new(model.file_name().unwrap_or_default()).with_extension("circuit")
    });
    let client = output.with_extension("client");
    if output == client
        || output == Path::new("-")
        || output.metadata().is_ok_and(|it| !it.is_file())
    {
        return Err(Error::new(format!(
            "the circuit cannot go to {}, with a client file beside it",
            output.display()
        ))
        .help("pass -o NAME.circuit"));
    }
    // Both are opened before the long work.
    let create = |path| -> Result<Pending> {
        options.keep_apart(path, &model)?;
        Ok(Pending::create(path, Access::Shared)?)
    };
    let files = [create(&output)?, create(&client)?];
    let circuit = options.circuit(&model, console)?;
    let sizes = circuit.write_files(files).flags()?;

    show_notes(&circuit, console);
    console.report(&circuit.report(), || {
        let report = &circuit.compiled().circuit.report;
        let sized =
            |path: &Path, bytes| printable(&format!("{} ({})", path.display(), show_bytes(bytes)));
        format!(
            "{}{}wrote {} for the server, and {} for clients\n",
            summary(report),
            approximations(report, 8),
            sized(&output, sizes[0]),
            sized(&client, sizes[1])
        )
    })
}
