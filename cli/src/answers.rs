//! Prints decrypted answers as they come, and writes them as NumPy arrays.

use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};
use slotwise_api::Answer;
use slotwise_api::internal::{Ports, Stacked, Stacker};
use slotwise_cli::inputs::write_npy;
use slotwise_cli::{Error, Result};
use slotwise_ir::client::Output;
use slotwise_ir::file::{Access, Pending};
use slotwise_ir::render::{printable, show_number};
use slotwise_runtime::input::show_dims;
use slotwise_runtime::output_dims;
use zip::write::SimpleFileOptions;

use crate::console::Console;

#[derive(Clone, Debug, clap::Args)]
pub struct OutputOptions {
    /// Write what the model would output, one row per input; a name in .npz holds every output
    #[arg(short, long, value_name = "OUT.npy")]
    pub output: Option<PathBuf>,
    /// Stop before a final Softmax, LogSoftmax, Sigmoid or ArgMax
    #[arg(long)]
    pub logits: bool,
}

/// The answers to a command's inputs, in order.
pub struct Answers<'a> {
    ports: &'a Ports,
    options: &'a OutputOptions,
    console: &'a Console,
    /// One archive, or one array for each output.
    files: Vec<Pending>,
    /// It takes answers only where there are files.
    stacker: Stacker,
    results: Vec<Value>,
    count: usize,
    failed: usize,
    first_failure: Option<Error>,
    printed: Result<()>,
}

impl OutputOptions {
    fn is_standard(&self) -> bool {
        self.output.as_deref() == Some(Path::new("-"))
    }

    fn is_archive(&self) -> bool {
        self.output
            .as_deref()
            .and_then(Path::extension)
            .is_some_and(|it| it.eq_ignore_ascii_case("npz"))
    }

    /// Whether standard output is free for text.
    pub fn prints_text(&self, console: &Console) -> bool {
        !console.json && !self.is_standard()
    }
}

impl<'a> Answers<'a> {
    /// Fails at once where the files could not be written.
    pub fn new(ports: &'a Ports, options: &'a OutputOptions, console: &'a Console) -> Result<Self> {
        let stacker = Stacker::new(ports, options.logits);
        let names = stacker.names();
        if options.is_standard() && (console.json || names.len() > 1) {
            return Err(Error::new("standard output has room for one array and nothing else")
                .help("give -o a file"));
        }
        let mut files = Vec::new();
        if let Some(path) = &options.output {
            files.push(Pending::create(path, Access::Shared)?);
            for (index, name) in names.iter().enumerate().skip(1).filter(|_| !options.is_archive())
            {
                let path = path.with_extension(format!("{index}.npy"));
                console.note(format!("the output \"{name}\" goes to {}", path.display()));
                files.push(Pending::create(path, Access::Shared)?);
            }
        }
        Ok(Self {
            ports,
            options,
            console,
            files,
            stacker,
            results: Vec::new(),
            count: 0,
            failed: 0,
            first_failure: None,
            printed: Ok(()),
        })
    }

    /// Takes the next input's answer, or the reason why it has none.
    pub fn push(&mut self, name: String, answer: Result<Answer>) {
        self.count += 1;
        if let Some(error) = self.first_failure.as_ref().filter(|_| self.count == 2) {
            self.console.error(error);
        }
        match &answer {
            Ok(answer) => self.show(name, answer),
            Err(error) => self.show_failure(name, error.clone()),
        }
        if !self.files.is_empty() {
            self.stacker.push(answer.ok());
        }
    }

    fn show(&mut self, name: String, answer: &Answer) {
        let tensors = if self.options.logits { answer.logits() } else { answer.outputs() };
        if self.console.json {
            let mut result = json!({
                "input": name,
                "class": answer.class(),
                "scores": tensors[0].1,
                "uncertain": answer.is_uncertain(),
            });
            if let Some(doubt) = answer.doubt() {
                result["doubt"] = json!(doubt);
            }
            if tensors.len() > 1 {
                let named = tensors.iter().map(|&(name, values)| (name.into(), json!(values)));
                result["outputs"] = named.collect::<Map<_, _>>().into();
            }
            self.results.push(result);
        } else if self.options.prints_text(self.console) && self.printed.is_ok() {
            let line = |(index, (port, values)): (usize, &(&str, &[f64]))| {
                let port = if tensors.len() > 1 { format!(" \"{port}\"") } else { String::new() };
                let output = &self.ports.spec().outputs[index];
                let text = describe(output, answer.class_of(index), values, self.options.logits);
                let mark = answer.doubt().map(|doubt| format!(" (uncertain: {doubt})"));
                let mark = mark.unwrap_or_default();
                printable(&format!("{name}{port}: {text}{mark}")) + "\n"
            };
            let lines: String = tensors.iter().enumerate().map(line).collect();
            self.printed = self.console.print(lines);
        }
    }

    fn show_failure(&mut self, name: String, error: Error) {
        self.failed += 1;
        if self.console.json {
            self.results.push(json!({ "input": name, "error": error.message, "help": error.help }));
        }
        let mut error = error.about(name);
        // The same advice is given once.
        match &self.first_failure {
            Some(first) if first.help == error.help => error.help = None,
            Some(_) => {}
            None => self.first_failure = Some(error.clone()),
        }
        // If the first input is the only one, its error ends the command.
        if self.count > 1 {
            self.console.error(&error);
        }
    }

    /// Writes the files and the JSON, to which the fields of `extra` are added. Fails if any input did.
    pub fn finish(mut self, extra: Value) -> Result<()> {
        self.write_files()?;
        self.printed?;
        if self.console.json {
            let mut object = Map::from_iter([
                ("results".into(), self.results.into()),
                ("failed".into(), self.failed.into()),
            ]);
            object.extend(extra.as_object().cloned().unwrap_or_default());
            self.console.print_json(&object)?;
        }
        let rows = if self.options.output.is_some() { "; their rows are NaN" } else { "" };
        match (self.first_failure, self.failed, self.count) {
            (None, ..) => Ok(()),
            (Some(only), _, 1) => Err(only),
            (_, failed, count) => {
                Err(Error::new(format!("{failed} of {count} inputs failed{rows}")))
            }
        }
    }

    fn write_files(&mut self) -> Result<()> {
        if self.files.is_empty() {
            return Ok(());
        }
        let mut contents = Vec::new();
        for Stacked { dims, values, .. } in self.stacker.arrays() {
            let mut bytes = Vec::new();
            write_npy(&mut bytes, &dims, &values)?;
            contents.push(bytes);
        }
        if self.options.is_archive() {
            let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
            for (name, bytes) in self.stacker.names().iter().zip(&contents) {
                // A name must not become a path where the archive is unpacked.
                let name = printable(name).replace(['/', '\\'], "_");
                let stored =
                    SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
                archive
                    .start_file(format!("{name}.npy"), stored.large_file(bytes.len() >= 1 << 31))?;
                archive.write_all(bytes)?;
            }
            contents = vec![archive.finish()?.into_inner()];
        }
        for (mut file, bytes) in self.files.drain(..).zip(contents) {
            file.write_all(&bytes).map_err(|error| {
                Error::from(error).about(format!("cannot write {}", file.name()))
            })?;
            file.commit()?;
        }
        Ok(())
    }
}

fn describe(output: &Output, class: Option<usize>, values: &[f64], as_logits: bool) -> String {
    const MOST_LISTED: usize = 16;
    let is_fraction = values.iter().all(|value| (0.0..=1.0).contains(value))
        && !as_logits
        && !output.tail.is_empty();
    let show = |&value: &f64| match value {
        _ if is_fraction => format!("{value:.4}"),
        _ if value.fract() == 0.0 && value.abs() < 1e9 => value.to_string(),
        _ if (0.1..1e3).contains(&value.abs()) => format!("{value:.3}"),
        _ => show_number(value),
    };
    let listed = |values: &[f64]| values.iter().map(show).collect::<Vec<_>>().join(" ");
    let noun = if as_logits { "logits" } else { "scores" };
    let logits: usize = output.dims.iter().product();
    match class {
        // An ArgMax leaves only the class.
        Some(class) if values == [class as f64] && logits > 1 => format!("class {class}"),
        Some(class) if values.len() <= MOST_LISTED => {
            format!("class {class}, {noun} {}", listed(values))
        }
        Some(class) => {
            let mut ranked: Vec<(usize, &f64)> = values.iter().enumerate().collect();
            ranked.sort_by(|a, b| b.1.total_cmp(a.1));
            let best: Vec<String> = ranked[..5]
                .iter()
                .map(|(class, score)| format!("{class}: {}", show(score)))
                .collect();
            format!("class {class}, highest of {} {noun} {}", values.len(), best.join(", "))
        }
        None if values.len() <= MOST_LISTED => listed(values),
        None => format!(
            "{} values, {} …",
            show_dims(&output_dims(output, as_logits).0),
            listed(&values[..8])
        ),
    }
}
