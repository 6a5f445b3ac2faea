//! `slotwise compile`: from a model to the server's file and the clients'.

use std::path::{Path, PathBuf};

use slotwise_cli::{Error, Result};
use slotwise_ir::file::{Access, Pending};
use slotwise_ir::render::{approximations_for, fidelity, printable, show_bytes, summary};

use crate::console::Console;
use crate::flags::Flags;
use crate::model::{ModelOptions, show_notes};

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
    let create = |path| -> Result<Pending> {
        options.keep_apart(path, &model)?;
        Ok(Pending::create(path, Access::Shared)?)
    };
    let create_both = || Ok::<_, Error>([create(&output)?, create(&client)?]);
    let model = options.model(&model, console)?;
    // A bad name fails before the long work, but no file stays open through it: on some file
    // systems Ctrl-C would leave one behind.
    drop(create_both()?);
    let circuit = model.compile(&console.control()).flags()?;
    let sizes = circuit.write_files(create_both()?).flags()?;

    show_notes(&circuit, console);
    console.report(&circuit.report(), || {
        let report = &circuit.timed_here().circuit.report;
        let findings = &circuit.compiled().findings;
        let sized =
            |path: &Path, bytes| printable(&format!("{} ({})", path.display(), show_bytes(bytes)));
        format!(
            "{}{}{}wrote {} for the server, and {} for clients\n",
            summary(report),
            approximations_for(report, findings.fidelity.as_ref(), 8),
            fidelity(findings),
            sized(&output, sizes[0]),
            sized(&client, sizes[1])
        )
    })
}
