//! Tables in JSON, in each of the layouts that pandas writes.

use serde_json::Value;
use slotwise_runtime::input::InputShape;

use super::outline::{Items, Outline};
use crate::inputs::names::{self, SAMPLE_ARRAYS, is_among};
use crate::inputs::number::Number;
use crate::inputs::options::{Orient, Reading};
use crate::inputs::store::Store;
use crate::inputs::table::{Cell, Row, Rows};
use crate::{Error, Result};

pub struct Frame {
    text: Store,
    items: Items,
    header: Vec<String>,
    /// The keys of each item's cells. Without any, cells go by their place.
    keys: Vec<String>,
    /// Whether the items are columns, and not rows.
    is_columns: bool,
}

impl Frame {
    /// The table in strict JSON, unless it holds arrays instead.
    pub fn open(text: &Store, shape: &InputShape, reading: &Reading) -> Result<Option<Self>> {
        let names_columns =
            reading.options.label_column.is_some() || !reading.ignore_column.is_empty();
        let is_lists = text.slice(0, 64)?.iter().filter(|byte| !byte.is_ascii_whitespace()).nth(1)
            == Some(&b'[');
        if reading.options.array.is_some() || is_lists && !names_columns {
            return Ok(None);
        }
        let Some(outline) = Outline::of(text) else { return Ok(None) };
        let rows = |items, header: Vec<String>, keys| Self {
            text: text.clone(),
            items,
            header,
            keys,
            is_columns: false,
        };
        let records = |items, record: &Outline| {
            // A model of one value takes it from the field of its name, whatever else there is.
            let names_input = |key: &String| is_among(key, SAMPLE_ARRAYS) || *key == shape.name;
            let keys = record
                .record_keys()
                .filter(|keys| shape.values() > 1 || !keys.iter().any(names_input))?;
            Some(rows(items, keys.clone(), keys))
        };
        let fields = match &outline {
            Outline::List(_, first) if first.cells().is_some() => {
                return Ok(names_columns.then(|| rows(Items::Top, Vec::new(), Vec::new())));
            }
            Outline::List(_, first) => return Ok(records(Items::Top, first)),
            _ if outline.record_keys().is_some() => return Ok(records(Items::Lines, &outline)),
            Outline::Object(fields) if !fields.is_empty() => fields,
            _ => return Ok(None),
        };
        let outer: Vec<String> = fields.iter().map(|field| field.0.clone()).collect();
        let field = |key: &str| fields.iter().find(|field| field.0 == key).map(|field| &field.1);
        let lists: Vec<_> = fields.iter().filter(|it| matches!(it.1, Outline::List(..))).collect();

        if let (Some(count), Some(Outline::List(_, first))) =
            (field("columns").and_then(Outline::cells), field("data"))
            && first.cells() == Some(count)
        {
            let mut header = Vec::new();
            Items::Under("columns".into()).for_each(text, &mut |name| {
                header.push(name.as_str().map_or_else(|| name.to_string(), String::from));
                Ok(())
            })?;
            return Ok(Some(rows(Items::Under("data".into()), header, Vec::new())));
        }
        if let [(key, Outline::List(_, first))] = lists[..] {
            let Some(mut frame) = records(Items::Under(key.clone()), first) else {
                return Ok(None);
            };
            if let Some(Outline::Object(schema)) = field("schema") {
                let index =
                    schema.iter().find(|it| it.0 == "primaryKey").and_then(|it| it.1.cells());
                // The index comes first, and a column without a name is left out as one.
                frame.header.iter_mut().take(index.unwrap_or(0)).for_each(String::clear);
            }
            return Ok(Some(frame));
        }
        if fields.iter().all(|field| matches!(field.1, Outline::Object(_)))
            && let Some(inner) = fields[0].1.record_keys()
        {
            return Ok(Some(
                match reading.orient.map_or_else(|| orient(&outer, &inner, shape), Ok)? {
                    Orient::Columns => Self { is_columns: true, ..rows(Items::Top, outer, inner) },
                    Orient::Index => rows(Items::Top, inner.clone(), inner),
                },
            ));
        }
        // Lists named x, y and z are columns, but one named images is an array.
        let names_array = |key: &String| {
            !is_among(key, &["x"]) && (is_among(key, SAMPLE_ARRAYS) || *key == shape.name)
        };
        let is_columns = shape.values() > 1
            && outer.len() >= shape.values()
            && fields.iter().all(|field| field.1.cells().is_some())
            && !outer.iter().any(names_array)
            && (outer.len() > 2 || fields[0].1.cells() == fields[1].1.cells());
        Ok(is_columns.then(|| Self { is_columns, ..rows(Items::Top, outer, Vec::new()) }))
    }

    /// The cells of the item that has this `number`, from 1.
    fn cells(&self, item: Value, number: usize) -> Result<Vec<Cell>> {
        let what = || match self.header.get(number - 1).filter(|_| self.is_columns) {
            Some(name) => format!("column \"{}\"", names::short(name)),
            None => format!("record {number}"),
        };
        match item {
            Value::Array(items) if self.keys.is_empty() => Ok(items.iter().map(cell).collect()),
            Value::Object(fields) if !self.keys.is_empty() => {
                let known = self.keys.iter().filter(|&key| fields.contains_key(key)).count();
                if known < fields.len() {
                    let extra =
                        names::list(fields.keys().filter(|key| !self.keys.contains(key)).take(9));
                    return Err(Error::new(format!(
                        "{} has {extra}, which the first lacks",
                        what()
                    ))
                    .help("give each the same keys"));
                }
                Ok(self
                    .keys
                    .iter()
                    .map(|key| fields.get(key).map(cell).unwrap_or_default())
                    .collect())
            }
            _ => Err(Error::new(format!("{} is of another kind than the first", what()))),
        }
    }
}

fn cell(value: &Value) -> Cell {
    match value {
        Value::Number(number) => {
            Cell { text: String::new(), number: number.as_f64().map(Number::plain) }
        }
        Value::String(text) => Cell::new(text),
        other => Cell::new(&other.to_string()),
    }
}

/// Whether the `outer` keys of an object of objects name columns or samples.
fn orient(outer: &[String], inner: &[String], shape: &InputShape) -> Result<Orient> {
    let is_numbered = |keys: &[String]| keys.iter().all(|key| key.parse::<i64>().is_ok());
    let could_be_columns =
        |keys: &[String]| (shape.values()..=shape.values() + 1).contains(&keys.len());
    match ([outer, inner].map(is_numbered), [outer, inner].map(could_be_columns)) {
        ([false, true], _) => Ok(Orient::Columns),
        ([true, false], _) => Ok(Orient::Index),
        (_, [true, false]) => Ok(Orient::Columns),
        (_, [false, true]) => Ok(Orient::Index),
        _ => Err(Error::new(format!(
            "its keys {} may name columns or samples",
            names::list(outer)
        ))
        .help("pass --orient columns if they name columns, as by default in pandas, or else --orient index")),
    }
}

impl Rows for Frame {
    fn header(&self) -> &[String] {
        &self.header
    }

    fn unit(&self) -> &'static str {
        "record"
    }

    fn separator(&self) -> Option<u8> {
        None
    }

    fn for_each(&self, visit: &mut dyn FnMut(&Row) -> Result<()>) -> Result<()> {
        let (mut count, mut columns) = (0, Vec::new());
        self.items.for_each(&self.text, &mut |item| {
            count += 1;
            let cells = self.cells(item, count)?;
            if !self.is_columns {
                return visit(&Row::new(count, cells));
            }
            // No row is whole before the last column, so this layout alone is held in memory.
            columns.push(cells.into_iter());
            Ok(())
        })?;
        for line in 1..=columns.iter().map(ExactSizeIterator::len).max().unwrap_or(0) {
            let cells = columns.iter_mut().map(|column| column.next().unwrap_or_default());
            visit(&Row::new(line, cells.collect()))?;
        }
        Ok(())
    }
}
