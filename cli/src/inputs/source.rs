//! Finds the model's inputs in a file, and decides whether they are pixels.

use std::path::Path;

use slotwise_ir::client::Pixels;
use slotwise_runtime::input::InputShape;

use super::array::Array;
use super::contents::{Arrays, Contents, records, sniff};
use super::csv::Csv;
use super::element::Kind;
use super::folder;
use super::json::Frame;
use super::names::{SAMPLE_ARRAYS, has_extension};
use super::options::{Reading, Values};
use super::piece::{Data, Piece};
use super::store::Store;
use super::table::{self, Rows};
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
        if !left_out.is_empty() {
            self.notes.push(format!("{name}: left out {}", left_out.join(", ")));
        }
        self.notes.extend(table.taken.map(|taken| format!("{name}: took {taken}")));
        let mut pieces = vec![Piece::of_array(name.into(), table.array, table.labels, shape)?];
        self.find_pixels(name, &mut pieces, shape)?;
        Ok(vec![pieces])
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
            names.retain(|name| {
                arrays.take(name).is_ok_and(|array| {
                    let is_images = array.dims.len() > 2 && shape.at_size_of(&array.dims).is_some();
                    is_images && shape.resize().is_some()
                        || shape.arrange(&array.dims, false).is_ok()
                })
            });
        }
        match &names[..] {
            [only] => Ok(only.clone()),
            [] if all.is_empty() => Err(Error::new("it holds no array of numbers")),
            _ => Err(Error::new(format!(
                "it is unclear which of its arrays holds the samples: {all}"
            ))
            .help("name one with --array NAME")),
        }
    }

    fn note_pixels(&mut self, name: &str) {
        if *self.pixels != (Pixels { divide: 1.0, ..Pixels::default() }) {
            let what = "took its whole numbers as 8-bit pixels and scaled them";
            self.notes.push(format!("{name}: {what} (--values raw does not)"));
        }
    }

    /// Decides, for a whole file, whether its numbers are pixels.
    fn find_pixels(&mut self, name: &str, pieces: &mut [Piece], shape: &InputShape) -> Result<()> {
        let mut arrays: Vec<(&Array, &mut bool)> = Vec::new();
        for piece in pieces {
            if let Data::Array { array, is_pixels, .. } = &mut piece.data {
                arrays.push((array, is_pixels));
            }
        }
        let Some(element) = arrays.first().map(|first| first.0.element.clone()) else {
            return Ok(());
        };
        let decision = match (self.reading.options.values, element.kind, element.size) {
            (Values::Pixels, ..) => true,
            (Values::Auto, Kind::Unsigned, 1) => {
                if !shape.takes_as_pixels(255.0, self.pixels)
                    && !shape.expects_more_than(self.pixels)
                {
                    self.note_pixels(name);
                }
                true
            }
            (Values::Raw, ..) | (_, Kind::Bool | Kind::Float, _) => false,
            _ => {
                let mut largest = Some(0f64);
                for (array, _) in &arrays {
                    largest = largest.zip(array.largest_byte()?).map(|(a, b)| a.max(b));
                }
                let is_pixels =
                    largest.is_some_and(|largest| shape.takes_as_pixels(largest, self.pixels));
                if is_pixels {
                    self.note_pixels(name);
                }
                is_pixels
            }
        };
        arrays.into_iter().for_each(|(_, is_pixels)| *is_pixels = decision);
        Ok(())
    }
}

fn several_inputs(shapes: &[InputShape]) -> Error {
    let names: Vec<&str> = shapes.iter().map(|shape| shape.name.as_str()).collect();
    Error::new(format!(
        "it does not hold all {} inputs of the model: {}",
        names.len(),
        names.join(", ")
    ))
    .help("pass NAME=FILE for each input, or one .npz or JSON file with arrays of those names")
}
