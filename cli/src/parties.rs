//! The commands of a client and of a server that share only files, or a connection.

pub mod decrypt;
pub mod encrypt;
pub mod evaluate;
pub mod keygen;
pub mod query;
mod requirements;

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use serde_json::Value;
use slotwise_cli::{Error, Result};
use slotwise_ir::file::{Access, Pending};
use slotwise_ir::render::printable;

use crate::console::Console;
use crate::data::keep_apart;

fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Refuses to read two files from standard input.
fn one_from_stdin<'a>(sources: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    if sources.into_iter().filter(|path| is_standard(path)).count() > 1 {
        return Err(
            Error::new("only one file can come from standard input").help("name the others")
        );
    }
    Ok(())
}

/// Starts an output that is none of the `sources`.
fn create<'a>(
    path: &Path,
    access: Access,
    sources: impl IntoIterator<Item = &'a PathBuf>,
    console: &Console,
) -> Result<Pending> {
    if is_standard(path) && (console.json || io::stdout().is_terminal()) {
        let taken = if console.json { "holds the JSON" } else { "is a terminal" };
        return Err(Error::new(format!("standard output {taken}, and cannot take a binary file"))
            .help("name a file to write"));
    }
    keep_apart(path, sources)?;
    Ok(Pending::create(path, access)?)
}

/// Says what was written, unless one of the `outputs` is a pipe, which may be standard output.
fn report(outputs: &[&Path], json: &Value, text: &str, console: &Console) -> Result<()> {
    if !console.json && outputs.iter().any(|path| is_standard(path) || !path.is_file()) {
        return Ok(());
    }
    console.report(json, || printable(text) + "\n")
}
