//! Names and quantities as people read them.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// `text` with escapes in place of whatever could steer a terminal or reorder a line.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\u{61c}'
            | '\u{200e}'
            | '\u{200f}'
            | '\u{2028}'..='\u{202e}'
            | '\u{2066}'..='\u{2069}'
            | '\u{fffe}'
            | '\u{ffff}' => {
                safe.extend(character.escape_unicode());
            }
            _ if character.is_control() => safe.extend(character.escape_debug()),
            _ => safe.push(character),
        }
    }
    safe
}

/// `text` as the content of an HTML or SVG element or attribute.
pub(super) fn markup(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities
        .iter()
        .fold(printable(text), |text, (character, entity)| text.replace(*character, entity))
}

/// The start of printable `text`, in at most `columns`.
pub(super) fn head(text: &str, columns: usize) -> String {
    let text = printable(text);
    if text.width() <= columns {
        text
    } else {
        fitting(text.chars(), columns).chain(['…']).collect()
    }
}

/// The end of printable `text`, in at most `columns`: exporters start every name alike.
pub(super) fn tail(text: &str, columns: usize) -> String {
    let text = printable(text);
    if text.width() <= columns {
        return text;
    }
    let kept: Vec<char> = fitting(text.chars().rev(), columns).chain(['…']).collect();
    kept.into_iter().rev().collect()
}

/// As many characters as leave one of `columns` free.
fn fitting(characters: impl Iterator<Item = char>, columns: usize) -> impl Iterator<Item = char> {
    characters.scan(0, move |used, character| {
        *used += character.width().unwrap_or(0);
        (*used < columns).then_some(character)
    })
}

/// A number to three significant digits: `0.0123`, `45.6`, `7890`, `1.23e-7`.
pub fn show_number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        magnitude @ 1e-3..1e6 => {
            let decimals = (2.0 - (magnitude * 1.0005).log10().floor()).max(0.0) as usize;
            format!("{value:.decimals$}")
        }
        _ => format!("{value:.2e}"),
    }
}

/// A size in decimal units: `512 B`, `18.3 MB`.
pub fn show_bytes(bytes: u64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    match units.into_iter().find(|unit| bytes as f64 >= unit.0) {
        Some((size, unit)) => format!("{} {unit}", show_number(bytes as f64 / size)),
        None => format!("{bytes} B"),
    }
}

/// A duration that is given in milliseconds: `0.42 ms`, `3.10 s`, `12.5 min`.
pub fn show_ms(ms: f64) -> String {
    match ms {
        ..1.0 => format!("{ms:.2} ms"),
        ..1e3 => format!("{} ms", show_number(ms)),
        ..120e3 => format!("{} s", show_number(ms / 1e3)),
        ..7200e3 => format!("{} min", show_number(ms / 60e3)),
        _ => format!("{} h", show_number(ms / 3600e3)),
    }
}

/// A count and its noun, whose plural takes an s: `1 rotation`, `22 rotations`.
pub fn show_count(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
