//! Constants that may differ from element to element.

use rustc_hash::FxHashMap;

use super::Shape;

/// One number per element of a tensor. Pixels that hold the same numbers share a class, so a
/// per-channel constant is one class, and a bias that was pooled across a border is a few.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// Values per class.
    pub channels: usize,
    /// The class of each pixel.
    pub classes: Vec<u32>,
    /// Indexed by `class * channels + channel`.
    pub values: Vec<f64>,
}

/// Numbers as a hash key, with the two zeros made one.
pub(super) fn key_of(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| (value + 0.0).to_bits()).collect()
}

impl Field {
    /// The same value everywhere.
    pub fn constant(shape: &Shape, value: f64) -> Field {
        Field::per_channel(shape, &vec![value; shape.channels])
    }

    /// One value per channel.
    pub fn per_channel(shape: &Shape, values: &[f64]) -> Field {
        assert_eq!(values.len(), shape.channels, "one value per channel");
        let classes = vec![0; shape.pixels()];
        Field { channels: shape.channels, classes, values: values.to_vec() }
    }

    /// One value per element.
    pub fn from_elements(shape: &Shape, elements: &[f64]) -> Field {
        assert_eq!(elements.len(), shape.len(), "one value per element");
        let pixels = shape.pixels();
        if elements.chunks(pixels).all(|channel| channel.iter().all(|&value| value == channel[0])) {
            let firsts: Vec<f64> = elements.iter().step_by(pixels).copied().collect();
            return Field::per_channel(shape, &firsts);
        }
        Field::from_keys(shape.channels, 0..pixels, |pixel| {
            elements[pixel..].iter().step_by(pixels).copied().collect()
        })
    }

    /// Asks `column` for the channels of each distinct key, of which there is one per pixel.
    fn from_keys<K: Copy + Eq + std::hash::Hash>(
        channels: usize,
        keys: impl Iterator<Item = K>,
        column: impl Fn(K) -> Vec<f64>,
    ) -> Field {
        let mut values = Vec::new();
        let (mut by_key, mut by_values) = (FxHashMap::default(), FxHashMap::default());
        let classify = |key| {
            *by_key.entry(key).or_insert_with(|| {
                let (column, next) = (column(key), by_values.len() as u32);
                *by_values.entry(key_of(&column)).or_insert_with(|| {
                    values.extend(column);
                    next
                })
            })
        };
        let classes = keys.map(classify).collect();
        Field { channels, classes, values }
    }

    /// The value of one element.
    pub fn at(&self, channel: usize, pixel: usize) -> f64 {
        self.values[self.classes[pixel] as usize * self.channels + channel]
    }

    /// The values of one class, by channel.
    pub fn class(&self, class: u32) -> &[f64] {
        &self.values[class as usize * self.channels..][..self.channels]
    }

    /// Every element's value.
    pub fn to_elements(&self) -> Vec<f64> {
        let mut elements = Vec::with_capacity(self.channels * self.classes.len());
        for channel in 0..self.channels {
            if self.is_per_channel() {
                elements.resize(elements.len() + self.classes.len(), self.values[channel]);
            } else {
                elements.extend((0..self.classes.len()).map(|pixel| self.at(channel, pixel)));
            }
        }
        elements
    }

    /// Whether every value is zero.
    pub fn is_zero(&self) -> bool {
        self.values.iter().all(|&value| value == 0.0)
    }

    /// Whether all pixels hold the same values.
    pub fn is_per_channel(&self) -> bool {
        self.values.len() == self.channels
    }

    /// The value, where all elements have the same.
    pub fn as_constant(&self) -> Option<f64> {
        self.values.first().copied().filter(|&first| self.values.iter().all(|&v| v == first))
    }

    /// `f` of each value.
    pub fn map(&self, f: impl Fn(f64) -> f64) -> Field {
        Field::from_keys(self.channels, self.classes.iter().copied(), |class| {
            self.class(class).iter().map(|&value| f(value)).collect()
        })
    }

    /// `f` of the two values at each element. The fields must have one shape.
    pub fn zip(&self, other: &Field, f: impl Fn(f64, f64) -> f64) -> Field {
        assert_eq!((self.channels, self.classes.len()), (other.channels, other.classes.len()));
        Field::from_keys(self.channels, self.classes.iter().zip(&other.classes), |(&a, &b)| {
            self.class(a).iter().zip(other.class(b)).map(|(&a, &b)| f(a, b)).collect()
        })
    }

    /// The sum of `coefficients[k]` times T_k, at each element of `argument`.
    pub fn chebyshev_series(coefficients: &[Field], argument: &[f64]) -> Vec<f64> {
        // Clenshaw's recurrence, on stretches that vectorise and stay in the first-level cache.
        const STRETCH: usize = 512;
        let is_flat = coefficients[0].classes.len() == 1;
        let pixels = if is_flat { argument.len() } else { coefficients[0].classes.len() };
        let mut result = Vec::with_capacity(argument.len());
        let (mut last, mut before) =
            (vec![0.0; STRETCH.min(pixels)], vec![0.0; STRETCH.min(pixels)]);
        let stretches = argument.chunks(pixels).enumerate().flat_map(|(channel, xs)| {
            (0..)
                .step_by(STRETCH)
                .zip(xs.chunks(STRETCH))
                .map(move |(start, xs)| (channel, start, xs))
        });
        for (channel, start, xs) in stretches {
            last.fill(0.0);
            before.fill(0.0);
            for (k, field) in coefficients.iter().enumerate().rev() {
                let twice = if k == 0 { 1.0 } else { 2.0 };
                let steps = before.iter_mut().zip(&last).zip(xs);
                if is_flat {
                    let steps = steps.zip(&field.class(field.classes[0])[start..]);
                    steps.for_each(|(((b, l), x), c)| *b = twice * x * l + (c - *b));
                } else if field.is_per_channel() {
                    let c = field.values[channel];
                    steps.for_each(|((b, l), x)| *b = twice * x * l + (c - *b));
                } else {
                    for (pixel, ((b, l), x)) in (start..).zip(steps) {
                        *b = twice * x * l + (field.at(channel, pixel) - *b);
                    }
                }
                std::mem::swap(&mut last, &mut before);
            }
            result.extend_from_slice(&last[..xs.len()]);
        }
        result
    }

    /// Checks that an untrusted field is finite and covers exactly a valid `shape`.
    pub fn validate(&self, shape: &Shape) -> Result<(), String> {
        shape.validate()?;
        let (channels, pixels) = (self.channels, self.classes.len());
        if (channels, pixels) != (shape.channels, shape.pixels()) {
            return Err(format!(
                "a constant of {channels} channels and {pixels} pixels does not fit {shape}"
            ));
        }
        let count = self.values.len() / channels;
        if !self.values.len().is_multiple_of(channels)
            || self.classes.iter().any(|&class| class as usize >= count)
        {
            return Err(format!(
                "a constant's {} values do not fit its classes",
                self.values.len()
            ));
        }
        match self.values.iter().find(|value| !value.is_finite()) {
            Some(value) => Err(format!("a constant is {value}")),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_pixels_share_a_class() {
        let shape = Shape { grid: vec![3], channels: 2 };
        let elements = [1.0, 2.0, 1.0, 0.0, 5.0, -0.0];
        let field = Field::from_elements(&shape, &elements);
        assert_eq!(field.classes, [0, 1, 0]);
        assert_eq!(field.to_elements(), elements);
        let sum = field.zip(&Field::per_channel(&shape, &[10.0, 20.0]), |a, b| a + b);
        assert_eq!(sum.to_elements(), [11.0, 12.0, 11.0, 20.0, 25.0, 20.0]);
        assert_eq!(field.map(|_| 3.0), Field::constant(&shape, 3.0));
        assert!(field.validate(&shape).is_ok());
        assert!(Field { classes: vec![0, 2, 0], ..field }.validate(&shape).is_err());
    }
}
