//! Tells a file's format by its contents.

use std::path::Path;

use zip::ZipArchive;

use super::array::Array;
use super::csv::Csv;
use super::names::{FORMATS, LABEL_ARRAYS};
use super::options::Reading;
use super::store::Store;
use super::{image, json, npy, table, text};
use crate::{Error, Result};

/// Signatures of formats that people try, with what they are.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"GIF8", "a GIF image"),
    (b"SLOTWISE", "one of Slotwise's own files"),
    (b"RIFF", "a WAV or AVI file"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"\x89HDF", "an HDF5 file"),
    (b"PAR1", "a Parquet file"),
    (b"%PDF", "a PDF file"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
    (b"\x80", "a Python pickle"),
    (b"version https://git-lfs", "a Git LFS pointer, which `git lfs pull` replaces with the file"),
];

/// Named arrays. Those of an archive are unpacked only when they are taken.
pub enum Arrays {
    Parsed(json::Record),
    Archive(ZipArchive<Store>),
}

impl Arrays {
    pub fn names(&self) -> Vec<String> {
        match self {
            Self::Parsed(record) => record.iter().map(|field| field.0.clone()).collect(),
            Self::Archive(archive) => archive
                .file_names()
                .filter_map(|name| Some(name.strip_suffix(".npy")?.into()))
                .collect(),
        }
    }

    pub fn take(&mut self, name: &str) -> Result<Array> {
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
    pub fn labels_for(&self, samples: &str) -> Option<String> {
        let paired =
            [samples.replacen(['x', 'X'], "y", 1), samples.replacen("images", "labels", 1)];
        let wanted = paired.iter().map(String::as_str).chain(LABEL_ARRAYS.iter().copied());
        let names = self.names();
        wanted
            .filter(|&wanted| wanted != samples)
            .find_map(|wanted| names.iter().find(|name| name.eq_ignore_ascii_case(wanted)).cloned())
    }
}

pub enum Contents {
    Image(Store),
    Csv(Store),
    /// Made strict.
    Json(Store),
    Arrays(Arrays),
}

/// The arrays of each record in strict JSON.
pub fn records(json: Store) -> Result<Vec<Arrays>> {
    Ok(json::read(json)?.into_iter().map(Arrays::Parsed).collect())
}

pub fn sniff(store: Store) -> Result<Contents> {
    let foreign = |what: &str| Error::new(format!("it is {what}")).help(FORMATS);
    let head = store.slice(0, 32)?;
    if image::format(&head).is_some() {
        return Ok(Contents::Image(store));
    } else if head.starts_with(npy::MAGIC) {
        return Ok(Contents::Arrays(Arrays::Parsed(vec![(String::new(), npy::read(store)?)])));
    } else if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
        let archive = ZipArchive::new(store)
            .map_err(|error| Error::new(format!("it is a damaged .npz archive ({error})")))?;
        if archive.index_for_name("xl/workbook.xml").is_some() {
            return Err(Error::new("it is an Excel workbook").help("save the sheet as CSV"));
        }
        let archive = Arrays::Archive(archive);
        if archive.names().is_empty() {
            return Err(foreign("a checkpoint or another zip archive without .npy arrays"));
        }
        return Ok(Contents::Arrays(archive));
    } else if head.get(4..8) == Some(b"ftyp") && head[0] == 0 {
        return Err(foreign("a HEIC or AVIF image, or a video"));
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
        _ if json::is_json(&head) => Ok(Contents::Json(json::tidy(text)?)),
        _ => Ok(Contents::Csv(text)),
    }
}

/// The class numbers in a file.
pub fn labels(path: &Path) -> Result<Vec<usize>> {
    let records = match sniff(Store::open(path)?)? {
        Contents::Image(_) => return Err(Error::new("it is an image, not a list of labels")),
        Contents::Csv(text) => {
            return table::labels(&Csv::open(text, None, &Reading::default())?.0);
        }
        Contents::Json(text) => records(text)?,
        Contents::Arrays(arrays) => vec![arrays],
    };
    let mut labels = Vec::new();
    for mut arrays in records {
        let name = arrays.labels_for("x").or(arrays.names().pop()).unwrap_or_default();
        labels.extend(arrays.take(&name)?.labels()?);
    }
    Ok(labels)
}
