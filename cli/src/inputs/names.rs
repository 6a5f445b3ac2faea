//! The names that people give to files, arrays, columns and rows.

use std::ffi::OsStr;
use std::path::Path;

/// The help for a file of any other format.
pub const FORMATS: &str =
    "inputs are PNG, JPEG, BMP, TIFF or WebP images, .npy or .npz arrays, CSV or JSON";

/// Arrays of samples, in order of preference.
pub const SAMPLE_ARRAYS: &[&str] =
    &["images", "image", "inputs", "input", "instances", "pixels", "features", "data", "x"];
/// Arrays of labels, in order of preference.
pub const LABEL_ARRAYS: &[&str] = &["labels", "label", "targets", "target", "class", "y"];

/// Columns that hold labels wherever they stand.
pub const LABELS: &[&str] = &["label", "labels", "class", "target"];
/// Columns that hold labels in a table with a column too many.
pub const LIKELY_LABELS: &[&str] = &[
    "digit",
    "species",
    "variety",
    "outcome",
    "diagnosis",
    "survived",
    "targets",
    "class_id",
    "class_label",
];
/// Columns that are features as often as labels.
pub const POSSIBLE_LABELS: &[&str] = &["y", "category", "quality"];

/// Columns that tell rows apart.
pub const IDENTIFIERS: &[&str] =
    &["id", "index", "imageid", "image_id", "#", "file", "filename", "name"];
/// Columns that tell rows apart if they count them.
pub const COUNTERS: &[&str] = &["row", "no", "no.", "nr", "nr.", "idx", "sample", "rownames"];

/// What stands in a cell whose value is not known.
pub const MISSING: &[&str] = &[
    "", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "#nv", "k.a.", "nat", "null", "none", "nil",
    "\\n", "missing", "unknown", "?", "-", "--", "---", "–", "—", ".",
];
/// What a spreadsheet calls a row of sums.
pub const SUMS: &[&str] = &[
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "ergebnis",
    "somme",
    "totale",
    "totaal",
];
/// What a spreadsheet calls a row of means.
pub const MEANS: &[&str] = &["average", "mean", "avg", "mittelwert", "moyenne", "promedio"];

pub fn is_among(name: &str, known: &[&str]) -> bool {
    known.iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// Whether a column has no name, or the one that pandas gives to such a column.
pub fn is_unnamed(name: &str) -> bool {
    name.is_empty() || name.starts_with("Unnamed: 0")
}

pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    is_among(path.extension().and_then(OsStr::to_str).unwrap_or_default(), extensions)
}

/// The first few of `names`, for a message.
pub fn list<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    const MOST: usize = 8;
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(MOST).map(|name| short(name.as_ref())).collect();
    shown.join(", ") + if names.next().is_some() { ", …" } else { "" }
}

/// The start of a text of any length, for a message.
pub fn short(text: &str) -> String {
    const MOST: usize = 60;
    match text.char_indices().nth(MOST) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}
