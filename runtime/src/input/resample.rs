//! Bilinear resampling with antialiasing, as Pillow and torchvision do it.
//!
//! The `image` crate clamps floats to 0..1 and has at most four channels, so it cannot serve arrays.

use slotwise_ir::extension::Resize;

/// The source pixels that one new pixel averages: the first of them, and their weights.
type Window = (usize, Vec<f64>);

/// Takes planes of one size to another.
pub struct Resampler {
    rows: Vec<Window>,
    columns: Vec<Window>,
}

impl Resampler {
    /// Both sizes are height and width, and none is zero.
    pub fn new(from: [usize; 2], to: [usize; 2], resize: Resize) -> Self {
        let ([height, width], [rows, columns]) = (from.map(|n| n as u128), to.map(|n| n as u128));
        let scaled = match resize {
            Resize::Crop if width * rows >= height * columns => [rows, width * rows / height],
            Resize::Crop => [height * columns / width, columns],
            _ => [rows, columns],
        };
        let [rows, columns] = [0, 1].map(|axis| windows(from[axis], scaled[axis] as f64, to[axis]));
        Self { rows, columns }
    }

    /// The new plane, row by row. `pixel` takes a row and a column. For 8-bit pixels each pass
    /// `rounds`, as Pillow's do.
    pub fn plane(&self, pixel: impl Fn(usize, usize) -> f64, rounds: bool) -> Vec<f64> {
        let finish = |value: f64| if rounds { value.round() } else { value };
        let top = self.rows.first().map_or(0, |window| window.0);
        let bottom = self.rows.last().map_or(0, |window| window.0 + window.1.len());
        // Windows only move down, so the rows that have been narrowed can be let go in order.
        let mut narrowed = (top..bottom).map(|row| {
            let narrow = |window| finish(average(window, |column| pixel(row, column)));
            self.columns.iter().map(narrow).collect::<Vec<f64>>()
        });
        let (mut held, mut first_held) = (Vec::new(), top);
        let mut plane = Vec::with_capacity(self.rows.len() * self.columns.len());
        for window in &self.rows {
            let missing = (window.0 + window.1.len()).saturating_sub(first_held + held.len());
            held.extend(narrowed.by_ref().take(missing));
            held.drain(..window.0 - first_held);
            first_held = window.0;
            plane.extend(
                (0..self.columns.len())
                    .map(|column| finish(average(window, |row| held[row - first_held][column]))),
            );
        }
        plane
    }
}

fn average((first, weights): &Window, pixel: impl Fn(usize) -> f64) -> f64 {
    weights.iter().zip(*first..).map(|(weight, at)| weight * pixel(at)).sum()
}

/// The windows of the `kept` middle pixels, where `len` pixels are scaled to `scaled`.
fn windows(len: usize, scaled: f64, kept: usize) -> Vec<Window> {
    let step = len as f64 / scaled;
    // A triangle as wide as the step is what keeps fine patterns from aliasing.
    let reach = step.max(1.0);
    let skipped = ((scaled - kept as f64) / 2.0).round_ties_even();
    let window = |index: usize| {
        let centre = (skipped + index as f64 + 0.5) * step;
        let (first, end) = ((centre - reach + 0.5) as usize, (centre + reach + 0.5) as usize);
        let weight = |at: usize| (1.0 - (at as f64 + 0.5 - centre).abs() / reach).max(0.0);
        let total: f64 = (first..end.min(len)).map(weight).sum();
        (first, (first..end.min(len)).map(|at| weight(at) / total).collect())
    };
    (0..kept).map(window).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values are those of Pillow's `BILINEAR`, along the rows first, then torchvision's centre
    /// crop. Pillow sometimes starts along the columns, which moves a pixel by a level at most.
    #[test]
    fn pixels_are_those_of_pillow() {
        let pixel = |row: usize, column: usize| ((row * 37 + column * column * 11) % 256) as f64;
        for (from, to, resize, expected) in [
            ([11, 17], [2, 3], Resize::Stretch, vec![127, 130, 129, 124, 130, 123]),
            ([2, 3], [3, 4], Resize::Stretch, vec![0, 7, 23, 44, 19, 26, 42, 63, 37, 44, 60, 81]),
            ([9, 20], [3, 3], Resize::Crop, vec![132, 115, 133, 123, 153, 127, 133, 84, 112]),
            ([23, 7], [2, 3], Resize::Crop, vec![160, 152, 134, 108, 107, 138]),
        ] {
            let plane = Resampler::new(from, to, resize).plane(pixel, true);
            assert_eq!(Vec::from_iter(plane.iter().map(|&p| p as u8)), expected, "{from:?}");
        }
    }
}
