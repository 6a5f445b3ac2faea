//! Rows below a header that may be no samples: totals, and samples that were commented out.
//!
//! A word such as "average" marks one only in a column that otherwise holds numbers. In a column of
//! text it may as well be a class or a name.

use std::collections::VecDeque;

use crate::inputs::names::{MEANS, SUMS, is_among, short};
use crate::inputs::table::{Cell, Row};
use crate::{Error, Result};

/// How many rows of totals may end a table.
const MOST_AT_END: usize = 4;

fn says(cell: &Cell, words: &[&str]) -> bool {
    cell.number.is_none() && is_among(cell.text.trim_end_matches(':'), words)
}

/// The column whose cell may mark `row` as no sample.
pub fn marker(row: &Row) -> Option<usize> {
    if row.cell(0).text.starts_with('#') && row.cell(0).is_text() {
        return Some(0);
    }
    row.cells.iter().position(|cell| says(cell, SUMS) || says(cell, MEANS))
}

/// What the rows without a marker hold, and the marked rows at the end.
#[derive(Default)]
pub struct Tally {
    count: usize,
    sums: Vec<f64>,
    has_numbers: Vec<bool>,
    has_text: Vec<bool>,
    /// The words that marked rows had above the end, which are therefore classes.
    classes: Vec<String>,
    end: VecDeque<Row>,
}

impl Tally {
    pub fn add(&mut self, row: &Row) {
        let is_marked = marker(row).is_some();
        while self.end.len() > if is_marked { MOST_AT_END } else { 0 } {
            let Some(earlier) = self.end.pop_front() else { break };
            let column = marker(&earlier).unwrap_or(0);
            let word = earlier.cell(column).text.to_lowercase();
            if !word.starts_with('#') && !self.classes.contains(&word) {
                self.classes.push(word);
            }
            self.sum(&earlier, Some(column));
        }
        if is_marked { self.end.push_back(row.clone()) } else { self.sum(row, None) }
    }

    fn sum(&mut self, row: &Row, marker: Option<usize>) {
        let width = self.sums.len().max(row.len());
        self.sums.resize(width, 0.0);
        self.has_numbers.resize(width, false);
        self.has_text.resize(width, false);
        for (column, cell) in row.cells.iter().enumerate() {
            self.sums[column] += cell.number.map_or(0.0, |number| number.value);
            self.has_numbers[column] |= cell.number.is_some();
            self.has_text[column] |= Some(column) != marker && cell.is_text();
        }
        self.count += 1;
    }

    /// Whether `row` has a marker in a column of numbers.
    pub fn is_extra(&self, row: &Row) -> bool {
        let is_numeric = |at: usize| self.has_numbers.get(at) == Some(&true) && !self.has_text[at];
        marker(row).is_some_and(is_numeric)
    }

    /// The line of the first of the totals at the end whose marker is in a column of text.
    pub fn first_total(&self) -> Result<Option<usize>> {
        for (index, row) in self.end.iter().enumerate().filter(|it| !self.is_extra(it.1)) {
            let cell = row.cell(marker(row).unwrap_or(0));
            if self.count == 0 || self.classes.contains(&cell.text.to_lowercase()) {
                continue;
            }
            let is_sum = says(cell, SUMS);
            if is_sum && self.matches(row, 1.0) {
                return Ok(Some(row.line));
            } else if is_sum || says(cell, MEANS) && self.matches(row, self.count as f64) {
                let (line, word) = (row.line, short(&cell.text));
                return Err(Error::new(format!(
                    "line {line} (\"{word}\") may be a sample, or sum up the rows above it"
                ))
                .help(format!(
                    "pass --footer-rows {} to leave it out, or --footer-rows 0 if it is a sample",
                    self.end.len() - index
                )));
            }
        }
        Ok(None)
    }

    /// Whether the numbers of `row` are the sums over `divisor`, rounded as it shows them.
    fn matches(&self, row: &Row, divisor: f64) -> bool {
        row.cells.iter().zip(&self.sums).all(|(cell, sum)| {
            let decimals = cell.text.rsplit_once(['.', ',']).map_or(0, |parts| parts.1.len());
            let rounding = 0.51 * 0.1f64.powi(decimals.min(9) as i32) + 1e-9 * sum.abs();
            cell.number.is_none_or(|number| (number.value - sum / divisor).abs() <= rounding)
        })
    }
}
