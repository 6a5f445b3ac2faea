//! A decoded image, brought to the model's channels and size.

use super::InputShape;

#[doc(hidden)]
impl InputShape {
    /// The pixels of an image of `height` and `width` in the model's order, from 0 to 255. None if
    /// the input takes no image of that size.
    ///
    /// `samples` are grey or RGB, with or without alpha, row by row and from 0 to 255 times `unit`.
    pub fn picture<T: Copy + Into<f64>>(
        &self,
        samples: &[T],
        unit: f64,
        [height, width]: [usize; 2],
    ) -> Result<Option<Vec<f64>>, String> {
        let area = height.saturating_mul(width);
        let wanted = self.image().map_or(1, |image| image[2]);
        let channels = samples.len().checked_div(area).unwrap_or(0);
        if !(1..=4).contains(&channels) || channels * area != samples.len() {
            let count = samples.len();
            return Err(format!("{count} values are no image of {height}×{width} pixels"));
        }
        if wanted > 4 || self.image().is_none() && area != self.values() {
            return Ok(None);
        }
        let sample = |at: usize, channel: usize| samples[at * channels + channel].into() / unit;
        let colour = |at: usize, channel: usize| sample(at, if channels < 3 { 0 } else { channel });
        let alpha =
            |at: usize| if channels.is_multiple_of(2) { sample(at, channels - 1) } else { 255.0 };
        if !wanted.is_multiple_of(2) && (0..area).any(|at| alpha(at) < 255.0) {
            return Err(
                "it has transparent pixels, and the model takes no alpha channel\n  help: \
                        flatten it onto the background that the training images had"
                    .into(),
            );
        }
        let pixel = |at: usize, channel: usize| match (wanted, channel) {
            (2, 1) | (4, 3) => alpha(at),
            (1 | 2, _) => luma([0, 1, 2].map(|channel| colour(at, channel))),
            _ => colour(at, channel),
        };
        if self.image().is_some_and(|image| image[..2] != [height, width]) {
            let by_place = |row, column, channel| pixel(row * width + column, channel);
            return Ok(self.resample([height, width], unit == 1.0, by_place));
        }
        let value = |at: usize| match self.channels_first() {
            true => pixel(at % area, at / area),
            false => pixel(at / wanted, at % wanted),
        };
        Ok(Some((0..self.values()).map(value).collect()))
    }
}

/// ITU-R BT.601, rounded as Pillow and OpenCV do. The `image` crate has the weights of BT.709.
fn luma([red, green, blue]: [f64; 3]) -> f64 {
    if red == green && green == blue {
        red
    } else {
        (0.299 * red + 0.587 * green + 0.114 * blue).round()
    }
}
