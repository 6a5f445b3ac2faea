//! Tells a file's format by its contents, and finds the model's inputs among its arrays.

use std::path::{Path, PathBuf};

use slotwise_ir::client::Pixels;
use slotwise_runtime::input::{Arrangement, InputShape};
use zip::ZipArchive;

use super::array::{Array, Kind, is_scattered};
use super::store::Store;
use super::{ReadOptions, Values, csv, folder, has_extension, image, json, npy, text};
use crate::{Error, Result};

const SAMPLE_NAMES: &[&str] =
    &["images", "image", "inputs", "input", "instances", "pixels", "features", "data", "x"];
const LABEL_NAMES: &[&str] = &["labels", "label", "targets", "target", "class", "y"];

/// Signatures of formats that people try, with what they are.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"GIF8", "a GIF image"),
    (b"SLOTWISE", "one of Slotwise's own files"),
    (b"RIFF", "a WebP image or a WAV file"),
    (b"II*\0", "a TIFF image"),
    (b"MM\0*", "a TIFF image"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"\x89HDF", "an HDF5 file"),
    (b"PAR1", "a Parquet file"),
    (b"%PDF", "a PDF file"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
    (b"\x80", "a Python pickle"),
    (b"version https://git-lfs", "a Git LFS pointer, which `git lfs pull` replaces with the file"),
];

pub fn names_samples(name: &str) -> bool {
    SAMPLE_NAMES.iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// The samples that one file or record gives to one input.
#[derive(Debug)]
pub struct Piece {
    name: String,
    labels: Option<Vec<usize>>,
    data: Data,
}

#[derive(Debug)]
enum Data {
    ImageFile(PathBuf),
    Image(Store),
    Array { array: Array, arrangement: Arrangement, is_pixels: bool },
}

impl Piece {
    pub fn count(&self) -> usize {
        match &self.data {
            Data::Array { arrangement, .. } => arrangement.count,
            _ => 1,
        }
    }

    pub fn name(&self, index: usize) -> String {
        if self.count() == 1 { self.name.clone() } else { format!("{}[{index}]", self.name) }
    }

    pub fn is_pixels(&self) -> bool {
        !matches!(self.data, Data::Array { is_pixels: false, .. })
    }

    pub fn label(&self, index: usize) -> Option<usize> {
        self.labels.as_ref()?.get(index).copied()
    }

    pub fn sample(&self, index: usize, shape: &InputShape, pixels: &Pixels) -> Result<Vec<f64>> {
        let (mut values, is_pixels) = match &self.data {
            Data::ImageFile(path) => (image::read(Store::open(path)?, shape)?, true),
            Data::Image(store) => (image::read(store.clone(), shape)?, true),
            Data::Array { array, arrangement, is_pixels } => {
                (array.gather(arrangement, index)?, *is_pixels)
            }
        };
        if is_pixels {
            shape.scale(&mut values, pixels).map_err(Error::new)?;
        }
        Ok(values)
    }
}

/// Named arrays. Those of an archive are unpacked only when they are taken.
enum Arrays {
    Parsed(json::Record),
    Archive(ZipArchive<Store>),
}

impl Arrays {
    fn names(&self) -> Vec<String> {
        match self {
            Self::Parsed(record) => record.iter().map(|field| field.0.clone()).collect(),
            Self::Archive(archive) => archive
                .file_names()
                .filter_map(|name| Some(name.strip_suffix(".npy")?.into()))
                .collect(),
        }
    }

    fn take(&mut self, name: &str) -> Result<Array> {
        let missing = format!("it has no array \"{name}\"; it has {}", self.names().join(", "));
        match self {
            Self::Parsed(record) => record
                .iter()
                .find(|field| field.0 == name)
                .map(|field| field.1.clone())
                .ok_or(Error::new(missing)),
            Self::Archive(archive) => {
                let index =
                    archive.index_for_name(&format!("{name}.npy")).ok_or(Error::new(missing))?;
                let mut unpack = || npy::read(Store::spool(archive.by_index(index)?)?);
                unpack().map_err(|error| error.about(format!("array \"{name}\"")))
            }
        }
    }

    /// The name of the labels that go with the samples called `samples`.
    fn labels_for(&self, samples: &str) -> Option<String> {
        let paired =
            [samples.replacen(['x', 'X'], "y", 1), samples.replacen("images", "labels", 1)];
        let wanted = paired.iter().map(String::as_str).chain(LABEL_NAMES.iter().copied());
        let names = self.names();
        wanted
            .filter(|&wanted| wanted != samples)
            .find_map(|wanted| names.iter().find(|name| name.eq_ignore_ascii_case(wanted)).cloned())
    }
}

enum Contents {
    Image(Store),
    Table(Store),
    Records(Vec<Arrays>),
}

fn sniff(store: Store) -> Result<Contents> {
    let formats = "inputs are PNG or JPEG images, .npy or .npz arrays, CSV or JSON";
    let foreign = |what: &str| Error::new(format!("it is {what}")).help(formats);
    let head = store.slice(0, 32)?;
    if image::is_image(&head) {
        return Ok(Contents::Image(store));
    } else if head.starts_with(npy::MAGIC) {
        return Ok(Contents::Records(vec![Arrays::Parsed(vec![(
            String::new(),
            npy::read(store)?,
        )])]));
    } else if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
        let archive = ZipArchive::new(store);
        let archive = Arrays::Archive(
            archive
                .map_err(|error| Error::new(format!("it is a damaged .npz archive ({error})")))?,
        );
        if archive.names().is_empty() {
            return Err(foreign(
                "a workbook, a checkpoint or another zip archive without .npy arrays",
            ));
        }
        return Ok(Contents::Records(vec![archive]));
    } else if let Some((_, what)) = FOREIGN.iter().find(|known| head.starts_with(known.0)) {
        return Err(foreign(what));
    }
    let text = text::utf8(store)?;
    let head = text.slice(0, 4096)?;
    match head.trim_ascii_start() {
        [] if head.len() < 4096 => Err(Error::new("it is empty")),
        _ if head.iter().any(|byte| matches!(byte, 0..=8)) => {
            Err(foreign("in an unknown binary format"))
        }
        _ if json::is_json(&head) => {
            Ok(Contents::Records(json::read(text)?.into_iter().map(Arrays::Parsed).collect()))
        }
        _ => Ok(Contents::Table(text)),
    }
}

/// The class numbers in a file.
pub fn labels(path: &Path) -> Result<Vec<usize>> {
    match sniff(Store::open(path)?)? {
        Contents::Image(_) => Err(Error::new("it is an image, not a list of labels")),
        Contents::Table(text) => csv::read(text, None, None)?.array.labels(),
        Contents::Records(records) => {
            let mut labels = Vec::new();
            for mut arrays in records {
                let name = arrays.labels_for("x").or(arrays.names().pop()).unwrap_or_default();
                labels.extend(arrays.take(&name)?.labels()?);
            }
            Ok(labels)
        }
    }
}

pub struct Reader<'a> {
    pub pixels: &'a Pixels,
    pub options: &'a ReadOptions,
    pub notes: Vec<String>,
}

impl Reader<'_> {
    /// The pieces that a file gives to each of `shapes`.
    pub fn file(
        &mut self,
        path: &Path,
        label: Option<usize>,
        shapes: &[InputShape],
    ) -> Result<Vec<Vec<Piece>>> {
        let name = path.display().to_string();
        // One damaged image among many must not stop the others, so it is opened when it is used.
        if has_extension(path, folder::IMAGES) && path.is_file() && shapes.len() == 1 {
            let labels = label.map(|label| vec![label]);
            return Ok(vec![vec![Piece { name, labels, data: Data::ImageFile(path.into()) }]]);
        }
        self.contents(&name, Store::open(path)?, shapes)
    }

    pub fn contents(
        &mut self,
        name: &str,
        store: Store,
        shapes: &[InputShape],
    ) -> Result<Vec<Vec<Piece>>> {
        let records = match (sniff(store)?, shapes) {
            (Contents::Records(records), _) => records,
            (Contents::Image(store), [_]) => {
                return Ok(vec![vec![Piece {
                    name: name.into(),
                    labels: None,
                    data: Data::Image(store),
                }]]);
            }
            (Contents::Table(text), [shape]) => {
                let table =
                    csv::read(text, Some(shape.values()), self.options.label_column.as_deref())?;
                self.notes.extend(table.notes.iter().map(|note| format!("{name}: {note}")));
                let mut pieces = vec![piece(name.into(), table.array, table.labels, shape)?];
                self.find_pixels(name, &mut pieces, shape)?;
                return Ok(vec![pieces]);
            }
            _ => return Err(several_inputs(shapes)),
        };
        let mut columns: Vec<Vec<Piece>> = shapes.iter().map(|_| Vec::new()).collect();
        let is_list = records.len() > 1;
        for (index, mut arrays) in records.into_iter().enumerate() {
            let name = if is_list { format!("{name}[{index}]") } else { name.into() };
            let pieces = self.record(&name, &mut arrays, shapes);
            let pieces = pieces.map_err(|error| {
                if is_list { error.about(format!("item {index}")) } else { error }
            })?;
            columns.iter_mut().zip(pieces).for_each(|(column, piece)| column.push(piece));
        }
        for (pieces, shape) in columns.iter_mut().zip(shapes) {
            self.find_pixels(name, pieces, shape)?;
        }
        Ok(columns)
    }

    fn record(
        &mut self,
        name: &str,
        arrays: &mut Arrays,
        shapes: &[InputShape],
    ) -> Result<Vec<Piece>> {
        let names = arrays.names();
        let chosen = match shapes {
            [shape] => vec![self.choose(arrays, shape)?],
            _ if shapes.iter().all(|shape| names.contains(&shape.name)) => {
                shapes.iter().map(|shape| shape.name.clone()).collect()
            }
            _ => return Err(several_inputs(shapes)),
        };
        // Labels that are names, or are not classes at all, do not keep the samples from running.
        let labels = arrays.labels_for(&chosen[0]).filter(|labels| !chosen.contains(labels));
        let mut labels = labels.and_then(|labels| {
            let classes = arrays.take(&labels).and_then(|array| array.labels());
            classes
                .inspect_err(|why| {
                    self.notes.push(format!("{name}: left out \"{labels}\": {}", why.message))
                })
                .ok()
        });
        let pieces = chosen.iter().zip(shapes);
        pieces
            .map(|(array, shape)| piece(name.into(), arrays.take(array)?, labels.take(), shape))
            .collect()
    }

    /// The name of the array that holds the samples of a model's only input.
    fn choose(&self, arrays: &mut Arrays, shape: &InputShape) -> Result<String> {
        let mut names = arrays.names();
        if names == [""] {
            return Ok(String::new());
        }
        let known = [shape.name.as_str()].into_iter().chain(SAMPLE_NAMES.iter().copied());
        let mut named =
            known.filter_map(|known| names.iter().find(|name| name.eq_ignore_ascii_case(known)));
        if let Some(name) = self.options.array.as_ref().or(named.next()) {
            return Ok(name.clone());
        }
        let all = names.join(", ");
        if names.len() > 1 {
            names.retain(|name| {
                arrays.take(name).is_ok_and(|array| shape.arrange(&array.dims, false).is_ok())
            });
        }
        match &names[..] {
            [only] => Ok(only.clone()),
            [] if all.is_empty() => Err(Error::new("it holds no array of numbers")),
            _ => Err(Error::new(format!(
                "it is unclear which of its arrays holds the samples: {all}"
            ))
            .help("name one with --array NAME")),
        }
    }

    fn note_pixels(&mut self, name: &str) {
        if *self.pixels != (Pixels { divide: 1.0, ..Pixels::default() }) {
            let what = "took its whole numbers as 8-bit pixels and scaled them";
            self.notes.push(format!("{name}: {what} (--values raw does not)"));
        }
    }

    /// Decides, for a whole file, whether its numbers are pixels.
    fn find_pixels(&mut self, name: &str, pieces: &mut [Piece], shape: &InputShape) -> Result<()> {
        let mut arrays: Vec<(&Array, &mut bool)> = Vec::new();
        for piece in pieces {
            if let Data::Array { array, is_pixels, .. } = &mut piece.data {
                arrays.push((array, is_pixels));
            }
        }
        let Some(element) = arrays.first().map(|first| first.0.element) else { return Ok(()) };
        let decision = match (self.options.values, element.kind, element.size) {
            (Values::Pixels, ..) => true,
            (Values::Auto, Kind::Unsigned, 1) => {
                if !shape.takes_as_pixels(255.0, self.pixels)
                    && !shape.expects_more_than(self.pixels)
                {
                    self.note_pixels(name);
                }
                true
            }
            (Values::Raw, ..) | (_, Kind::Bool | Kind::Float, _) => false,
            _ => {
                let mut largest = Some(0f64);
                for (array, _) in &arrays {
                    largest = largest.zip(array.largest_byte()?).map(|(a, b)| a.max(b));
                }
                let is_pixels =
                    largest.is_some_and(|largest| shape.takes_as_pixels(largest, self.pixels));
                if is_pixels {
                    self.note_pixels(name);
                }
                is_pixels
            }
        };
        arrays.into_iter().for_each(|(_, is_pixels)| *is_pixels = decision);
        Ok(())
    }
}

fn piece(
    name: String,
    mut array: Array,
    labels: Option<Vec<usize>>,
    shape: &InputShape,
) -> Result<Piece> {
    let arrangement = shape.arrange(&array.dims, array.column_major).map_err(Error::new)?;
    if is_scattered(&arrangement) {
        array.store = array.store.in_memory()?;
    }
    if let Some(labels) = labels.as_ref().filter(|labels| labels.len() != arrangement.count) {
        return Err(Error::new(format!(
            "it has {} samples but {} labels",
            arrangement.count,
            labels.len()
        )));
    }
    Ok(Piece { name, labels, data: Data::Array { array, arrangement, is_pixels: false } })
}

fn several_inputs(shapes: &[InputShape]) -> Error {
    let names: Vec<&str> = shapes.iter().map(|shape| shape.name.as_str()).collect();
    Error::new(format!(
        "it does not hold all {} inputs of the model: {}",
        names.len(),
        names.join(", ")
    ))
    .help("pass NAME=FILE for each input, or one .npz or JSON file with arrays of those names")
}
