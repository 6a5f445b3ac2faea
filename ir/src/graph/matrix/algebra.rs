//! Scaling, adding and flattening.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Matrix;
use super::build::Builder;
use crate::graph::{Field, Shape};

impl Matrix {
    /// This map with each output element multiplied by its factor.
    pub fn scale_rows(&self, factors: &Field) -> Matrix {
        self.then(&Matrix::diagonal(&self.output, factors))
    }

    /// This map with each input element first multiplied by its factor.
    pub fn scale_columns(&self, factors: &Field) -> Matrix {
        Matrix::diagonal(&self.input, factors).then(self)
    }

    /// The sum of two maps between the same shapes. A row keeps this map's anchor unless only the
    /// other has taps there.
    pub fn plus(&self, other: &Matrix) -> Matrix {
        assert_eq!((&self.input, &self.output), (&other.input, &other.output));
        let mut pattern = [&self.pattern[..], &other.pattern[..]].concat();
        pattern.sort();
        pattern.dedup();
        let sum = |parts: &[Option<u32>; 2]| {
            let mut sum = vec![0.0; pattern.len()];
            for (matrix, part) in [self, other].into_iter().zip(parts) {
                let weights = part.iter().flat_map(|&block| &matrix.blocks[block as usize]);
                let mut at = 0;
                for (pair, weight) in matrix.pattern.iter().zip(weights) {
                    at += pattern[at..].iter().take_while(|&earlier| earlier < pair).count();
                    sum[at] += weight;
                }
            }
            sum
        };
        let mut builder = Builder::new(&self.input, &self.output, pattern.clone());
        let mut blocks = FxHashMap::default();
        for pixel in 0..self.rows.len() {
            let mut sources: BTreeMap<usize, [Option<u32>; 2]> = BTreeMap::new();
            for (side, matrix) in [self, other].into_iter().enumerate() {
                for (source, block) in matrix.taps(pixel) {
                    sources.entry(source).or_default()[side] = Some(block);
                }
            }
            let only_other = self.taps(pixel).next().is_none() && !sources.is_empty();
            let anchor = if only_other { other } else { self }.rows[pixel].anchor;
            let mut taps = Vec::new();
            for (source, parts) in sources {
                let block = *blocks.entry(parts).or_insert_with(|| builder.block(sum(&parts)));
                taps.extend(block.map(|block| (source, block)));
            }
            builder.row(anchor as usize, taps);
        }
        builder.finish()
    }

    /// The same map between flat shapes. It stores every nonzero of the expanded matrix.
    pub fn flat(&self) -> Matrix {
        let (input, output) = (Shape::flat(self.input.len()), Shape::flat(self.output.len()));
        let mut entries = Vec::with_capacity(self.nonzeros());
        self.for_each(|to, from, weight| entries.push(((to as u32, from as u32), weight)));
        entries.sort_unstable_by_key(|entry| entry.0);
        let (pattern, weights) = entries.into_iter().unzip();
        Matrix::from_rows(&input, &output, pattern, vec![weights], |_| (0, vec![(0, 0)]))
    }

    /// The factors, where this map only multiplies each element by one.
    pub fn as_diagonal(&self) -> Option<Field> {
        let in_place = |pixel| self.taps(pixel).all(|(source, _)| source == pixel);
        (self.input == self.output
            && self.pattern.iter().all(|pair| pair.0 == pair.1)
            && (0..self.rows.len()).all(in_place))
        .then(|| Field::from_elements(&self.output, &self.apply(&vec![1.0; self.input.len()])))
    }
}
