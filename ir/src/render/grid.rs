//! Aligned columns for a terminal.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use super::text::printable;

#[derive(Clone, Debug)]
enum Line {
    Cells(Vec<String>),
    Remark(String),
}

/// A table in plain text. Its cells are made [`printable`].
#[derive(Clone, Debug)]
pub struct Grid {
    text_columns: usize,
    lines: Vec<Line>,
}

impl Grid {
    /// A table whose first `text_columns` are aligned left, and the others right.
    pub fn new(text_columns: usize) -> Self {
        Self { text_columns, lines: Vec::new() }
    }

    /// Appends a row.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        self.lines
            .push(Line::Cells(cells.into_iter().map(|cell| printable(cell.as_ref())).collect()));
    }

    /// Appends a line that runs across the columns.
    pub(super) fn remark(&mut self, text: &str) {
        self.lines.push(Line::Remark(printable(text)));
    }
}

impl fmt::Display for Grid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut widths = Vec::new();
        for line in &self.lines {
            if let Line::Cells(cells) = line {
                widths.resize(widths.len().max(cells.len()), 0);
                widths
                    .iter_mut()
                    .zip(cells)
                    .for_each(|(width, cell)| *width = cell.width().max(*width));
            }
        }
        let padded = |(column, cell): (usize, &String)| {
            let gap = " ".repeat(widths[column] - cell.width());
            if column < self.text_columns { format!("{cell}{gap}") } else { format!("{gap}{cell}") }
        };
        self.lines.iter().try_for_each(|line| match line {
            Line::Remark(text) => writeln!(f, "{text}"),
            Line::Cells(cells) => {
                let cells: Vec<String> = cells.iter().enumerate().map(padded).collect();
                writeln!(f, "{}", cells.join("  ").trim_end())
            }
        })
    }
}
