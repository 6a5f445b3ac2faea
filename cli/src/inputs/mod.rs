//! Reads users' files as a model's samples: images, folders, NumPy arrays, CSV and JSON.
//!
//! Opening finds the samples and checks their shape. Values are converted when a sample is asked
//! for, so memory follows the batch and not the data set.

mod array;
mod contents;
mod csv;
mod element;
mod folder;
mod image;
mod json;
mod names;
mod npy;
mod number;
mod options;
mod piece;
mod pixels;
mod source;
mod store;
mod table;
#[cfg(test)]
mod tests;
mod text;

use std::path::{Path, PathBuf};

pub use npy::write_npy;
pub use options::{Decimal, Orient, ReadOptions, Reading, Values};
use piece::Piece;
use slotwise_ir::client::Pixels;
use slotwise_runtime::Samples;
use slotwise_runtime::input::InputShape;
use source::Reader;

use crate::{Error, Result};

/// The samples in some files: at least one.
#[derive(Debug)]
pub struct Dataset {
    shapes: Vec<InputShape>,
    pixels: Pixels,
    /// For each input of the model, its pieces, each with the index of its first sample.
    columns: Vec<Vec<(usize, Piece)>>,
    len: usize,
    labels: Option<Vec<usize>>,
    notes: Vec<String>,
}

impl Dataset {
    /// Finds the samples in `paths`. `-` is standard input, and `NAME=FILE` feeds one input of a
    /// model that has several.
    pub fn open(
        paths: &[PathBuf],
        shapes: Vec<InputShape>,
        pixels: &Pixels,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::open_with(paths, shapes, pixels, &options.clone().into())
    }

    /// As [`Self::open`], with every choice of how to read.
    pub fn open_with(
        paths: &[PathBuf],
        shapes: Vec<InputShape>,
        pixels: &Pixels,
        reading: &Reading,
    ) -> Result<Self> {
        let mut shapes = resized(shapes, reading);
        let mut reader = Reader { pixels, reading, notes: Vec::new(), names: Vec::new() };
        let mut columns: Vec<Vec<Piece>> = shapes.iter().map(|_| Vec::new()).collect();
        for path in paths {
            let (inputs, path) = match named_input(path, &shapes) {
                Some((input, path)) => (input..input + 1, path),
                None => (0..shapes.len(), path.as_path()),
            };
            check_name(path, &shapes)?;
            for (file, label) in folder::files(path, &mut reader.notes)? {
                let pieces = reader.file(&file, label, &shapes[inputs.clone()]);
                let pieces = pieces.map_err(|error| error.about(file.display()))?;
                columns[inputs.clone()]
                    .iter_mut()
                    .zip(pieces)
                    .for_each(|(all, new)| all.extend(new));
                // Later tables may have the same columns in another order.
                if let [only] = &mut shapes[..]
                    && only.columns().is_empty()
                {
                    *only = only.clone().with_columns(&reader.names);
                }
            }
        }
        Self::new(shapes, columns, reader)
    }

    /// Finds the samples in the contents of one file.
    pub fn from_bytes(
        bytes: &[u8],
        shapes: Vec<InputShape>,
        pixels: &Pixels,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::from_bytes_with(bytes, shapes, pixels, &options.clone().into())
    }

    /// As [`Self::from_bytes`], with every choice of how to read.
    pub fn from_bytes_with(
        bytes: &[u8],
        shapes: Vec<InputShape>,
        pixels: &Pixels,
        reading: &Reading,
    ) -> Result<Self> {
        let shapes = resized(shapes, reading);
        let mut reader = Reader { pixels, reading, notes: Vec::new(), names: Vec::new() };
        let columns = reader.contents("input", store::Store::spool(bytes)?, &shapes)?;
        Self::new(shapes, columns, reader)
    }

    fn new(shapes: Vec<InputShape>, columns: Vec<Vec<Piece>>, mut reader: Reader) -> Result<Self> {
        let counts: Vec<usize> = columns.iter().map(|c| c.iter().map(Piece::count).sum()).collect();
        let len = counts.first().copied().unwrap_or(0);
        if let Some(other) = counts.iter().position(|&count| count != len) {
            return Err(Error::new(format!(
                "the model's input \"{}\" was given {len} samples, but \"{}\" was given {}",
                shapes[0].name, shapes[other].name, counts[other]
            ))
            .help("give each input as NAME=FILE, with the same number of samples"));
        }
        if len == 0 {
            return Err(Error::new("the inputs hold no samples"));
        }
        for (shape, pieces) in shapes.iter().zip(&columns) {
            // A model that scales its own input would give a confident answer about a black image.
            let range = shape.range.filter(|_| shape.expects_more_than(reader.pixels));
            if let Some((low, high)) = range.filter(|_| pieces.iter().any(Piece::is_pixels)) {
                let (low, high, divide) = (low as f32, high as f32, reader.pixels.divide);
                reader.notes.insert(0, format!(
                    "pixels are divided by {divide}, though \"{}\" is compiled for {low} to {high}; \
                     if the model scales them itself, compile with --divide 1",
                    shape.name
                ));
            }
        }
        let number = |pieces: Vec<Piece>| {
            let mut next = 0;
            let start = |piece: Piece| {
                next += piece.count();
                (next - piece.count(), piece)
            };
            pieces.into_iter().map(start).collect()
        };
        let columns = columns.into_iter().map(number).collect();
        Ok(Self {
            shapes,
            pixels: reader.pixels.clone(),
            columns,
            len,
            labels: None,
            notes: reader.notes,
        })
    }

    /// How files that could be read in more than one way were read.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The name of each value of a model's only input, if a table's header or the model gave them.
    #[doc(hidden)]
    pub fn columns(&self) -> &[String] {
        self.shapes[0].columns()
    }

    /// Whether any of an input's samples are scaled as pixels.
    #[doc(hidden)]
    pub fn is_pixels(&self, input: usize) -> bool {
        self.columns[input].iter().any(|piece| piece.1.is_pixels())
    }

    fn find(&self, input: usize, index: usize) -> (&Piece, usize) {
        let pieces = &self.columns[input];
        let (start, piece) = &pieces[pieces.partition_point(|piece| piece.0 <= index) - 1];
        (piece, index - start)
    }

    /// A sample's file, and its position where the file holds several.
    pub fn name(&self, index: usize) -> String {
        let (piece, within) = self.find(0, index);
        piece.name(within)
    }

    /// Keeps only the first `count` samples, and at least one.
    pub fn truncate(&mut self, count: usize) {
        self.len = count.clamp(1, self.len);
    }

    /// Takes the classes from a file of their own.
    pub fn read_labels(&mut self, path: &Path) -> Result<()> {
        let labels = contents::labels(path).map_err(|error| error.about(path.display()))?;
        if labels.len() != self.len {
            let (found, samples) = (labels.len(), self.len);
            let has_header = found == samples + 1 && labels[0] == 0;
            return Err(Error {
                message: format!("{}: it has {found} labels for {samples} samples", path.display()),
                help: has_header
                    .then(|| "if its first line, 0, is a header, change it to label".into()),
            });
        }
        self.labels = Some(labels);
        Ok(())
    }
}

impl Samples for Dataset {
    fn count(&self) -> usize {
        self.len
    }

    fn label(&self, index: usize) -> Option<usize> {
        if let Some(labels) = &self.labels {
            return Some(labels[index]);
        }
        (0..self.columns.len()).find_map(|input| {
            let (piece, within) = self.find(input, index);
            piece.label(within)
        })
    }

    fn sample(&self, index: usize) -> Result<Vec<Vec<f64>>, String> {
        let read = |(input, shape): (usize, &InputShape)| {
            let (piece, within) = self.find(input, index);
            piece.sample(within, shape, &self.pixels).map_err(|error| error.to_string())
        };
        self.shapes.iter().enumerate().map(read).collect()
    }
}

/// The file that an argument names, which may be of the form `NAME=FILE`.
pub fn file_of<'a>(argument: &'a Path, shapes: &[InputShape]) -> &'a Path {
    named_input(argument, shapes).map_or(argument, |named| named.1)
}

fn named_input<'a>(argument: &'a Path, shapes: &[InputShape]) -> Option<(usize, &'a Path)> {
    let text = argument.to_str().filter(|_| !argument.exists())?;
    shapes.iter().enumerate().find_map(|(input, shape)| {
        Some((input, Path::new(text.strip_prefix(&shape.name)?.strip_prefix('=')?)))
    })
}

/// Refuses `NAME=FILE` where the file is there, but the model has no such input.
#[doc(hidden)]
pub fn check_name(argument: &Path, shapes: &[InputShape]) -> Result<()> {
    match argument.to_str().filter(|_| !argument.exists()).and_then(|text| text.split_once('=')) {
        Some((name, file)) if Path::new(file).exists() => {
            let names = names::list(shapes.iter().map(|shape| &shape.name));
            Err(Error::new(format!("the model has no input \"{name}\"; it has {names}")))
        }
        _ => Ok(()),
    }
}

/// Whether `path` is named as inputs are.
#[doc(hidden)]
pub fn is_named_as_input(path: &Path) -> bool {
    names::has_extension(path, folder::IMAGES) || names::has_extension(path, folder::ARRAYS)
}

fn resized(shapes: Vec<InputShape>, reading: &Reading) -> Vec<InputShape> {
    shapes.into_iter().map(|shape| shape.with_resize(reading.resize)).collect()
}
