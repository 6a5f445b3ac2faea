//! Finds the rows above a table's samples, and the columns' names among them.

use std::collections::HashSet;

use crate::inputs::names::{self, IDENTIFIERS, LABELS, LIKELY_LABELS, is_among};
use crate::inputs::table::{Cell, Row};
use crate::{Error, Result};

/// From this many columns on, a row does not count 0, 1, 2, … by chance.
const BEYOND_CHANCE: usize = 6;

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Header,
    Sample,
    Either,
}

/// The most common length of the rows that hold numbers.
fn width(rows: &[Row]) -> usize {
    let lengths = || rows.iter().filter(|row| row.numbers().next().is_some()).map(Row::len);
    lengths().max_by_key(|&len| (lengths().filter(|&other| other == len).count(), len)).unwrap_or(0)
}

/// How many of a table's first `rows` stand above its samples. A row that may be a header or a
/// sample is refused if the reader `is_strict`, and is else a sample.
pub fn count(rows: &[Row], is_strict: bool) -> Result<usize> {
    let width = width(rows);
    // A title may hold a number, but it is far shorter than the rows.
    let is_title = |row: &&Row| {
        let is_short =
            2 * row.len() <= width || row.numbers().next().is_none() && row.len() + 1 < width;
        is_short && row.cells.iter().any(Cell::is_text)
    };
    let titles = rows.iter().take_while(is_title).count();
    let Some((first, below)) = rows[titles..].split_first() else { return Ok(titles) };
    match role(first, below) {
        Role::Either if is_strict => Err(either(first, titles)),
        Role::Sample | Role::Either => Ok(titles),
        // Units or a second level of names may follow, or the header of a title as wide as the table.
        Role::Header => {
            let is_words = |&at: &usize| {
                let (row, below) = (&below[at], &below[at + 1..]);
                row.numbers().next().is_none()
                    && !row.cells.iter().any(|cell| cell.is_missing() && !cell.text.is_empty())
                    && words(row, below) > 0
            };
            Ok(titles + 1 + (0..below.len().saturating_sub(1)).take_while(is_words).count())
        }
    }
}

/// The refusal of a row that may be a header, below so many `titles`.
pub fn either(row: &Row, titles: usize) -> Error {
    let cells = names::list(row.cells.iter().map(|cell| &cell.text));
    Error::new(format!("line {} ({cells}) may be a header or a sample", row.line)).help(format!(
        "pass --header-rows {} if it is a header, or --header-rows {titles} if it is a sample",
        titles + 1
    ))
}

/// The row that names the columns, among those `above` the `samples`.
pub fn names_row<'a>(above: &'a [Row], samples: &[Row]) -> Option<&'a Row> {
    let width = width(samples);
    let fits =
        || above.iter().filter(|row| row.len().abs_diff(width) <= 1 && 2 * row.len() >= width);
    (fits().find(|row| row.cells.iter().any(is_known_name)))
        .or_else(|| fits().find(|row| row.len() == width))
        .or_else(|| fits().find(|row| 2 * row.len() > width))
}

fn is_known_name(cell: &Cell) -> bool {
    [LABELS, LIKELY_LABELS, IDENTIFIERS].iter().any(|known| is_among(&cell.text, known))
}

/// How many cells of `row` are text in a column that has numbers `below`.
fn words(row: &Row, below: &[Row]) -> usize {
    let is_numeric = |column: usize| below.iter().any(|row| row.cell(column).number.is_some());
    (0..row.len()).filter(|&column| row.cell(column).is_text() && is_numeric(column)).count()
}

/// What the first full row is, by how it differs from those `below`.
fn role(row: &Row, below: &[Row]) -> Role {
    let numbers: Vec<f64> = row.numbers().map(|number| number.value).collect();
    let words = words(row, below);
    let is_whole = row.numbers().all(|number| !number.has_decimals);
    let is_rising = numbers.len() > 1 && numbers.is_sorted_by(|a, b| a < b);
    // pandas leaves the cell above its index empty.
    let tops_index = row.cell(0).text.is_empty()
        && below.iter().all(|row| !row.cell(0).text.is_empty())
        && counts_from(0, &numbers)
        && is_whole;
    if numbers.is_empty() {
        let has_names = words > 0 || row.cells.iter().all(|cell| !cell.is_missing());
        return if has_names { Role::Header } else { Role::Sample };
    } else if below.is_empty() {
        return Role::Sample;
    } else if tops_index || row.cells.iter().any(is_known_name) && (words > 0 || is_rising) {
        return Role::Header;
    } else if words > 0 {
        let is_names = is_whole && (words > numbers.len() || counts_from(0, &numbers));
        return if is_names { Role::Header } else { Role::Either };
    }
    role_of_numbers(row, &numbers, below)
}

fn counts_from(first: usize, numbers: &[f64]) -> bool {
    numbers.iter().zip(first..).all(|(&number, index)| number == index as f64)
}

/// Columns may be named by numbers: 0, 1, 2, … by pandas, or years, or wavelengths.
fn role_of_numbers(row: &Row, numbers: &[f64], below: &[Row]) -> Role {
    let count = numbers.len();
    let body = || below.iter().flat_map(Row::numbers);
    let low = body().map(|number| number.value).fold(f64::INFINITY, f64::min);
    let high = body().map(|number| number.value).fold(f64::NEG_INFINITY, f64::max);
    let next: Vec<f64> = below[0].numbers().map(|number| number.value).collect();
    let is_whole = row.numbers().all(|number| !number.has_decimals);
    let with_decimals = body().filter(|number| number.has_decimals).count();

    if is_whole && counts_from(0, numbers) {
        let could_be_data = count == 1
            || counts_from(count, &next)
            || count < BEYOND_CHANCE && with_decimals == 0 && low <= 1.0 && high < 10.0;
        return if could_be_data { Role::Either } else { Role::Header };
    }
    if is_whole && count >= 16 && counts_from(1, numbers) && !counts_from(count + 1, &next) {
        return Role::Header;
    }
    let is_even = |numbers: &[f64]| {
        let step = |pair: &[f64]| pair[1] - pair[0];
        numbers.windows(2).all(|pair| (step(pair) / step(numbers) - 1.0).abs() < 0.01)
    };
    let is_distinct = numbers.iter().map(|n| n.to_bits()).collect::<HashSet<_>>().len() == count;
    let is_ordered = numbers.is_sorted() || numbers.iter().rev().is_sorted();
    let is_years = is_whole && numbers.iter().all(|year| (1900.0..2100.0).contains(year));
    let spread = (high - low) * if is_years { 0.0 } else { 3.0 };
    let is_far = numbers.iter().all(|&number| number < low - spread || number > high + spread);
    let stands_out = count > 2 && is_whole && with_decimals == body().count()
        || is_ordered && is_far && (is_years || count > 2 && below.len() > 1)
        || count >= BEYOND_CHANCE && is_even(numbers) && !is_even(&next);
    if is_distinct && count > 1 && stands_out { Role::Either } else { Role::Sample }
}
