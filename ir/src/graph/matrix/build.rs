//! Constructors.

use rustc_hash::FxHashMap;

use super::{Matrix, Row, Tap};
use crate::graph::field::key_of;
use crate::graph::{Field, Shape};

/// Assembles a matrix row by row, sharing equal blocks and stencils.
pub(super) struct Builder {
    matrix: Matrix,
    blocks: FxHashMap<Vec<u64>, u32>,
    stencils: FxHashMap<Vec<Tap>, u32>,
}

impl Builder {
    pub fn new(input: &Shape, output: &Shape, pattern: Vec<(u32, u32)>) -> Builder {
        let (input, output) = (input.clone(), output.clone());
        let (rows, stencils, blocks) = Default::default();
        let matrix = Matrix { input, output, rows, stencils, pattern, blocks };
        Builder { matrix, blocks: FxHashMap::default(), stencils: FxHashMap::default() }
    }

    /// The block's index, unless it is all zero.
    pub fn block(&mut self, weights: Vec<f64>) -> Option<u32> {
        weights.iter().any(|&weight| weight != 0.0).then(|| {
            *self.blocks.entry(key_of(&weights)).or_insert_with(|| {
                self.matrix.blocks.push(weights);
                self.matrix.blocks.len() as u32 - 1
            })
        })
    }

    /// Appends a row, from (input pixel, block) pairs in ascending order of pixel.
    pub fn row(&mut self, anchor: usize, taps: impl IntoIterator<Item = (usize, u32)>) -> Row {
        let tap = |(pixel, block)| Tap { delta: pixel as i32 - anchor as i32, block };
        let taps: Vec<Tap> = taps.into_iter().map(tap).collect();
        let stencil = *self.stencils.entry(taps).or_insert_with_key(|taps| {
            self.matrix.stencils.push(taps.clone());
            self.matrix.stencils.len() as u32 - 1
        });
        let row = Row { anchor: anchor as u32, stencil };
        self.repeat(row);
        row
    }

    /// Appends a row whose stencil is known.
    pub fn repeat(&mut self, row: Row) {
        self.matrix.rows.push(row);
    }

    pub fn finish(self) -> Matrix {
        self.matrix
    }
}

/// How a kernel slides along one axis: tap k of output position p reads input position
/// `p * stride + k * dilation - padding`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// Taps.
    pub size: usize,
    /// The step between outputs.
    pub stride: usize,
    /// The step between taps.
    pub dilation: usize,
    /// Zeros before the first input. Those after the last follow from the output's size.
    pub padding: usize,
}

impl Window {
    /// The (tap, input position) pairs of one output position that lie in an axis of `len` inputs.
    pub fn taps(self, position: usize, len: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size).filter_map(move |tap| {
            let source =
                (position * self.stride + tap * self.dilation).checked_sub(self.padding)?;
            (source < len).then_some((tap, source))
        })
    }
}

impl Matrix {
    /// The map that changes nothing.
    pub fn identity(shape: &Shape) -> Matrix {
        Matrix::diagonal(shape, &Field::constant(shape, 1.0))
    }

    /// Whether it changes nothing.
    pub fn is_identity(&self) -> bool {
        self.as_diagonal().is_some_and(|factors| factors.as_constant() == Some(1.0))
    }

    /// The map that multiplies each element by its factor.
    pub fn diagonal(shape: &Shape, factors: &Field) -> Matrix {
        let pattern = (0..shape.channels as u32).map(|channel| (channel, channel)).collect();
        let blocks = factors.values.chunks(shape.channels).map(<[f64]>::to_vec).collect();
        Matrix::from_rows(shape, shape, pattern, blocks, |pixel| {
            (pixel, vec![(pixel, factors.classes[pixel] as usize)])
        })
    }

    /// Any map, given for each output pixel its anchor and its (input pixel, index into `blocks`)
    /// pairs, in any order. Blocks that meet at one pixel add up. `pattern` must be ascending.
    pub fn from_rows(
        input: &Shape,
        output: &Shape,
        pattern: Vec<(u32, u32)>,
        blocks: Vec<Vec<f64>>,
        mut row: impl FnMut(usize) -> (usize, Vec<(usize, usize)>),
    ) -> Matrix {
        let mut builder = Builder::new(input, output, pattern);
        let mut interned = vec![None; blocks.len()];
        for pixel in 0..output.pixels() {
            let (anchor, mut taps) = row(pixel);
            taps.sort_unstable();
            let merge = |run: &[(usize, usize)]| {
                let (source, first) = run[0];
                let block = if run.len() == 1 {
                    *interned[first].get_or_insert_with(|| builder.block(blocks[first].clone()))
                } else {
                    let sum = |entry| run.iter().map(|tap| blocks[tap.1][entry]).sum();
                    builder.block((0..blocks[first].len()).map(sum).collect())
                };
                Some((source, block?))
            };
            let taps: Vec<_> = taps.chunk_by(|a, b| a.0 == b.0).filter_map(merge).collect();
            builder.row(anchor, taps);
        }
        builder.finish()
    }

    /// The map with these (output element, input element, weight) entries; repeats add up. A row's
    /// anchor is the first pixel that it reads, or 0 where the output is flat.
    pub fn from_entries(
        input: &Shape,
        output: &Shape,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Matrix {
        Matrix::from_entries_within(input, output, entries, usize::MAX).expect("there is no limit")
    }

    /// As [`Matrix::from_entries`], unless that would store more than `limit` weights.
    pub fn from_entries_within(
        input: &Shape,
        output: &Shape,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
        limit: usize,
    ) -> Option<Matrix> {
        let (inputs, outputs) = (input.pixels(), output.pixels());
        let mut by_pixel = vec![Vec::new(); outputs];
        let mut pattern = Vec::new();
        for (to, from, weight) in entries {
            let pair = ((to / outputs) as u32, (from / inputs) as u32);
            by_pixel[to % outputs].push((from % inputs, pair, weight));
            if pattern.last() != Some(&pair) {
                pattern.push(pair);
            }
        }
        pattern.sort_unstable();
        pattern.dedup();
        let mut builder = Builder::new(input, output, pattern.clone());
        // Keyed by the entries alone, so that a repeated block is never expanded again.
        let mut known = FxHashMap::default();
        for mut entries in by_pixel {
            entries.sort_by_key(|entry| entry.0);
            let mut taps = Vec::new();
            for run in entries.chunk_by(|a, b| a.0 == b.0) {
                let key: Vec<_> = run.iter().map(|entry| (entry.1, entry.2.to_bits())).collect();
                let block = *known.entry(key).or_insert_with(|| {
                    let mut block = vec![0.0; pattern.len()];
                    for (_, pair, weight) in run {
                        block[pattern.partition_point(|other| other < pair)] += weight;
                    }
                    builder.block(block)
                });
                if builder.matrix.weights() > limit {
                    return None;
                }
                taps.extend(block.map(|block| (run[0].0, block)));
            }
            let first = entries.first().filter(|_| outputs > 1);
            builder.row(first.map_or(0, |entry| entry.0), taps);
        }
        Some(builder.finish())
    }

    /// A dense layer over any input, from `weight(output, input element)`.
    pub fn dense(input: &Shape, outputs: usize, weight: impl Fn(usize, usize) -> f64) -> Matrix {
        let (pixels, pattern) = (input.pixels(), grouped_pattern(input.channels, outputs, 1));
        let block = |pixel| {
            let entry = |&(to, from): &(u32, u32)| weight(to as _, from as usize * pixels + pixel);
            pattern.iter().map(entry).collect()
        };
        let blocks = (0..pixels).map(block).collect();
        Matrix::from_rows(input, &Shape::flat(outputs), pattern, blocks, |_| {
            (0, (0..pixels).map(|pixel| (pixel, pixel)).collect())
        })
    }

    /// A convolution with one window per axis of the grids. `weights` is row-major over output
    /// channels, input channels of the group, and the windows' taps, as in ONNX.
    pub fn convolution(
        input: &Shape,
        output: &Shape,
        windows: &[Window],
        groups: usize,
        weights: &[f64],
    ) -> Matrix {
        let sizes: Vec<usize> = windows.iter().map(|window| window.size).collect();
        Matrix::sliding(input, output, &sizes, groups, weights, |axis, position| {
            let (window, len) = (windows[axis], input.grid[axis]);
            ((position * window.stride).min(len - 1), window.taps(position, len).collect())
        })
    }

    /// A convolution whose kernel has `sizes` and moves freely: `place(axis, output position)`
    /// gives the anchor and the (tap, input position) pairs along that axis.
    pub fn sliding(
        input: &Shape,
        output: &Shape,
        sizes: &[usize],
        groups: usize,
        weights: &[f64],
        place: impl Fn(usize, usize) -> (usize, Vec<(usize, usize)>),
    ) -> Matrix {
        let pattern = grouped_pattern(input.channels, output.channels, groups);
        let taps: usize = sizes.iter().product();
        assert_eq!(weights.len(), pattern.len() * taps, "one weight per channel pair and tap");
        let block = |tap| weights[tap..].iter().step_by(taps).copied().collect();
        let places: Vec<Vec<_>> = (output.grid.iter().enumerate())
            .map(|(axis, &len)| (0..len).map(|position| place(axis, position)).collect())
            .collect();
        Matrix::from_rows(input, output, pattern, (0..taps).map(block).collect(), |pixel| {
            let (mut anchor, mut taps, mut inner) = (0, vec![(0, 0)], output.pixels());
            for (axis, places) in places.iter().enumerate() {
                inner /= places.len();
                let (under, pairs) = &places[pixel / inner % places.len()];
                let (len, size) = (input.grid[axis], sizes[axis]);
                anchor = anchor * len + under;
                let extend = |&(source, tap): &(usize, usize)| {
                    pairs.iter().map(move |pair| (source * len + pair.1, tap * size + pair.0))
                };
                taps = taps.iter().flat_map(extend).collect();
            }
            (anchor, taps)
        })
    }
}

fn grouped_pattern(inputs: usize, outputs: usize, groups: usize) -> Vec<(u32, u32)> {
    let (reads, writes) = ((inputs / groups) as u32, (outputs / groups) as u32);
    (0..outputs as u32)
        .flat_map(|to| (0..reads).map(move |from| (to, to / writes * reads + from)))
        .collect()
}
