//! The files in a folder.

use std::path::{Path, PathBuf};

use super::names::{self, has_extension};
use crate::{Error, Result};

pub const IMAGES: &[&str] =
    &["png", "jpg", "jpeg", "jpe", "jfif", "bmp", "dib", "tif", "tiff", "webp"];
pub const ARRAYS: &[&str] = &["npy", "npz", "csv", "tsv", "json", "jsonl"];
/// What macOS and Windows leave in a folder of images.
const LITTER: &[&str] = &["__MACOSX", "Thumbs.db", "desktop.ini"];

/// `path` itself, or the images under it in natural order, or its arrays if it has no images. An
/// image in a subfolder that is named by a number has that number as its label.
pub fn files(path: &Path, notes: &mut Vec<String>) -> Result<Vec<(PathBuf, Option<usize>)>> {
    if !path.is_dir() {
        return Ok(vec![(path.into(), None)]);
    }
    let mut found = Vec::new();
    walk(path, &mut Vec::new(), &mut found)?;
    let has_images = found.iter().any(|file| has_extension(file, IMAGES));
    let extensions = if has_images { IMAGES } else { ARRAYS };
    let (found, others): (Vec<_>, Vec<_>) =
        found.into_iter().partition(|file| has_extension(file, extensions));
    let within = |file: &PathBuf| file.strip_prefix(path).unwrap_or(file).display().to_string();
    let (folder, count, others) =
        (path.display(), others.len(), names::list(others.iter().map(within)));
    if found.is_empty() {
        let only = if count == 0 { String::new() } else { format!(", only {others}") };
        return Err(
            Error::new(format!("the folder {folder} holds no inputs{only}")).help(names::FORMATS)
        );
    } else if count > 0 {
        let files = if count == 1 { "file" } else { "files" };
        notes.push(format!("{folder}: left out {count} {files} of another kind: {others}"));
    }
    let labelled = |file: PathBuf| {
        let folder = file.parent().filter(|&folder| folder != path).and_then(Path::file_name);
        let label = folder.and_then(|name| name.to_str()?.parse().ok());
        (file, label)
    };
    Ok(found.into_iter().map(labelled).collect())
}

fn walk(folder: &Path, above: &mut Vec<PathBuf>, found: &mut Vec<PathBuf>) -> Result<()> {
    let unreadable = |error| Error::io("read", folder, error);
    let real = folder.canonicalize().map_err(unreadable)?;
    if above.contains(&real) {
        return Ok(());
    }
    let mut entries = Vec::new();
    for entry in folder.read_dir().map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if !name.starts_with('.') && !names::is_among(&name, LITTER) {
            entries.push((natural_key(&name), entry.path()));
        }
    }
    entries.sort();
    above.push(real);
    for (_, path) in entries {
        if path.is_dir() { walk(&path, above, found)? } else { found.push(path) }
    }
    above.pop();
    Ok(())
}

/// Pads each run of digits, so that 2.png sorts before 10.png.
fn natural_key(name: &str) -> Vec<u8> {
    let mut key = Vec::new();
    for run in name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            key.resize(key.len() + 20usize.saturating_sub(run.len()), b'0');
        }
        key.extend(run);
    }
    key
}
