//! A first pass over a table: what each column holds, and which mark is the decimal one.

use super::row::Rows;
use crate::inputs::array::class_of;
use crate::inputs::number::Mark;
use crate::inputs::options::Decimal;
use crate::{Error, Result};

const RAGGED: &str =
    "mend that row, or leave out titles and remarks with --header-rows N or --footer-rows N";

/// What one column holds, over all rows.
#[derive(Clone, Copy, Default)]
pub struct Column {
    pub has_numbers: bool,
    /// Whether it has text other than a number with its unit.
    has_text: bool,
    /// Whether anything at all is written in it.
    pub is_filled: bool,
    /// Whether any cell is not a class number.
    has_others: bool,
    /// Whether any number is written with decimals.
    pub has_decimals: bool,
    pub largest: f64,
    /// Whether any cell differs from its row's number, counted from 0 and from 1.
    miscounts: [bool; 2],
    has_plain: bool,
    has_doubtful: bool,
}

impl Column {
    pub fn is_classes(&self) -> bool {
        !self.has_others
    }

    pub fn counts_rows(&self) -> bool {
        self.miscounts.contains(&false)
    }

    pub fn is_text(&self) -> bool {
        self.has_text && !self.has_numbers
    }
}

pub struct Survey {
    pub rows: usize,
    pub columns: Vec<Column>,
    /// For each column, the first number with each mark, and its row.
    marks: Vec<Vec<(Mark, String, usize)>>,
}

impl Survey {
    /// Also checks that the rows are equally long.
    pub fn of(table: &dyn Rows) -> Result<Self> {
        let (named, unit) = (table.header().len(), table.unit());
        let mut survey = Self { rows: 0, columns: Vec::new(), marks: Vec::new() };
        let (mut first_line, mut most) = (0, 0);
        table.for_each(&mut |row| {
            if survey.rows == 0 {
                // The first row may end in cells that are empty only there.
                (first_line, most) = (row.line, row.written.max(named));
            }
            let width = survey.columns.len().max(named);
            if row.len() > most || row.written + 1 < width {
                let (other, expected) = match named == width {
                    true => ("the header".into(), named),
                    false => (format!("{unit} {first_line}"), width),
                };
                let (line, found) = (row.line, row.len());
                let plural = if found == 1 { "" } else { "s" };
                return Err(Error {
                    message: format!(
                        "{unit} {line} has {found} value{plural}, but {other} has {expected}"
                    ),
                    help: table.separator().map(|_| RAGGED.into()),
                });
            }
            let width = width.max(row.len());
            let late = Column { has_others: survey.rows > 0, ..Column::default() };
            survey.columns.resize(width, late);
            survey.marks.resize(width, Vec::new());
            for (index, column) in survey.columns.iter_mut().enumerate() {
                let cell = row.cell(index);
                column.is_filled |= cell.number.is_some() || !cell.text.is_empty();
                let Some(number) = cell.number else {
                    column.has_text |= cell.is_text() && !cell.is_quantity();
                    (column.has_others, column.miscounts) = (true, [true; 2]);
                    continue;
                };
                column.has_numbers = true;
                column.has_others |= class_of(number.value).is_none();
                column.has_decimals |= number.has_decimals;
                column.has_plain |= number.mark == Mark::None && number.value != 0.0;
                column.has_doubtful |= matches!(number.mark, Mark::Doubtful(_));
                column.largest = column.largest.max(number.value);
                for from in 0..2 {
                    column.miscounts[from] |= number.value != (survey.rows + from) as f64;
                }
                let marks = &mut survey.marks[index];
                if number.mark != Mark::None && marks.iter().all(|seen| seen.0 != number.mark) {
                    marks.push((number.mark, cell.text.clone(), row.line));
                }
            }
            survey.rows += 1;
            Ok(())
        })?;
        if survey.rows == 0 {
            return Err(Error::new("it holds no rows of samples"));
        }
        Ok(survey)
    }

    /// The decimal mark of the `kept` columns.
    pub fn decimal(
        &self,
        table: &dyn Rows,
        kept: &[usize],
        given: Option<Decimal>,
    ) -> Result<Decimal> {
        let find = |mark| {
            let seen = kept.iter().flat_map(|&column| &self.marks[column]);
            let (_, text, line) = seen.filter(|seen| seen.0 == mark).min_by_key(|seen| seen.2)?;
            Some(format!("{text} on {} {line}", table.unit()))
        };
        let both = [Decimal::Point, Decimal::Comma];
        let [sure, doubtful] = [Mark::Sure, Mark::Doubtful].map(|kind| both.map(kind).map(find));
        let decimal = match (&sure, given) {
            ([Some(point), Some(comma)], _) => {
                return Err(Error::new(format!(
                    "it mixes points and commas in numbers: {point}, and {comma}"
                ))
                .help("write numbers with one kind of decimal mark"));
            }
            ([Some(number), _], Some(Decimal::Comma))
            | ([_, Some(number)], Some(Decimal::Point)) => {
                return Err(Error::new(format!(
                    "{number} has another decimal mark than was given"
                ))
                .help("pass the other mark to --decimal"));
            }
            (_, Some(given)) => return Ok(given),
            ([_, Some(_)], _) => Decimal::Comma,
            ([Some(_), _], _) => Decimal::Point,
            _ if table.separator() == Some(b';') => Decimal::Comma,
            _ => Decimal::Point,
        };
        let [point, comma] = doubtful;
        let (own, other) = if decimal == Decimal::Point { (point, comma) } else { (comma, point) };
        // A separator goes with a decimal mark, but 1.250 above 980 speaks against it.
        let is_settled = sure.iter().any(Option::is_some)
            || matches!(table.separator(), Some(b',' | b';' | b' '))
                && self.columns.len() > 1
                && !kept.iter().any(|&c| self.columns[c].has_doubtful && self.columns[c].has_plain);
        let Some(number) = other.or(own.filter(|_| !is_settled)) else { return Ok(decimal) };
        let mark = if number.contains(',') { "comma" } else { "point" };
        let error = Error::new(format!("the {mark} in {number} may mark decimals or thousands"));
        Err(error.help(match sure {
            [Some(point), _] => format!("pass --decimal point for thousands, which suits {point}"),
            [_, Some(comma)] => format!("pass --decimal comma for thousands, which suits {comma}"),
            _ => "name the decimal mark with --decimal point or --decimal comma".into(),
        }))
    }
}
