//! A few hundred numbers that describe a tensor of any size.
//!
//! Client files hold distributions of these numbers, so their definition is part of the format.

use std::ops::Range;

use crate::client::ClientSpec;

/// A tensor this small is a row of columns, whatever its axes.
const SMALL: usize = 64;
/// A vector longer than this is a signal, with one unit for all its values.
const MOST_COLUMNS: usize = 2048;
/// The most cells of an outline: along each of two axes, along a single axis, and in all.
const CELLS_ACROSS: usize = 8;
const CELLS_ALONG: usize = 32;
const MOST_CELLS: usize = 256;
/// Fewer values than this have no texture.
const TEXTURED: usize = 32;
/// Texture is measured at full resolution and after each halving, so many times in all.
const OCTAVES: usize = 3;

/// The *outline*, which is the mean of each cell of a coarse grid. Then, unless the tensor is small,
/// the *texture*, which says how much neighbours differ, wherever they are.
pub type Features = Vec<Vec<f64>>;

/// A tensor as planes of rows, one plane for each channel. A table's columns are channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    channels: usize,
    height: usize,
    width: usize,
    /// The row-major distance between two channels.
    stride: usize,
}

impl Grid {
    /// Of a tensor with valid dimensions.
    pub fn new(dims: &[usize], channel_axis: Option<usize>) -> Self {
        let len: usize = dims.iter().product();
        let is_vector = dims.contains(&len);
        if len <= SMALL || is_vector && len <= MOST_COLUMNS {
            return Self { channels: len, height: 1, width: 1, stride: 1 };
        }
        let axis = channel_axis.filter(|&axis| !is_vector && dims[axis] <= MOST_COLUMNS);
        let last = (0..dims.len()).rfind(|&at| Some(at) != axis && dims[at] > 1);
        let (channels, width) = (axis.map_or(1, |at| dims[at]), last.map_or(1, |at| dims[at]));
        let stride = axis.map_or(len, |axis| dims[axis + 1..].iter().product());
        Self { channels, height: len / channels / width, width, stride }
    }

    /// That of each input.
    pub fn inputs(spec: &ClientSpec) -> impl Iterator<Item = Self> {
        spec.inputs.iter().map(|input| Self::new(&input.dims, input.channel_axis))
    }

    /// That of each output's logits.
    pub fn outputs(spec: &ClientSpec) -> impl Iterator<Item = Self> {
        spec.outputs.iter().map(|output| Self::new(&output.dims, None))
    }

    /// How many planes there are.
    pub fn channels(self) -> usize {
        self.channels
    }

    /// How many values each plane has.
    pub fn pixels(self) -> usize {
        self.height * self.width
    }

    /// The channel of a row-major index.
    pub fn channel(self, index: usize) -> usize {
        index / self.stride % self.channels
    }

    /// The planes of a row-major tensor, one after the other.
    pub fn planes(self, values: &[f64]) -> Vec<f64> {
        let mut planes = Vec::with_capacity(values.len());
        for channel in 0..self.channels {
            let runs = values.chunks(self.stride).skip(channel).step_by(self.channels);
            runs.for_each(|run| planes.extend_from_slice(run));
        }
        planes
    }

    pub(super) fn features(self, planes: Vec<f64>) -> Features {
        let mut features = vec![self.pooled(&planes, self.outline())];
        if let Some(grid) = self.textured() {
            features.push(grid.texture(planes));
        }
        features
    }

    pub(super) fn feature_counts(self) -> Vec<usize> {
        let filters = |grid: Self| grid.octaves().map(|it| it.filters().len()).sum::<usize>();
        let texture = self.textured().map(|grid| 4 + 3 * filters(grid));
        [self.outline().len()].into_iter().chain(texture).collect()
    }

    fn len(self) -> usize {
        self.channels * self.pixels()
    }

    fn outline(self) -> Self {
        let most = if self.height == 1 { CELLS_ALONG } else { CELLS_ACROSS };
        let (height, width) = (self.height.min(most), self.width.min(most));
        Self { channels: self.channels.min(MOST_CELLS / (height * width)), height, width, ..self }
    }

    /// A long row of columns may be a flattened picture or a spectrum, so it has neighbours too.
    fn textured(self) -> Option<Self> {
        let row = Self { channels: 1, width: self.len(), ..self };
        (self.len() >= TEXTURED).then_some(if self.pixels() == 1 { row } else { self })
    }

    /// The mean of each cell of a coarser grid.
    fn pooled(self, planes: &[f64], to: Self) -> Vec<f64> {
        fn parts(whole: usize, count: usize) -> impl Iterator<Item = Range<usize>> {
            (0..count).map(move |part| part * whole / count..(part + 1) * whole / count)
        }
        let mut cells = Vec::with_capacity(to.len());
        for channels in parts(self.channels, to.channels) {
            for rows in parts(self.height, to.height) {
                for columns in parts(self.width, to.width) {
                    let mut sum = 0.0;
                    for channel in channels.clone() {
                        for row in rows.clone() {
                            let row = &planes[(channel * self.height + row) * self.width..];
                            sum += row[columns.clone()].iter().sum::<f64>();
                        }
                    }
                    cells.push(sum / (channels.len() * rows.len() * columns.len()) as f64);
                }
            }
        }
        cells
    }

    fn octaves(self) -> impl Iterator<Item = Self> {
        let halve = |it: &Self| {
            Some(Self { height: it.height.div_ceil(2), width: it.width.div_ceil(2), ..*it })
        };
        std::iter::successors(Some(self), halve).take(OCTAVES)
    }

    /// The signs of the differences across, down and diagonally in a square of four neighbours.
    fn filters(self) -> &'static [[f64; 4]] {
        const FILTERS: [[f64; 4]; 3] =
            [[1.0, -1.0, 1.0, -1.0], [1.0, 1.0, -1.0, -1.0], [1.0, -1.0, -1.0, 1.0]];
        match (self.width > 1, self.height > 1) {
            (true, true) => &FILTERS,
            (true, false) => &FILTERS[..1],
            (false, true) => &FILTERS[1..2],
            (false, false) => &[],
        }
    }

    /// The values' mean, deviation and extremes. Then for each octave and filter, the mean, the root
    /// mean square and the largest of its magnitudes.
    fn texture(self, mut planes: Vec<f64>) -> Vec<f64> {
        let count = planes.len() as f64;
        let mean = planes.iter().sum::<f64>() / count;
        let variance = planes.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count;
        let (low, high) = planes.iter().fold((mean, mean), |(l, h), &x| (l.min(x), h.max(x)));
        let (mut features, mut last) = (vec![mean, variance.sqrt(), low, high], self);
        for grid in self.octaves() {
            if grid != last {
                planes = std::mem::replace(&mut last, grid).pooled(&planes, grid);
            }
            features.extend(grid.filters().iter().flat_map(|signs| grid.responses(&planes, signs)));
        }
        features
    }

    fn responses(self, planes: &[f64], signs: &[f64; 4]) -> [f64; 3] {
        // Along an axis of length one, a value is its own neighbour.
        let (right, down) = (usize::from(self.width > 1), usize::from(self.height > 1));
        let (mut count, mut sum, mut squares, mut largest) = (0.0, 0.0, 0.0, 0f64);
        for plane in planes.chunks(self.pixels()) {
            for (top, bottom) in plane.chunks(self.width).zip(plane.chunks(self.width).skip(down)) {
                for x in 0..self.width - right {
                    let square = [top[x], top[x + right], bottom[x], bottom[x + right]];
                    let size = square.iter().zip(signs).map(|(x, s)| x * s).sum::<f64>().abs();
                    (count, sum, squares) = (count + 1.0, sum + size, squares + size * size);
                    largest = largest.max(size);
                }
            }
        }
        [sum / count, (squares / count).sqrt(), largest]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shape_gives_as_many_finite_features_as_it_announces() {
        let shapes: [(&[usize], _); 10] = [
            (&[], None),
            (&[1, 6], Some(1)),
            (&[1, 784], None),
            (&[1, 5000], Some(1)),
            (&[1, 3, 9, 31], Some(1)),
            (&[1, 49, 10, 1], Some(3)),
            (&[1, 100, 2], None),
            (&[1, 300, 2], Some(1)),
            (&[1, 3000, 2], Some(1)),
            (&[1, 2, 4, 5, 6], Some(1)),
        ];
        for (dims, axis) in shapes {
            let grid = Grid::new(dims, axis);
            let values = Vec::from_iter((0..dims.iter().product()).map(|at: usize| at as f64));
            let features = grid.features(grid.planes(&values));
            assert_eq!(Vec::from_iter(features.iter().map(Vec::len)), grid.feature_counts());
            assert!(features[0].len() <= MOST_CELLS, "{dims:?}");
            assert!(features.concat().iter().all(|x| x.is_finite()), "{dims:?}");
        }
    }

    #[test]
    fn stripes_have_these_features_wherever_the_channels_are() {
        let value = |channel: usize, x: usize| (channel + x % 2) as f64;
        let first = Vec::from_iter((0..512).map(|at| value(at / 256, at)));
        let last = Vec::from_iter((0..512).map(|at| value(at % 2, at / 2)));
        let [first, last] =
            [(first, [2, 16, 16], 0), (last, [16, 16, 2], 2)].map(|(x, dims, c)| {
                let grid = Grid::new(&dims, Some(c));
                grid.features(grid.planes(&x))
            });
        assert_eq!(first, last);
        assert_eq!(first[0], [[0.5; 64], [1.5; 64]].concat());
        assert_eq!(first[1][..7], [1.0, 0.5f64.sqrt(), 0.0, 2.0, 2.0, 2.0, 2.0]);
        assert_eq!(first[1][7..], [0.0; 24]);
    }
}
