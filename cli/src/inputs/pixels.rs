//! Decides whether the numbers in a file are pixels, which are scaled, or inputs as they are.

use slotwise_ir::client::Pixels;
use slotwise_runtime::input::InputShape;

use super::element::Kind;
use super::options::Values;
use super::piece::{Data, Piece};
use crate::Result;

/// Decides for all the `pieces` of a file, and gives a note where the user may have meant otherwise.
pub fn decide(
    pieces: &mut [Piece],
    shape: &InputShape,
    pixels: &Pixels,
    values: Values,
) -> Result<Option<String>> {
    let arrays = || {
        pieces.iter().filter_map(|piece| match &piece.data {
            Data::Array { array, .. } => Some(array),
            _ => None,
        })
    };
    let Some(element) = arrays().next().map(|array| &array.element) else { return Ok(None) };
    let largest_byte = || -> Result<Option<f64>> {
        arrays().try_fold(Some(0f64), |largest, array| {
            Ok(largest.zip(array.largest_byte()?).map(|(a, b)| a.max(b)))
        })
    };
    let is_refused_raw = |largest: f64| shape.range.is_some_and(|range| largest > 2.0 * range.1);
    let scaled = |is_refused_raw: bool| {
        let way_out = if is_refused_raw { "" } else { " (--values raw does not)" };
        (*pixels != Pixels { divide: 1.0, ..Pixels::default() })
            .then(|| format!("took its whole numbers as 8-bit pixels and scaled them{way_out}"))
    };
    let (decision, note) = match (values, element.kind, element.size) {
        (Values::Pixels, ..) => (true, None),
        (Values::Raw, ..) | (_, Kind::Bool, _) => (false, None),
        (_, Kind::Unsigned, 1) => {
            let is_plain = shape.takes_as_pixels(255.0, pixels) || shape.expects_more_than(pixels);
            (true, scaled(false).filter(|_| !is_plain))
        }
        (_, kind, _) => match largest_byte()?.filter(|&it| shape.takes_as_pixels(it, pixels)) {
            Some(largest) if kind != Kind::Float => (true, scaled(is_refused_raw(largest))),
            Some(largest) if is_refused_raw(largest) => {
                let note = format!(
                    "its floats are whole numbers up to {largest}; if they are pixels, --values pixels scales them"
                );
                (false, Some(note))
            }
            _ => (false, None),
        },
    };
    for piece in pieces {
        if let Data::Array { is_pixels, .. } = &mut piece.data {
            *is_pixels = decision;
        }
    }
    Ok(note)
}
