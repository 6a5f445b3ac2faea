//! The rows of a table, whatever file they came from.

use crate::Result;
use crate::inputs::names::{MISSING, is_among};
use crate::inputs::number::{self, Number};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cell {
    pub text: String,
    pub number: Option<Number>,
}

impl Cell {
    pub fn new(text: &str) -> Self {
        let text = number::trim(text);
        Self { text: text.into(), number: number::parse(text) }
    }

    pub fn is_missing(&self) -> bool {
        self.number.is_none() && (is_among(&self.text, MISSING) || self.is_formula_error())
    }

    /// As `#DIV/0!` and `#NAME?`.
    fn is_formula_error(&self) -> bool {
        self.text.starts_with('#') && self.text.ends_with(['!', '?']) && !self.text.contains(' ')
    }

    /// Whether it is a number beside a currency or a unit, as `$12`, `5%` and `3 kg`.
    pub fn is_quantity(&self) -> bool {
        let is_unit = |c: char| c.is_alphabetic() || " %°/)$€£¥".contains(c);
        let amount =
            self.text.trim_start_matches(['$', '€', '£', '¥', '(', ' ']).trim_end_matches(is_unit);
        self.number.is_none() && !amount.ends_with('.') && number::parse(amount).is_some()
    }

    pub fn is_text(&self) -> bool {
        self.number.is_none() && !self.is_missing()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// Its line, or its place among records, from 1.
    pub line: usize,
    /// Without empty ones at the end.
    pub cells: Vec<Cell>,
    /// The number of cells with those.
    pub written: usize,
}

impl Row {
    pub fn new(line: usize, mut cells: Vec<Cell>) -> Self {
        let written = cells.len();
        while cells.pop_if(|cell| cell.text.is_empty() && cell.number.is_none()).is_some() {}
        Self { line, cells, written }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn cell(&self, column: usize) -> &Cell {
        static EMPTY: Cell = Cell { text: String::new(), number: None };
        self.cells.get(column).unwrap_or(&EMPTY)
    }

    pub fn numbers(&self) -> impl Iterator<Item = Number> {
        self.cells.iter().filter_map(|cell| cell.number)
    }
}

/// Rows of samples that can be gone through more than once, without being held in memory.
pub trait Rows {
    /// The columns' names, or none.
    fn header(&self) -> &[String];

    /// What messages call a row, before its number.
    fn unit(&self) -> &'static str;

    /// The cells' separator, in a file that has one.
    fn separator(&self) -> Option<u8>;

    fn for_each(&self, visit: &mut dyn FnMut(&Row) -> Result<()>) -> Result<()>;
}
