//! Prints decrypted answers as they come, and writes them as NumPy arrays.

use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use npyz::{DType, WriteOptions, WriterBuilder};
use serde_json::{Map, Value, json};
use slotwise_api::Answer;
use slotwise_api::internal::{Ports, Stacked, Stacker};
use slotwise_cli::inputs::write_npy;
use slotwise_cli::{Error, Result};
use slotwise_ir::extension::{Ending, Label, Labels};
use slotwise_ir::file::{Access, Pending};
use slotwise_ir::render::{printable, show_number};
use slotwise_runtime::input::show_dims;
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
        let (endings, as_logits) = (self.ports.endings(), self.options.logits);
        if self.console.json {
            let labels = |index: usize| endings[index].shown_labels(as_logits);
            let values = |index: usize| match labels(index) {
                Some(labels) => {
                    tensors[index].1.iter().map(|&it| json!(labels.of_value(it))).collect()
                }
                None => json!(tensors[index].1),
            };
            let scores = (0..tensors.len()).find(|&index| labels(index).is_none()).unwrap_or(0);
            let mut result = json!({
                "input": name,
                "class": answer.class(),
                "scores": tensors[scores].1,
                "uncertain": answer.is_uncertain(),
            });
            if let Some(label) = answer.label_of(0) {
                result["label"] = json!(label);
            }
            if let Some(doubt) = answer.doubt() {
                result["doubt"] = json!(doubt);
            }
            if tensors.len() > 1 {
                let named =
                    tensors.iter().enumerate().map(|(index, it)| (it.0.into(), values(index)));
                result["outputs"] = named.collect::<Map<_, _>>().into();
            }
            self.results.push(result);
        } else if self.options.prints_text(self.console) && self.printed.is_ok() {
            let line = |(index, (port, values)): (usize, &(&str, &[f64]))| {
                let port = if tensors.len() > 1 { format!(" \"{port}\"") } else { String::new() };
                let text = describe(&endings[index], answer.class_of(index), values, as_logits);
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
        for Stacked { dims, values, labels, .. } in self.stacker.arrays() {
            let mut bytes = Vec::new();
            match labels {
                Some(labels) => write_labels(&mut bytes, &dims, &values, &labels)?,
                None => write_npy(&mut bytes, &dims, &values)?,
            }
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

/// An input without an answer has empty text, or else NaN, which takes an array of floats.
fn write_labels(
    out: &mut dyn Write,
    dims: &[usize],
    values: &[f64],
    labels: &Labels,
) -> Result<()> {
    let shape = Vec::from_iter(dims.iter().map(|&len| len as u64));
    if let Some(longest) = labels.texts.iter().map(|text| text.chars().count()).max() {
        let text = DType::Plain(format!("<U{}", longest.max(1)).parse().expect("a type of text"));
        let mut writer =
            WriteOptions::<str>::new().dtype(text).shape(&shape).writer(out).begin_nd()?;
        for &value in values {
            writer
                .push(&labels.of_value(value).map_or(String::new(), |label| label.to_string()))?;
        }
        return Ok(writer.finish()?);
    } else if values.iter().any(|value| value.is_nan()) {
        return Ok(write_npy(out, dims, values)?);
    }
    let mut writer = WriteOptions::new().default_dtype().shape(&shape).writer(out).begin_nd()?;
    writer.extend(values.iter().map(|&value| value as i64))?;
    Ok(writer.finish()?)
}

fn describe(ending: &Ending, class: Option<usize>, values: &[f64], as_logits: bool) -> String {
    const MOST_LISTED: usize = 16;
    let is_fraction =
        values.iter().all(|value| (0.0..=1.0).contains(value)) && !as_logits && ending.chooses();
    let show = |&value: &f64| match value {
        _ if is_fraction => format!("{value:.4}"),
        _ if value.fract() == 0.0 && value.abs() < 1e9 => value.to_string(),
        _ if (0.1..1e3).contains(&value.abs()) => format!("{value:.3}"),
        _ => show_number(value),
    };
    let listed = |values: &[f64]| values.iter().map(show).collect::<Vec<_>>().join(" ");
    let noun = if as_logits { "logits" } else { "scores" };
    let name = |label: Option<Label>, class: usize| match label {
        Some(Label::Text(text)) => format!("{text:?}"),
        Some(number) => number.to_string(),
        None => class.to_string(),
    };
    let named = |class: usize| name(ending.labels().and_then(|labels| labels.get(class)), class);
    if let Some(labels) = ending.shown_labels(as_logits).filter(|_| values.len() <= MOST_LISTED) {
        let all = Vec::from_iter(values.iter().map(|&it| name(labels.of_value(it), it as usize)));
        return format!("class {}", all.join(", "));
    }
    let logits: usize = ending.shown_dims(true).0.iter().product();
    match class {
        // An ArgMax leaves only the class.
        Some(class) if values == [class as f64] && logits > 1 => format!("class {class}"),
        Some(class) if values.len() <= MOST_LISTED => {
            format!("class {}, {noun} {}", named(class), listed(values))
        }
        Some(class) => {
            let mut ranked: Vec<(usize, &f64)> = values.iter().enumerate().collect();
            ranked.sort_by(|a, b| b.1.total_cmp(a.1));
            let best: Vec<String> = ranked[..5]
                .iter()
                .map(|(class, score)| format!("{}: {}", named(*class), show(score)))
                .collect();
            let (class, count) = (named(class), values.len());
            format!("class {class}, highest of {count} {noun} {}", best.join(", "))
        }
        None if values.len() <= MOST_LISTED => listed(values),
        None => format!(
            "{} values, {} …",
            show_dims(&ending.shown_dims(as_logits).0),
            listed(&values[..8])
        ),
    }
}
