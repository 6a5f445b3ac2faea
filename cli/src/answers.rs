//! Prints decrypted answers as they come, and writes them as NumPy arrays.

use std::fmt::Display;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};
use slotwise_cli::inputs::write_npy;
use slotwise_cli::{Error, Result};
use slotwise_ir::client::{ClientSpec, Output};
use slotwise_ir::file::{Access, Pending};
use slotwise_ir::graph::Tail;
use slotwise_ir::render::{printable, show_number};
use slotwise_runtime::input::show_dims;
use slotwise_runtime::{Logits, class, output_dims, outputs, stack};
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
    spec: &'a ClientSpec,
    options: &'a OutputOptions,
    console: &'a Console,
    /// One archive, or one array for each output.
    files: Vec<Pending>,
    /// For each output, each input's values. Kept only for the files.
    rows: Vec<Vec<Option<Vec<f64>>>>,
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
    pub fn new(
        spec: &'a ClientSpec,
        options: &'a OutputOptions,
        console: &'a Console,
    ) -> Result<Self> {
        if options.is_standard() && (console.json || spec.outputs.len() > 1) {
            return Err(Error::new("standard output has room for one array and nothing else")
                .help("give -o a file"));
        }
        let mut files = Vec::new();
        if let Some(path) = &options.output {
            files.push(Pending::create(path, Access::Shared)?);
            for (index, output) in
                spec.outputs.iter().enumerate().skip(1).filter(|_| !options.is_archive())
            {
                let path = path.with_extension(format!("{index}.npy"));
                console.note(format!("the output \"{}\" goes to {}", output.name, path.display()));
                files.push(Pending::create(path, Access::Shared)?);
            }
        }
        let rows = vec![Vec::new(); if files.is_empty() { 0 } else { spec.outputs.len() }];
        Ok(Self {
            spec,
            options,
            console,
            files,
            rows,
            results: Vec::new(),
            count: 0,
            failed: 0,
            first_failure: None,
            printed: Ok(()),
        })
    }

    /// Takes the next input's logits, or the reason why it has none.
    pub fn push(&mut self, name: String, answer: Result<Logits, impl Display>) {
        self.count += 1;
        if let Some(error) = self.first_failure.as_ref().filter(|_| self.count == 2) {
            self.console.error(error);
        }
        let logits = match answer {
            Ok(logits) => logits,
            Err(error) => return self.push_failure(name, Error::parse(&error.to_string())),
        };
        let values = if self.options.logits { logits.clone() } else { outputs(self.spec, &logits) };
        let ports = self.spec.outputs.iter().zip(&logits).zip(&values);
        if self.console.json {
            let mut result = json!({ "input": name, "class": class_of(&self.spec.outputs[0], &logits[0]), "scores": values[0] });
            if values.len() > 1 {
                let named = ports.map(|((output, _), values)| (output.name.clone(), json!(values)));
                result["outputs"] = named.collect::<Map<_, _>>().into();
            }
            self.results.push(result);
        } else if self.options.prints_text(self.console) && self.printed.is_ok() {
            let line = |((output, logits), shown): ((&Output, &Vec<f64>), &Vec<f64>)| {
                let port =
                    if values.len() > 1 { format!(" \"{}\"", output.name) } else { String::new() };
                let text = describe(output, logits, shown, self.options.logits);
                printable(&format!("{name}{port}: {text}")) + "\n"
            };
            self.printed = self.console.print(ports.map(line).collect::<String>());
        }
        self.rows.iter_mut().zip(values).for_each(|(rows, values)| rows.push(Some(values)));
    }

    fn push_failure(&mut self, name: String, error: Error) {
        self.failed += 1;
        self.rows.iter_mut().for_each(|rows| rows.push(None));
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
        let mut contents = Vec::new();
        for (output, rows) in self.spec.outputs.iter().zip(&self.rows) {
            let ((values, dims), mut bytes) =
                (stack(output, self.options.logits, rows), Vec::new());
            write_npy(&mut bytes, &dims, &values)?;
            contents.push(bytes);
        }
        if self.options.is_archive() {
            let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
            for (output, bytes) in self.spec.outputs.iter().zip(&contents) {
                // A name must not become a path where the archive is unpacked.
                let name = printable(&output.name).replace(['/', '\\'], "_");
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

/// The class, where the logits are a list of scores or one probability's.
fn class_of(output: &Output, logits: &[f64]) -> Option<usize> {
    let is_list = output.dims.iter().filter(|&&len| len > 1).count() == 1;
    (is_list || logits.len() == 1 && output.tail.contains(&Tail::Sigmoid)).then(|| class(logits))
}

fn describe(output: &Output, logits: &[f64], values: &[f64], as_logits: bool) -> String {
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
    match class_of(output, logits) {
        // An ArgMax leaves only the class.
        Some(class) if values == [class as f64] && logits.len() > 1 => format!("class {class}"),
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
