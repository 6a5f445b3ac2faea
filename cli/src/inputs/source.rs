//! Finds the model's inputs in a file.

use std::path::Path;

use slotwise_ir::client::Pixels;
use slotwise_runtime::input::{Arrangement, InputShape, show_dims};

use super::contents::{Arrays, Contents, records, sniff};
use super::csv::Csv;
use super::json::Frame;
use super::names::{SAMPLE_ARRAYS, has_extension};
use super::options::Reading;
use super::piece::{Data, Piece};
use super::store::Store;
use super::table::{self, Rows};
use super::{folder, pixels};
use crate::{Error, Result};

pub struct Reader<'a> {
    pub pixels: &'a Pixels,
    pub reading: &'a Reading,
    pub notes: Vec<String>,
    /// The columns' names in the latest table.
    pub names: Vec<String>,
}

impl Reader<'_> {
    /// The pieces that a file gives to each of `shapes`.
    pub fn file(
        &mut self,
        path: &Path,
        label: Option<usize>,
        shapes: &[InputShape],
    ) -> Result<Vec<Vec<Piece>>> {
        let name = path.display().to_string();
        // One damaged image among many must not stop the others, so it is opened when it is used.
        if has_extension(path, folder::IMAGES) && path.is_file() && shapes.len() == 1 {
            let labels = label.map(|label| vec![label]);
            return Ok(vec![vec![Piece { name, labels, data: Data::ImageFile(path.into()) }]]);
        }
        self.contents(&name, Store::open(path)?, shapes)
    }

    pub fn contents(
        &mut self,
        name: &str,
        store: Store,
        shapes: &[InputShape],
    ) -> Result<Vec<Vec<Piece>>> {
        let records = match (sniff(store)?, shapes) {
            (Contents::Arrays(arrays), _) => vec![arrays],
            (Contents::Json(text), [shape]) => match Frame::open(&text, shape, self.reading)? {
                Some(frame) => return self.table(name, &frame, Vec::new(), shape),
                None => records(text)?,
            },
            (Contents::Json(text), _) => records(text)?,
            (Contents::Image(store), [_]) => {
                return Ok(vec![vec![Piece {
                    name: name.into(),
                    labels: None,
                    data: Data::Image(store),
                }]]);
            }
            (Contents::Csv(text), [shape]) => {
                let (csv, left_out) = Csv::open(text, Some(shape.values()), self.reading)?;
                return self.table(name, &csv, left_out, shape);
            }
            (Contents::Csv(text), _) => return self.columns(name, text, shapes),
            _ => return Err(several_inputs(shapes)),
        };
        let mut columns: Vec<Vec<Piece>> = shapes.iter().map(|_| Vec::new()).collect();
        let is_list = records.len() > 1;
        for (index, mut arrays) in records.into_iter().enumerate() {
            let name = if is_list { format!("{name}[{index}]") } else { name.into() };
            let pieces = self.record(&name, &mut arrays, shapes);
            let pieces = pieces.map_err(|error| {
                if is_list { error.about(format!("item {index}")) } else { error }
            })?;
            columns.iter_mut().zip(pieces).for_each(|(column, piece)| column.push(piece));
        }
        for (pieces, shape) in columns.iter_mut().zip(shapes) {
            self.find_pixels(name, pieces, shape)?;
        }
        Ok(columns)
    }

    fn table(
        &mut self,
        name: &str,
        rows: &dyn Rows,
        mut left_out: Vec<String>,
        shape: &InputShape,
    ) -> Result<Vec<Vec<Piece>>> {
        let table = table::samples(rows, shape, self.reading)?;
        self.names = table.names;
        left_out.extend(table.left_out);
        self.note_left_out(name, &left_out);
        self.notes.extend(table.taken.map(|taken| format!("{name}: took {taken}")));
        let mut pieces = vec![Piece::of_array(name.into(), table.array, table.labels, shape)?];
        self.find_pixels(name, &mut pieces, shape)?;
        Ok(vec![pieces])
    }

    /// A table with a column for each input, as a model exported from a data frame has them.
    fn columns(
        &mut self,
        name: &str,
        text: Store,
        shapes: &[InputShape],
    ) -> Result<Vec<Vec<Piece>>> {
        let (csv, mut left_out) = Csv::open(text, Some(shapes.len()), self.reading)?;
        let is_column = |shape: &InputShape| {
            shape.values() == 1
                && csv.header().iter().filter(|name| **name == shape.name).count() == 1
        };
        if !shapes.iter().all(is_column) {
            return Err(several_inputs(shapes));
        }
        let names: Vec<String> = shapes.iter().map(|shape| shape.name.clone()).collect();
        let row = InputShape::new("", &[1, names.len()], Some(0), None).with_columns(&names);
        let table = table::samples(&csv, &row, self.reading)?;
        left_out.extend(table.left_out);
        self.note_left_out(name, &left_out);
        let (count, stride) = (table.array.dims[0], names.len());
        let piece = |column| {
            let arrangement = Arrangement { count, stride, offsets: vec![column] };
            let data = Data::Array {
                array: table.array.clone(),
                arrangement,
                unfitted: None,
                is_pixels: false,
            };
            vec![Piece { name: name.into(), labels: table.labels.clone(), data }]
        };
        Ok((0..stride).map(piece).collect())
    }

    fn find_pixels(&mut self, name: &str, pieces: &mut [Piece], shape: &InputShape) -> Result<()> {
        let note = pixels::decide(pieces, shape, self.pixels, self.reading.options.values)?;
        self.notes.extend(note.map(|note| format!("{name}: {note}")));
        Ok(())
    }

    fn note_left_out(&mut self, name: &str, left_out: &[String]) {
        if !left_out.is_empty() {
            self.notes.push(format!("{name}: left out {}", left_out.join(", ")));
        }
    }

    fn record(
        &mut self,
        name: &str,
        arrays: &mut Arrays,
        shapes: &[InputShape],
    ) -> Result<Vec<Piece>> {
        let names = arrays.names();
        let chosen = match shapes {
            [shape] => vec![self.choose(arrays, shape)?],
            _ if shapes.iter().all(|shape| names.contains(&shape.name)) => {
                shapes.iter().map(|shape| shape.name.clone()).collect()
            }
            _ => return Err(several_inputs(shapes)),
        };
        // Labels that are names, or are not classes at all, do not keep the samples from running.
        let labels = arrays.labels_for(&chosen[0]).filter(|labels| !chosen.contains(labels));
        let mut labels = labels.and_then(|labels| {
            let classes = arrays.take(&labels).and_then(|array| array.labels());
            classes
                .inspect_err(|why| {
                    self.notes.push(format!("{name}: left out \"{labels}\": {}", why.message))
                })
                .ok()
        });
        let pieces = chosen.iter().zip(shapes);
        pieces
            .map(|(array, shape)| {
                Piece::of_array(name.into(), arrays.take(array)?, labels.take(), shape)
            })
            .collect()
    }

    /// The name of the array that holds the samples of a model's only input.
    fn choose(&self, arrays: &mut Arrays, shape: &InputShape) -> Result<String> {
        let mut names = arrays.names();
        if names == [""] {
            return Ok(String::new());
        }
        let known = [shape.name.as_str()].into_iter().chain(SAMPLE_ARRAYS.iter().copied());
        let mut named =
            known.filter_map(|known| names.iter().find(|name| name.eq_ignore_ascii_case(known)));
        if let Some(name) = self.reading.options.array.as_ref().or(named.next()) {
            return Ok(name.clone());
        }
        let all = names.join(", ");
        if names.len() > 1 {
            let mut those = |fits: &dyn Fn(&[usize]) -> bool| -> Vec<String> {
                let is_fit =
                    |name: &&String| arrays.take(name).is_ok_and(|array| fits(&array.dims));
                names.iter().filter(is_fit).cloned().collect()
            };
            names = match those(&|dims| shape.arrange(dims, false).is_ok()) {
                none if none.is_empty() => those(&|dims| shape.at_size_of(dims).is_some()),
                fitting => fitting,
            };
        }
        match &names[..] {
            [only] => Ok(only.clone()),
            [] if all.is_empty() => Err(Error::new("it holds no array of numbers")),
            [] => Err(Error::new(format!(
                "none of its arrays ({all}) holds samples of {}, which the model's input \"{}\" takes",
                show_dims(shape.dims()),
                shape.name
            ))),
            _ => Err(Error::new(format!(
                "it is unclear which of its arrays holds the samples: {}",
                names.join(", ")
            ))
            .help("name one with --array NAME")),
        }
    }
}

fn several_inputs(shapes: &[InputShape]) -> Error {
    let names: Vec<&str> = shapes.iter().map(|shape| shape.name.as_str()).collect();
    Error::new(format!(
        "it does not hold all {} inputs of the model: {}",
        names.len(),
        names.join(", ")
    ))
    .help("pass NAME=FILE for each input, or one .npz, JSON or CSV file with arrays or columns of those names")
}
