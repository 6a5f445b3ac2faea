//! Finds a table's separator, its header and the line where its numbers start.

use std::io::{self, BufRead, BufReader};

use csv::{ByteRecord, ReaderBuilder};

use crate::inputs::number::{self, Mark, Number};
use crate::inputs::store::Store;
use crate::{Error, Result};

/// In order of preference: a comma beside any of the first three is a decimal mark.
const SEPARATORS: [u8; 5] = *b";\t|, ";
/// How many lines of title and header may stand above the numbers.
const MOST_ABOVE: usize = 50;

/// A line that is neither empty nor a comment.
pub struct Row {
    pub line: usize,
    /// Trimmed, and without empty ones at the end.
    cells: Vec<String>,
}

impl Row {
    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    fn numbers(&self) -> Vec<Number> {
        self.cells.iter().filter_map(|cell| number::parse(cell)).collect()
    }

    /// Whether a spreadsheet worked this row out from those above.
    fn is_summary(&self) -> bool {
        let first = self.cell(0).trim_end_matches(':').to_lowercase();
        ["total", "totals", "grand total", "sum", "average"].contains(&&*first)
    }

    fn is_data(&self) -> bool {
        2 * self.numbers().len() >= self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// Whether this is the header 0, 1, 2, … that pandas writes above unnamed columns.
    fn numbers_columns(&self, next: &Row) -> bool {
        let numbers = self.numbers();
        let counts = |from: usize| {
            let mut indexed = numbers.iter().zip(from..);
            indexed.all(|(number, index)| number.mark == Mark::None && number.value == index as f64)
        };
        let below = next.numbers();
        let stands_out = below.len() > numbers.len()
            || 2 * below.iter().filter(|number| number.mark != Mark::None).count() > below.len();
        counts(0) && stands_out || (counts(0) || counts(1)) && numbers.len() >= 16
    }
}

pub struct Dialect {
    text: Store,
    pub separator: u8,
    /// The columns' names, or none.
    pub header: Vec<String>,
    first_line: usize,
}

impl Dialect {
    pub fn sniff(text: Store) -> Result<Self> {
        let mut best: Option<((usize, bool), u8, Vec<Row>)> = None;
        for separator in SEPARATORS {
            let (mut rows, mut data) = (Vec::new(), 0);
            scan(&text, separator, |row| {
                data += usize::from(row.is_data());
                rows.push(row);
                Ok(data < 3 && rows.len() < MOST_ABOVE)
            })?;
            let numbers =
                rows.iter().filter(|row| row.is_data()).map(|row| row.numbers().len()).max();
            // Decimal commas give more numbers when they are taken for separators.
            let separates = separator != b','
                && rows.last().is_some_and(|row| {
                    row.len() > 1
                        && row.numbers().len() + usize::from(separator != b' ') >= row.len()
                });
            let score =
                (if separates { usize::MAX } else { numbers.unwrap_or(0) }, numbers.is_some());
            if score.1 && best.as_ref().is_none_or(|best| score > best.0) {
                best = Some((score, separator, rows));
            }
        }
        let Some((_, separator, rows)) = best else {
            return Err(Error::new("it holds no rows of numbers")
                .help("inputs are PNG or JPEG images, .npy or .npz arrays, CSV or JSON"));
        };
        let width = rows.last().map_or(0, Row::len);
        // A title may hold a number, but it is far shorter than the rows.
        let is_title = |row: &Row| row.numbers().len() < row.len() && 2 * row.len() <= width;
        let mut first = rows.iter().position(|row| row.is_data() && !is_title(row)).unwrap_or(0);
        if rows.get(first + 1).is_some_and(|next| rows[first].numbers_columns(next)) {
            first += 1;
        }
        let fits = |row: &&Row| row.len().abs_diff(rows[first].len()) <= 1 && 2 * row.len() > width;
        let mut header =
            rows[..first].iter().find(fits).map_or(Vec::new(), |row| row.cells.clone());
        if !header.is_empty() && header.len() < rows[first].len() {
            // R leaves the column of row names out of the header.
            header.insert(0, String::new());
        }
        Ok(Self { text, separator, header, first_line: rows[first].line })
    }

    /// Visits the rows of numbers. A total is not one, nor a repeat of the header where files were joined.
    pub fn for_each(&self, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        scan(&self.text, self.separator, |row| {
            if row.line >= self.first_line && row.cells != self.header && !row.is_summary() {
                visit(&row)?;
            }
            Ok(true)
        })
    }
}

/// Visits rows for as long as `visit` says so.
fn scan(text: &Store, separator: u8, mut visit: impl FnMut(Row) -> Result<bool>) -> Result<()> {
    let mut reader =
        ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(
            Newlines { text: BufReader::new(text.clone()), after_return: false, ended: false },
        );
    let mut record = ByteRecord::new();
    while reader.read_byte_record(&mut record)? {
        let line = reader.position().line() as usize - 1;
        let cell = |bytes| number::trim(&String::from_utf8_lossy(bytes)).to_owned();
        let mut cells: Vec<String> = record.iter().map(cell).collect();
        if separator == b' ' {
            cells.retain(|cell| !cell.is_empty());
        }
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        // A spreadsheet's errors start like comments.
        let is_comment = |first: &String| {
            first.starts_with("```")
                || first.starts_with('#') && !first.ends_with(['!', '?']) && first != "#N/A"
        };
        if cells.first().is_some_and(|first| !is_comment(first)) && !visit(Row { line, cells })? {
            break;
        }
    }
    Ok(())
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
