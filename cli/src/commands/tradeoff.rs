//! `slotwise tradeoff`: what each tolerance costs.

use std::io::Write;
use std::path::{Path, PathBuf};

use slotwise_cli::{Error, Result};
use slotwise_ir::file::{Access, Pending};

use crate::console::Console;
use crate::flags::{Flags, flag};
use crate::model::{ModelOptions, percent};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An .onnx file
    model: PathBuf,
    /// The tolerances to plan for, with commas between [default: 0.5,1,2,4,8, and that of --tolerance]
    #[arg(long, value_name = "PERCENT", value_parser = percent, value_delimiter = ',')]
    tolerances: Vec<f64>,
    /// Plot time, keys, memory and error against the tolerance
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    options: ModelOptions,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { model, tolerances, svg, options } = arguments;
    let is_standard = svg.as_deref() == Some(Path::new("-"));
    if is_standard && console.json {
        return Err(Error::new("the plot and the JSON cannot both go to standard output"));
    }
    let create = |path: &PathBuf| -> Result<Pending> {
        options.keep_apart(path, &model)?;
        Ok(Pending::create(path, Access::Shared)?)
    };
    // A name that cannot be written should not have to wait for the compiler.
    svg.iter()
        .filter(|path| !path.exists() || path.is_file())
        .try_for_each(|it| create(it).map(drop))?;
    let model = options.model(&model, console)?;
    let tradeoff = model.tradeoff(&tolerances, &console.control()).flags()?;
    tradeoff.notes(&flag).iter().for_each(|note| console.note(note));
    if let Some(path) = &svg {
        let mut file = create(path)?;
        file.write_all(tradeoff.svg().as_bytes())?;
        file.commit()?;
        if is_standard {
            return Ok(());
        }
        console.note(format!("wrote {}", path.display()));
    }
    console.report(&tradeoff.json(&flag), || tradeoff.to_string())
}
