//! Splits text into rows of cells, and finds the separator that does it best.

use std::io::{self, BufRead, BufReader};

use csv::{ByteRecord, ReaderBuilder};

use crate::Result;
use crate::inputs::store::Store;
use crate::inputs::table::{Cell, Row};

/// In order of preference: a comma beside any of the first three is a decimal mark.
const SEPARATORS: [u8; 5] = *b";\t|, ";
/// How many rows show what a table is like, with its title and header.
const MOST_SHOWN: usize = 50;
/// Fewer rows do, once they have this many numbers.
const ENOUGH_NUMBERS: usize = 4096;

/// What a line is.
pub enum Line {
    Row(Row),
    /// Separators with nothing between them.
    Hollow(usize),
    Comment(usize),
}

/// Visits the lines that are not blank, for as long as `visit` says so.
pub fn scan(
    text: &Store,
    separator: u8,
    mut visit: impl FnMut(Line) -> Result<bool>,
) -> Result<()> {
    let mut reader =
        ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(
            Newlines { text: BufReader::new(text.clone()), after_return: false, ended: false },
        );
    let mut record = ByteRecord::new();
    while reader.read_byte_record(&mut record)? {
        let mut cells: Vec<Cell> =
            record.iter().map(|bytes| Cell::new(&String::from_utf8_lossy(bytes))).collect();
        if separator == b' ' {
            cells.retain(|cell| !cell.text.is_empty());
        }
        let row = Row::new(reader.position().line() as usize - 1, cells);
        let line = match row.cells.first() {
            // pandas writes "" for a missing value in a table of one column.
            None if row.written > 1 || record.as_slice().is_empty() => Line::Hollow(row.line),
            None => continue,
            Some(first) if first.text.starts_with("```") => continue,
            Some(first) if row.line == 1 && first.text.starts_with("sep=") => continue,
            Some(_) if is_comment(&row, separator) => Line::Comment(row.line),
            Some(_) => Line::Row(row),
        };
        if !visit(line)? {
            break;
        }
    }
    Ok(())
}

/// A header, a name such as `#12` and a spreadsheet's error can start like a comment.
fn is_comment(row: &Row, separator: u8) -> bool {
    let first = row.cell(0);
    let is_name = match first.text == "#" {
        true => separator != b' ' && row.len() > 1,
        false => !first.text.contains(' ') && row.numbers().next().is_some(),
    };
    first.text.starts_with('#') && !first.is_missing() && !is_name
}

/// Whether at least half of a row's cells are numbers.
fn is_numeric(row: &Row) -> bool {
    2 * row.numbers().count() >= row.cells.iter().filter(|cell| !cell.text.is_empty()).count()
}

/// The first rows, after the `skipped` ones.
pub fn first_rows(text: &Store, separator: u8, skipped: usize) -> Result<Vec<Row>> {
    let (mut rows, mut seen, mut numbers, mut numeric) = (Vec::new(), 0, 0, 0);
    scan(text, separator, |line| {
        if let Line::Row(row) = line {
            seen += 1;
            if seen > skipped {
                numbers += row.numbers().count();
                numeric += usize::from(is_numeric(&row));
                rows.push(row);
            }
        }
        Ok(rows.len() < MOST_SHOWN && (numbers < ENOUGH_NUMBERS || numeric < 4))
    })?;
    Ok(rows)
}

/// The separator, if any gives numbers.
pub fn separator(text: &Store, skipped: usize) -> Result<Option<u8>> {
    let mut best = None;
    for separator in SEPARATORS {
        let rows = first_rows(text, separator, skipped)?;
        let numbers = rows.iter().map(|row| row.numbers().count()).max().unwrap_or(0);
        // Decimal commas give more numbers when they are taken for separators.
        let is_split = |row: &&Row| match separator {
            b',' => false,
            b' ' => row.len() > 1 && row.numbers().count() == row.len(),
            _ => {
                let is_padding = row.cells.iter().any(|cell| cell.text.ends_with(','));
                row.len() > 1 && row.numbers().count() > 0 && !is_padding
            }
        };
        let with_digits =
            |row: &&Row| row.cells.iter().any(|cell| cell.text.contains(char::is_numeric));
        let (split, all) = (rows.iter().filter(is_split), rows.iter().filter(with_digits));
        let score = if split.count() * 2 >= all.count().max(1) { usize::MAX } else { numbers };
        if score > best.map_or(0, |(score, _)| score) {
            best = Some((score, separator));
        }
    }
    Ok(best.map(|(_, separator)| separator))
}

/// Ends every line, the last too, with one line feed, so that lines are counted rightly.
struct Newlines {
    text: BufReader<Store>,
    after_return: bool,
    ended: bool,
}

impl io::Read for Newlines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled == 0 && !self.ended && !buffer.is_empty() {
            let chunk = self.text.fill_buf()?;
            self.ended = chunk.is_empty();
            let taken = chunk.len().min(buffer.len());
            for &byte in if self.ended { b"\n" } else { &chunk[..taken] } {
                if !(byte == b'\n' && self.after_return) {
                    buffer[filled] = if byte == b'\r' { b'\n' } else { byte };
                    filled += 1;
                }
                self.after_return = byte == b'\r';
            }
            self.text.consume(taken);
        }
        Ok(filled)
    }
}
