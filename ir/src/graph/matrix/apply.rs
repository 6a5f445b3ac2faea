//! Products of a matrix with a vector.

use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2};

use super::Matrix;

/// Pixels per matrix product, few enough that the gathered operands stay in cache.
const CHUNK: usize = 256;

/// Fewer channel pairs than this don't repay gathering the pixels.
const DENSE_PAIRS: usize = 32;

impl Matrix {
    /// The image of `input`, both in element order.
    pub fn apply(&self, input: &[f64]) -> Vec<f64> {
        self.multiply(input, false)
    }

    /// The image of `output` under the transposed matrix.
    pub fn adjoint(&self, output: &[f64]) -> Vec<f64> {
        self.multiply(output, true)
    }

    fn multiply(&self, vector: &[f64], transposed: bool) -> Vec<f64> {
        let (from, to) = ordered(transposed, &self.input, &self.output);
        assert_eq!(vector.len(), from.len(), "the vector must fit the matrix");
        // For each block, the (pixel read, pixel written) pairs that it joins.
        let mut uses = vec![Vec::new(); self.blocks.len()];
        for pixel in 0..self.rows.len() {
            for (source, block) in self.taps(pixel) {
                uses[block as usize].push(ordered(transposed, source, pixel));
            }
        }
        if self.pattern.len() == from.channels * to.channels && self.pattern.len() >= DENSE_PAIRS {
            let by_pixel = transpose(vector, from.pixels());
            return transpose(&self.multiply_dense(&by_pixel, &uses, transposed), to.channels);
        }
        let (reads, writes) = (from.pixels(), to.pixels());
        let mut result = vec![0.0; to.len()];
        for (block, uses) in self.blocks.iter().zip(&uses) {
            for (&(row, column), &weight) in self.pattern.iter().zip(block) {
                let (read, write) = ordered(transposed, column as usize, row as usize);
                let (x, y) = (&vector[read * reads..], &mut result[write * writes..]);
                uses.iter().for_each(|&(from, to)| y[to] += weight * x[from]);
            }
        }
        result
    }

    /// The product where every block is full, with each pixel's channels side by side.
    fn multiply_dense(
        &self,
        vector: &[f64],
        uses: &[Vec<(usize, usize)>],
        transposed: bool,
    ) -> Vec<f64> {
        const FITS: &str = "the buffer was sized for this shape";
        let (from, to) = ordered(transposed, &self.input, &self.output);
        let (reads, writes) = (from.channels, to.channels);
        let mut result = vec![0.0; to.len()];
        let (mut gathered, mut products) = (Vec::new(), Vec::new());
        for (block, uses) in self.blocks.iter().zip(uses) {
            let size = (self.output.channels, self.input.channels);
            let weights = ArrayView2::from_shape(size, block).expect(FITS);
            let weights = if transposed { weights } else { weights.reversed_axes() };
            for chunk in uses.chunks(CHUNK) {
                gathered.clear();
                for &(pixel, _) in chunk {
                    gathered.extend_from_slice(&vector[pixel * reads..][..reads]);
                }
                products.resize(chunk.len() * writes, 0.0);
                if chunk.len() > 1 {
                    let x = ArrayView2::from_shape((chunk.len(), reads), &gathered).expect(FITS);
                    let y = ArrayViewMut2::from_shape((chunk.len(), writes), &mut products);
                    general_mat_mul(1.0, &x, &weights, 0.0, &mut y.expect(FITS));
                } else if transposed {
                    products.fill(0.0);
                    for (row, x) in block.chunks(writes).zip(&gathered) {
                        products.iter_mut().zip(row).for_each(|(y, w)| *y += w * x);
                    }
                } else {
                    let x = ndarray::aview1(&gathered);
                    for (y, row) in products.iter_mut().zip(block.chunks(reads)) {
                        *y = ndarray::aview1(row).dot(&x);
                    }
                }
                for (&(_, pixel), product) in chunk.iter().zip(products.chunks(writes)) {
                    result[pixel * writes..].iter_mut().zip(product).for_each(|(y, p)| *y += p);
                }
            }
        }
        result
    }
}

fn ordered<T>(swap: bool, a: T, b: T) -> (T, T) {
    if swap { (b, a) } else { (a, b) }
}

/// The transpose of a row-major matrix with rows of `width`.
fn transpose(values: &[f64], width: usize) -> Vec<f64> {
    let mut result = Vec::with_capacity(values.len());
    for column in 0..width {
        result.extend(values.chunks_exact(width).map(|row| row[column]));
    }
    result
}
