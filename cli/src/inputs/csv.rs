//! Tables of numbers, with whatever separator, title, header and label column they came with.

mod dialect;

use dialect::{Dialect, Row};

use super::array::{Array, class_of};
use super::number::{self, Mark};
use super::store::{Spool, Store};
use crate::{Error, Result};

const LABEL_NAMES: &[&str] =
    &["label", "labels", "class", "target", "y", "digit", "category", "species", "outcome"];
const INDEX_NAMES: &[&str] = &[
    "",
    "id",
    "index",
    "unnamed: 0",
    "imageid",
    "image_id",
    "row",
    "#",
    "file",
    "filename",
    "name",
];

const MOST_NAMED: usize = 8;

/// A table's samples, one to a row.
pub struct Table {
    pub array: Array,
    pub labels: Option<Vec<usize>>,
    pub notes: Vec<String>,
}

/// What one column holds, over all rows.
#[derive(Clone, Copy)]
struct Column {
    numbers: bool,
    classes: bool,
    /// Whether any number is written with a decimal mark.
    marked: bool,
    largest: f64,
    /// Whether it counts the rows, from 0 or from 1.
    counts: [bool; 2],
}

/// Reads UTF-8 text. `values` is the size of a sample, which tells a label column from the others.
pub fn read(text: Store, values: Option<usize>, label_column: Option<&str>) -> Result<Table> {
    let dialect = Dialect::sniff(text)?;
    let columns = survey(&dialect)?;
    let mut notes = Vec::new();
    let (kept, label) = choose(&columns, &dialect.header, values, label_column, &mut notes)?;
    if let Some(label) = label.filter(|&label| !columns[label].classes) {
        notes.push(format!(
            "left out column {}: not all of its labels are class numbers",
            label + 1
        ));
    }
    // A model has no names for its features, so nothing else shows that their order is wrong.
    let names: Option<Vec<&str>> =
        kept.iter().map(|&column| Some(&**dialect.header.get(column)?)).collect();
    if let Some(names) = names.filter(|names| names.len() > 1 && Some(names.len()) == values) {
        let more = if names.len() > MOST_NAMED { ", …" } else { "" };
        notes.push(format!(
            "took the columns in this order: {}{more}",
            names[..names.len().min(MOST_NAMED)].join(", ")
        ));
    }
    let mut labels = label.filter(|&label| columns[label].classes).map(|_| Vec::new());
    let (mut spool, mut rows) = (Spool::new(), 0);
    dialect.for_each(|row| {
        for &column in &kept {
            spool.push(value(row, column)?)?;
        }
        if let (Some(labels), Some(label)) = (&mut labels, label) {
            labels.extend(class_of(value(row, label)?));
        }
        rows += 1;
        Ok(())
    })?;
    if rows == 0 {
        return Err(Error::new("it holds no rows of samples"));
    }
    Ok(Table { array: Array::parsed(spool.finish()?, 0, vec![rows, kept.len()]), labels, notes })
}

fn value(row: &Row, column: usize) -> Result<f64> {
    let cell = row.cell(column);
    number::parse(cell).map(|number| number.value).ok_or_else(|| {
        let place = format!("line {}, column {}", row.line, column + 1);
        match cell.chars().take(40).collect::<String>() {
            cell if cell.is_empty() => Error::new(format!("{place} has no value")),
            cell => Error::new(format!("{place} holds \"{cell}\", which is not a number")),
        }
    })
}

/// Checks that the rows are equally long and agree on the decimal mark, and describes the columns.
fn survey(dialect: &Dialect) -> Result<Vec<Column>> {
    let fresh =
        Column { numbers: false, classes: true, marked: false, largest: 0.0, counts: [true; 2] };
    let mut columns = Vec::new();
    let (mut rows, mut first_line) = (0, 0);
    let mut marks: Vec<(Mark, String)> = Vec::new();
    dialect.for_each(|row| {
        if rows == 0 {
            columns = vec![fresh; row.len().max(dialect.header.len())];
            first_line = row.line;
        }
        if row.len() > columns.len() || row.len() + 1 < columns.len() {
            let other = match dialect.header.len() == columns.len() {
                true => "the header".into(),
                false => format!("line {first_line}"),
            };
            let (line, found, expected) = (row.line, row.len(), columns.len());
            return Err(Error::new(format!(
                "line {line} has {found} values, but {other} has {expected}"
            )));
        }
        for (index, column) in columns.iter_mut().enumerate() {
            let Some(number) = number::parse(row.cell(index)) else {
                (column.classes, column.counts) = (false, [false; 2]);
                continue;
            };
            column.numbers = true;
            column.classes &= class_of(number.value).is_some();
            column.marked |= number.mark != Mark::None;
            column.largest = column.largest.max(number.value);
            column.counts =
                [0, 1].map(|from| column.counts[from] && number.value == (rows + from) as f64);
            if marks.iter().all(|seen| seen.0 != number.mark) {
                marks.push((number.mark, format!("{} on line {}", row.cell(index), row.line)));
            }
        }
        rows += 1;
        Ok(())
    })?;
    check_marks(&marks, dialect.separator)?;
    Ok(columns)
}

fn check_marks(marks: &[(Mark, String)], separator: u8) -> Result<()> {
    let find = |mark| marks.iter().find(|seen| seen.0 == mark).map(|seen| &seen.1);
    let (comma, doubtful_comma) = (find(Mark::Comma), find(Mark::CommaOrThousands));
    let point = find(Mark::Point).or(find(Mark::PointOrThousands));
    let message = match (point, comma.or(doubtful_comma)) {
        (Some(point), Some(comma)) => {
            format!("it mixes points and commas in numbers: {point}, and {comma}")
        }
        (None, Some(doubtful)) if comma.is_none() && separator != b';' => {
            format!("the comma in {doubtful} may mark decimals or thousands")
        }
        _ => return Ok(()),
    };
    Err(Error::new(message)
        .help("write numbers with one kind of decimal mark and no thousands separators"))
}

/// The columns that hold a sample's values, and the one that holds its label.
fn choose(
    columns: &[Column],
    header: &[String],
    values: Option<usize>,
    requested: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<(Vec<usize>, Option<usize>)> {
    let mut kept: Vec<usize> = (0..columns.len()).collect();
    let is_named = |column: usize, names: &[&str]| {
        header
            .get(column)
            .is_some_and(|name| names.iter().any(|known| known.eq_ignore_ascii_case(name)))
    };
    let Some(values) = values else {
        let named = kept.iter().copied().find(|&column| is_named(column, LABEL_NAMES));
        return Ok((named.map_or(kept, |column| vec![column]), None));
    };
    // A column of row numbers beside `values` others is never a sample's own.
    let is_extra = |column: usize| is_named(column, &["", "id", "index", "unnamed: 0"]);
    if kept.len() > 1 && is_extra(0) && columns[0].counts.contains(&true) {
        kept.remove(0);
    }
    let mut label = match requested {
        Some("first") => kept.first().copied(),
        Some("last") => kept.last().copied(),
        Some(name) => Some(
            kept.iter().copied().find(|&column| is_named(column, &[name])).ok_or_else(|| {
                Error::new(format!("it has no column named \"{name}\""))
                    .help("pass --label-column first or last")
            })?,
        ),
        // A feature may well be called y.
        None if kept.len() == values => {
            kept.iter().copied().find(|&c| is_named(c, &LABEL_NAMES[..4]))
        }
        None => kept.iter().copied().rev().find(|&column| is_named(column, LABEL_NAMES)),
    };
    kept.retain(|&column| Some(column) != label);
    if kept.len() > values {
        kept.retain(|&column| columns[column].numbers && !is_named(column, INDEX_NAMES));
    }
    if kept.len() == values + 1 && label.is_none() {
        let (column, side) = guess_label(columns, kept[0], kept[values])?;
        notes.push(format!("took the {side} of {} columns as labels (--label-column)", kept.len()));
        kept.retain(|&other| other != column);
        label = Some(column);
    }
    if kept.is_empty() {
        return Err(Error::new("it has no column of numbers besides its labels"));
    }
    Ok((kept, label))
}

/// Of two outer columns, the one that looks like classes where the other does not.
fn guess_label(columns: &[Column], first: usize, last: usize) -> Result<(usize, &'static str)> {
    // An image's corner is often zero throughout, and is written like the other pixels.
    let likeness = |column: &Column| (column.classes, !column.marked, column.largest > 0.0);
    let (left, right) = (likeness(&columns[first]), likeness(&columns[last]));
    if left == right || !left.max(right).0 {
        let count = last - first + 1;
        return Err(Error::new(format!(
            "it has {count} columns, and the model takes {} values",
            count - 1
        ))
        .help("if one column holds labels, pass --label-column first, last or its name"));
    }
    Ok(if left > right { (first, "first") } else { (last, "last") })
}
