//! Delimited text, with whatever separator, title, header and totals it came with.

mod extras;
mod header;
mod scan;

use extras::Tally;
use scan::{Line, first_rows, scan};

use super::names::short;
use super::options::{Decimal, Reading};
use super::store::Store;
use super::table::{Row, Rows};
use crate::{Error, Result};

pub struct Csv {
    text: Store,
    separator: u8,
    header: Vec<String>,
    /// The header as it is written, which comes again where files were joined.
    names_row: Option<Row>,
    /// The lines within which the samples lie.
    lines: std::ops::Range<usize>,
    /// What tells totals from samples, unless the user has.
    tally: Option<Tally>,
}

/// The lines that are left out for one reason: the first of them, and their number.
type Omitted = Vec<(&'static str, usize, usize)>;

fn omit(omitted: &mut Omitted, why: &'static str, line: usize) {
    match omitted.iter_mut().find(|known| known.0 == why) {
        Some(known) => known.2 += 1,
        None => omitted.push((why, line, 1)),
    }
}

impl Csv {
    /// Finds the rows of samples of so many `values`, or those of labels, in UTF-8 text. Also
    /// describes the lines that it leaves out.
    pub fn open(
        text: Store,
        values: Option<usize>,
        reading: &Reading,
    ) -> Result<(Self, Vec<String>)> {
        let skipped = reading.header_rows.unwrap_or(0);
        let Some(mut separator) = scan::separator(&text, skipped)? else {
            return Err(Error::new(match skipped {
                0 => "it holds no rows of numbers".into(),
                _ => format!("it holds no rows of numbers below the {skipped} of --header-rows"),
            }));
        };
        if values == Some(1) && separator == b',' && has_decimal_commas(&text, reading)? {
            separator = b';';
        }
        let top = first_rows(&text, separator, 0)?;
        let above = match reading.header_rows {
            Some(count) => count,
            None => header::count(&top, values.is_some())?,
        };
        let samples = first_rows(&text, separator, above)?;
        let names_row = header::names_row(&top[..above.min(top.len())], &samples).cloned();
        let mut header: Vec<String> =
            names_row.iter().flat_map(|row| &row.cells).map(|cell| cell.text.clone()).collect();
        if !header.is_empty() && samples.first().is_some_and(|row| row.len() > header.len()) {
            header.insert(0, row_names(&samples).into());
        }
        let lines = samples.first().map_or(usize::MAX, |row| row.line)..usize::MAX;
        let mut csv = Self { text, separator, header, names_row, lines, tally: None };
        let omitted = csv.find_end(reading, above)?;
        let describe = |(why, line, count): (&str, usize, usize)| match count {
            1 => format!("line {line} ({why})"),
            _ => format!("line {line} and {} more ({why})", count - 1),
        };
        Ok((csv, omitted.into_iter().map(describe).collect()))
    }

    /// Settles which rows below the header are samples.
    fn find_end(&mut self, reading: &Reading, above: usize) -> Result<Omitted> {
        let (mut tally, mut is_marked, mut lines) = (Tally::default(), false, Vec::new());
        let omitted = self.sort(&mut |row| {
            let is_names = |names: &Row| names.cells == row.cells && reading.header_rows.is_none();
            if let Some(names) = self.names_row.as_ref().filter(|names| is_names(names)) {
                return Err(header::either(names, above - 1));
            }
            is_marked |= extras::marker(row).is_some();
            tally.add(row);
            lines.extend(reading.footer_rows.map(|_| row.line));
            Ok(())
        })?;
        let end = match reading.footer_rows {
            Some(count) => lines.get(lines.len().saturating_sub(count)).copied(),
            None if is_marked => tally.first_total()?,
            None => return Ok(omitted),
        };
        self.lines.end = end.unwrap_or(usize::MAX);
        self.tally = reading.footer_rows.is_none().then_some(tally);
        self.sort(&mut |_| Ok(()))
    }

    /// Visits the samples, and tells of the other lines but the header.
    fn sort(&self, visit: &mut dyn FnMut(&Row) -> Result<()>) -> Result<Omitted> {
        let mut omitted = Omitted::new();
        let names = self.names_row.as_ref();
        // A header of numbers may be equalled by a sample.
        let words = names.filter(|names| names.cells.iter().any(|cell| cell.number.is_none()));
        scan(&self.text, self.separator, |line| {
            let (why, line) = match line {
                Line::Comment(line) => ("a comment", line),
                Line::Hollow(line) => ("no values", line),
                Line::Row(row) if row.line < self.lines.start => match names {
                    Some(names) if names.line == row.line && words.is_some() => return Ok(true),
                    Some(names) if names.line == row.line => ("a header", row.line),
                    _ => ("above the samples", row.line),
                },
                Line::Row(row) if row.line >= self.lines.end => ("below the samples", row.line),
                Line::Row(row) if words.is_some_and(|names| names.cells == row.cells) => {
                    ("the header again", row.line)
                }
                Line::Row(row) if self.tally.as_ref().is_some_and(|it| it.is_extra(&row)) => {
                    let is_comment = row.cell(0).text.starts_with('#');
                    (if is_comment { "a comment" } else { "totals" }, row.line)
                }
                Line::Row(row) => return visit(&row).map(|()| true),
            };
            omit(&mut omitted, why, line);
            Ok(true)
        })?;
        Ok(omitted)
    }
}

impl Rows for Csv {
    fn header(&self) -> &[String] {
        &self.header
    }

    fn unit(&self) -> &'static str {
        "line"
    }

    fn separator(&self) -> Option<u8> {
        Some(self.separator)
    }

    fn for_each(&self, visit: &mut dyn FnMut(&Row) -> Result<()>) -> Result<()> {
        self.sort(visit).map(drop)
    }
}

/// The name for a first column that the header lacks. R leaves its row names so, and those become
/// an index. Anything else is a column like the others.
fn row_names(samples: &[Row]) -> &'static str {
    let mut firsts: Vec<&str> = samples.iter().map(|row| &*row.cell(0).text).collect();
    firsts.sort_unstable();
    let is_name = |row: &Row| row.cell(0).number.is_none_or(|number| !number.has_decimals);
    if samples.iter().all(is_name) && firsts.is_sorted_by(|a, b| a < b) { "" } else { "1" }
}

/// Whether commas are decimal marks in a table for a model of one value, as in `0,5`.
fn has_decimal_commas(text: &Store, reading: &Reading) -> Result<bool> {
    let rows = first_rows(text, b';', reading.header_rows.unwrap_or(0))?;
    let Some((first, rest)) = rows.split_first() else { return Ok(false) };
    let is_number = |row: &Row| row.len() == 1 && row.cell(0).number.is_some();
    let has_name = !first.cell(0).text.contains(',') && first.cell(0).is_text();
    let names_columns = reading.options.label_column.is_some() || !reading.ignore_column.is_empty();
    if !(has_name || is_number(first)) || !rest.iter().all(is_number) || names_columns {
        return Ok(false);
    }
    match (reading.decimal, rows.iter().find(|row| row.cell(0).text.contains(','))) {
        (None, Some(row)) if !has_name => Err(Error::new(format!(
            "{} on line {} may be one number or two",
            short(&row.cell(0).text),
            row.line
        ))
        .help("pass --decimal comma if it is one, or else --label-column first or last")),
        (decimal, _) => Ok(decimal != Some(Decimal::Point)),
    }
}
