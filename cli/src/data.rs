//! Opens the files that a command was given, and keeps it from writing over them.

use std::path::{Path, PathBuf};

use slotwise_api::internal::InputPorts;
use slotwise_cli::inputs::{Dataset, Reading, Values};
use slotwise_cli::{Error, Result};

use crate::console::Console;
use crate::flags::Flags;

/// The samples in `paths`, as a model or a circuit takes them.
pub fn open(
    paths: &[PathBuf],
    ports: &InputPorts,
    read: &Reading,
    console: &Console,
) -> Result<Dataset> {
    const MOST_NOTES: usize = 6;
    let data = Dataset::open_with(paths, ports.shapes.clone(), &ports.pixels, read)?;
    if read.options.values != Values::Pixels {
        let mut pixels = (0..ports.shapes.len()).filter(|&input| data.is_pixels(input));
        pixels.try_for_each(|input| ports.admit_pixels(input)).flags().map_err(|error| {
            error.help(
                "if the model scales pixels itself, compile with --divide 1; if not, pass --values pixels",
            )
        })?;
    }
    data.notes().iter().take(MOST_NOTES).for_each(|note| console.note(note));
    if data.notes().len() > MOST_NOTES {
        console.note(format!("and {} more like these", data.notes().len() - MOST_NOTES));
    }
    Ok(data)
}

/// Refuses an `output` that is one of the `sources`, which may be of the form `NAME=FILE`.
pub fn keep_apart<'a>(output: &Path, sources: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let Some(target) = output.canonicalize().ok().filter(|target| target.is_file()) else {
        return Ok(());
    };
    let is_target = |path: &Path| path.canonicalize().is_ok_and(|path| path == target);
    let is_source = |source: &PathBuf| {
        let named = source.to_str().and_then(|text| text.split_once('='));
        is_target(source) || named.is_some_and(|(_, file)| is_target(Path::new(file)))
    };
    if sources.into_iter().any(is_source) {
        return Err(Error::new(format!(
            "{} is read by this command, and would be lost",
            output.display()
        ))
        .help("choose another name for the output"));
    }
    Ok(())
}
