//! One map after another.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::build::Builder;
use super::{Matrix, Row};

impl Matrix {
    /// This map followed by `next`. Where the two split the tensor between them into pixels
    /// differently, the result is flat.
    ///
    /// # Panics
    /// If `next` takes another number of elements than this map gives.
    pub fn then(&self, next: &Matrix) -> Matrix {
        assert_eq!(self.output.len(), next.input.len(), "the maps must meet");
        if self.output.channels != next.input.channels {
            return self.flat().then(&next.flat());
        }
        let mut product = BlockProduct::new(self, next);
        let mut builder = Builder::new(&self.input, &next.output, product.pattern.clone());
        let (mut stencils, mut blocks) = (FxHashMap::default(), FxHashMap::default());
        for (pixel, row) in next.rows.iter().enumerate() {
            let anchor = self.rows[row.anchor as usize].anchor;
            // Rows whose surroundings look alike from their anchors get the same stencil.
            let surroundings: Vec<(u32, u32)> = (next.taps(pixel))
                .map(|(middle, _)| self.rows[middle])
                .map(|inner| (inner.anchor.wrapping_sub(anchor), inner.stencil))
                .collect();
            let key = (row.stencil, surroundings);
            if let Some(&stencil) = stencils.get(&key) {
                builder.repeat(Row { anchor, stencil });
                continue;
            }
            let mut paths: BTreeMap<usize, Vec<(u32, u32)>> = BTreeMap::new();
            for (middle, second) in next.taps(pixel) {
                for (source, first) in self.taps(middle) {
                    paths.entry(source).or_default().push((first, second));
                }
            }
            let mut taps = Vec::new();
            for (source, pairs) in paths {
                let block = *(blocks.entry(pairs))
                    .or_insert_with_key(|pairs| builder.block(product.sum(pairs)));
                taps.extend(block.map(|block| (source, block)));
            }
            stencils.insert(key, builder.row(anchor as usize, taps).stencil);
        }
        builder.finish()
    }

    /// About how many nonzeros `self.then(next)` has, found without multiplying any weights.
    pub fn then_size(&self, next: &Matrix) -> usize {
        let full = self.input.len().saturating_mul(next.output.len());
        if self.output.channels != next.input.channels {
            let per_row = self.nonzeros().div_ceil(self.output.len());
            return next.nonzeros().saturating_mul(per_row).min(full);
        }
        let reads = row_ranges(self);
        let pairs: usize = (row_ranges(next).into_iter())
            .map(|row| next.pattern[row].iter().map(|pair| reads[pair.1 as usize].len()).sum())
            .map(|paths: usize| paths.min(self.input.channels))
            .sum();
        // A sample of the rows; an odd step keeps it from following one column of the grid.
        let sampled = (0..next.rows.len()).step_by((next.rows.len() / 64) | 1);
        let count = sampled.len();
        let taps: usize = sampled
            .map(|pixel| {
                let paths = next.taps(pixel).flat_map(|(middle, _)| self.taps(middle));
                let mut sources: Vec<usize> = paths.map(|tap| tap.0).collect();
                sources.sort_unstable();
                sources.dedup();
                sources.len()
            })
            .sum();
        (taps * next.rows.len()).div_ceil(count).saturating_mul(pairs).min(full)
    }
}

/// For each output channel, its part of the pattern.
fn row_ranges(matrix: &Matrix) -> Vec<Range<usize>> {
    let start = |channel| matrix.pattern.partition_point(|pair| (pair.0 as usize) < channel);
    (0..matrix.output.channels).map(|channel| start(channel)..start(channel + 1)).collect()
}

/// Multiplies the blocks of two matrices, by Gustavson's row-wise sparse product.
struct BlockProduct<'a> {
    first: &'a Matrix,
    second: &'a Matrix,
    first_rows: Vec<Range<usize>>,
    second_rows: Vec<Range<usize>>,
    pattern: Vec<(u32, u32)>,
    /// One output channel's weights; all zero between rows.
    row: Vec<f64>,
}

impl<'a> BlockProduct<'a> {
    fn new(first: &'a Matrix, second: &'a Matrix) -> Self {
        let (first_rows, second_rows) = (row_ranges(first), row_ranges(second));
        let channels = first.input.channels;
        let (mut pattern, mut last_reader) = (Vec::new(), vec![u32::MAX; channels]);
        for entries in &second_rows {
            let start = pattern.len();
            for &(to, middle) in &second.pattern[entries.clone()] {
                for &(_, from) in &first.pattern[first_rows[middle as usize].clone()] {
                    if std::mem::replace(&mut last_reader[from as usize], to) != to {
                        pattern.push((to, from));
                    }
                }
                if pattern.len() - start == channels {
                    break;
                }
            }
            pattern[start..].sort_unstable();
        }
        BlockProduct { first, second, first_rows, second_rows, pattern, row: vec![0.0; channels] }
    }

    /// The sum of the products of these (first block, second block) pairs.
    fn sum(&mut self, pairs: &[(u32, u32)]) -> Vec<f64> {
        let mut block = Vec::with_capacity(self.pattern.len());
        for written in self.pattern.chunk_by(|a, b| a.0 == b.0) {
            for &(first, second) in pairs {
                for entry in self.second_rows[written[0].0 as usize].clone() {
                    let factor = self.second.blocks[second as usize][entry];
                    let read = self.first_rows[self.second.pattern[entry].1 as usize].clone();
                    let weights = &self.first.blocks[first as usize][read.clone()];
                    if weights.len() == self.row.len() {
                        self.row.iter_mut().zip(weights).for_each(|(sum, w)| *sum += factor * w);
                    } else {
                        for (pair, weight) in self.first.pattern[read].iter().zip(weights) {
                            self.row[pair.1 as usize] += factor * weight;
                        }
                    }
                }
            }
            block.extend(written.iter().map(|pair| std::mem::take(&mut self.row[pair.1 as usize])));
        }
        block
    }
}
