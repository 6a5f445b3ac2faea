//! Tables of samples, one to a row, beside whatever index and labels they came with.
//!
//! Nothing is left out without a note, and what can be read in two ways is refused.

mod columns;
mod row;
mod survey;

use columns::Choice;
pub use row::{Cell, Row, Rows};
use slotwise_runtime::input::InputShape;
use survey::Survey;

use super::array::{Array, class_of};
use super::names::short;
use super::options::{Decimal, Reading};
use super::store::Spool;
use crate::{Error, Result};

/// A table's samples.
pub struct Table {
    pub array: Array,
    pub labels: Option<Vec<usize>>,
    /// The names of a sample's values, or none.
    pub names: Vec<String>,
    /// The columns that are neither values nor class numbers, each with the reason.
    pub left_out: Vec<String>,
    /// How the others were taken, where that may surprise.
    pub taken: Option<String>,
}

/// The samples for `shape`.
pub fn samples(rows: &dyn Rows, shape: &InputShape, reading: &Reading) -> Result<Table> {
    let survey = Survey::of(rows)?;
    let choice = Choice::of_samples(rows.header(), &survey, shape, reading)?;
    let is_grid = choice.kept.len() < shape.values();
    if is_grid {
        check_grid(rows, &survey, &choice, shape)?;
    }
    let decimal = survey.decimal(rows, &choice.kept, reading.decimal)?;
    let classes = choice.label.filter(|&label| survey.columns[label].is_classes());
    let (array, labels) = convert(rows, &choice.kept, classes, decimal)?;

    let mut left_out = choice.left_out.clone();
    if let (Some(label), None) = (choice.label, classes) {
        left_out.push(format!("{} (labels that are not class numbers)", choice.show(label)));
    }
    let values = match choice.names().filter(|_| choice.kept.len() > 1) {
        _ if is_grid => Some(format!("all {} rows as one sample", survey.rows)),
        Some(_) if choice.words() == shape.columns() && !shape.columns().is_empty() => None,
        // Without names for the model's features, nothing else shows that their order is wrong.
        Some(names) => Some(format!("the columns in this order: {names}")),
        None => None,
    };
    let label = classes.map(|label| format!("{} as labels", choice.show(label)));
    let taken: Vec<String> = label.into_iter().chain(values).collect();
    Ok(Table {
        array,
        labels,
        names: choice.words(),
        left_out,
        taken: (!taken.is_empty()).then(|| taken.join(", and ")),
    })
}

/// The class numbers in a table that holds no samples.
pub fn labels(rows: &dyn Rows) -> Result<Vec<usize>> {
    let survey = Survey::of(rows)?;
    let kept = Choice::of_labels(rows.header(), &survey).kept;
    // A class is a whole number, so a mark in it can only be the decimal one.
    let decimal = survey.decimal(rows, &kept, None).unwrap_or(Decimal::Point);
    convert(rows, &kept, None, decimal)?.0.labels()
}

/// Checks that a table that is narrower than a sample is one sample as a whole.
fn check_grid(rows: &dyn Rows, survey: &Survey, choice: &Choice, shape: &InputShape) -> Result<()> {
    let (dims, is_flat) = ([survey.rows, choice.kept.len()], shape.dims().len() == 1);
    let has_names = rows.header().iter().any(|name| name.contains(char::is_alphabetic));
    let is_features = is_flat && has_names && dims[1] > 1;
    if !is_features && choice.label.is_none() && shape.arrange(&dims, false).is_ok() {
        return Ok(());
    }
    let error = Error::new(choice.misfit(shape.values()));
    Err(match choice.label {
        Some(_) if dims[1] + 1 == shape.values() => {
            error.help("if that column is a feature too, pass --label-column none")
        }
        _ => error.help("give one sample to a row, with the columns that the model was trained on"),
    })
}

fn convert(
    rows: &dyn Rows,
    kept: &[usize],
    classes: Option<usize>,
    decimal: Decimal,
) -> Result<(Array, Option<Vec<usize>>)> {
    let value = |row: &Row, column: usize| match row.cell(column).number {
        Some(number) => Ok(number.read_with(decimal)),
        None => Err(not_a_number(rows, row, column)),
    };
    let (mut spool, mut count, mut labels) = (Spool::new(), 0, Vec::new());
    rows.for_each(&mut |row| {
        for &column in kept {
            spool.push(value(row, column)?)?;
        }
        if let Some(column) = classes {
            labels.extend(class_of(value(row, column)?));
        }
        count += 1;
        Ok(())
    })?;
    Ok((Array::parsed(spool.finish()?, 0, vec![count, kept.len()]), classes.map(|_| labels)))
}

fn not_a_number(rows: &dyn Rows, row: &Row, column: usize) -> Error {
    let name = rows.header().get(column).filter(|name| !name.is_empty());
    let name = name.map_or(String::new(), |name| format!(" ({})", short(name)));
    let place = format!("{} {}, column {}{name}", rows.unit(), row.line, column + 1);
    let cell = row.cell(column);
    let error = match short(&cell.text) {
        text if text.is_empty() => Error::new(format!("{place} has no value")),
        text => Error::new(format!("{place} holds \"{text}\", which is not a number")),
    };
    error.help(match cell.is_missing() {
        true => "fill in missing values as in training, or remove their rows",
        false => "write it as the number that the model was trained on",
    })
}
