//! Products of a matrix with a vector.
//!
//! A convolution is one product of its weights with the patches of the image (Chellapilla, Puri
//! and Simard, 2006), a few hundred pixels at a time.

use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2, aview1, s};

use super::{Matrix, Row};

/// Pixels per matrix product, few enough that their patches stay in cache.
const CHUNK: usize = 256;

/// Blocks are joined until a product has about this many terms in each sum.
const DEPTH: usize = 128;

/// Fewer channel pairs than this don't repay gathering the pixels.
const DENSE_PAIRS: usize = 16;

const FITS: &str = "the buffer was sized for this shape";

/// Consecutive output pixels that read evenly spaced input pixels.
#[derive(Clone, Copy)]
struct Run {
    output: usize,
    input: usize,
    step: usize,
    len: usize,
}

impl Run {
    /// Adds `weight` times one channel to another: an input's to an output's, unless transposed.
    #[inline]
    fn add(self, weight: f64, from: &[f64], to: &mut [f64], transposed: bool) {
        let Run { output, input, step, len } = self;
        let add = |(y, x): (&mut f64, &f64)| *y += weight * x;
        match (transposed, step) {
            (false, 1) => to[output..][..len].iter_mut().zip(&from[input..]).for_each(add),
            (true, 1) => to[input..][..len].iter_mut().zip(&from[output..]).for_each(add),
            (false, _) => (0..len).for_each(|k| to[output + k] += weight * from[input + k * step]),
            (true, _) => (0..len).for_each(|k| to[input + k * step] += weight * from[output + k]),
        }
    }
}

impl Matrix {
    /// The image of `input`, both in element order.
    pub fn apply(&self, input: &[f64]) -> Vec<f64> {
        let mut output = vec![0.0; self.output.len()];
        self.multiply(input, &mut output, false);
        output
    }

    /// The image of `output` under the transposed matrix.
    pub fn adjoint(&self, output: &[f64]) -> Vec<f64> {
        let mut input = vec![0.0; self.input.len()];
        self.multiply(output, &mut input, true);
        input
    }

    /// Adds the product to `result`.
    pub(in crate::graph) fn multiply(&self, vector: &[f64], result: &mut [f64], transposed: bool) {
        let (from, to) = ordered(transposed, &self.input, &self.output);
        assert_eq!(vector.len(), from.len(), "the vector must fit the matrix");
        let runs = self.runs();
        let taps: usize = runs.iter().flatten().map(|run| run.len).sum();
        if self.pattern.len() < DENSE_PAIRS.max(from.channels * to.channels) {
            self.by_weights(&runs, vector, result, transposed);
        } else if self.rows.len() > 1 && 2 * taps >= self.rows.len() * self.blocks.len() {
            self.by_patches(&runs, vector, result, transposed);
        } else {
            self.by_blocks(&runs, vector, result, transposed);
        }
    }

    /// For each block, the pixels that it joins, in order of output. No run leaves its chunk.
    fn runs(&self) -> Vec<Vec<Run>> {
        let mut runs = vec![Vec::new(); self.blocks.len()];
        let mut output = 0;
        while output < self.rows.len() {
            let rows = &self.rows[output..self.rows.len().min((output / CHUNK + 1) * CHUNK)];
            let step = rows.get(1).and_then(|next| next.anchor.checked_sub(rows[0].anchor));
            let follows = |pair: &&[Row]| {
                pair[0].stencil == pair[1].stencil
                    && step.is_some_and(|step| pair[0].anchor + step == pair[1].anchor)
            };
            let len = 1 + rows.windows(2).take_while(follows).count();
            let step = step.filter(|_| len > 1).unwrap_or(1) as usize;
            for (input, block) in self.taps(output) {
                runs[block as usize].push(Run { output, input, step, len });
            }
            output += len;
        }
        runs
    }

    /// Where few pairs of channels have weights, as in a depthwise convolution.
    fn by_weights(&self, runs: &[Vec<Run>], vector: &[f64], result: &mut [f64], transposed: bool) {
        let (reads, writes) = ordered(transposed, self.input.pixels(), self.output.pixels());
        for (block, runs) in self.blocks.iter().zip(runs) {
            for (&(row, column), &weight) in self.pattern.iter().zip(block) {
                let (read, write) = ordered(transposed, column as usize, row as usize);
                let (x, y) = (&vector[read * reads..], &mut result[write * writes..]);
                runs.iter().for_each(|run| run.add(weight, x, y, transposed));
            }
        }
    }

    /// Where the blocks are full, and most pixels use most of them.
    fn by_patches(&self, runs: &[Vec<Run>], vector: &[f64], result: &mut [f64], transposed: bool) {
        let (channels, inputs) = (self.input.channels, self.input.pixels());
        let outputs = (self.output.channels, self.output.pixels());
        let joined = DEPTH.div_ceil(channels);
        let (mut weights, mut patches) = (Vec::new(), Vec::new());
        for (blocks, runs) in self.blocks.chunks(joined).zip(runs.chunks(joined)) {
            let depth = blocks.len() * channels;
            let weights = side_by_side(blocks, channels, &mut weights);
            let weights = ArrayView2::from_shape((outputs.0, depth), weights).expect(FITS);
            for start in (0..outputs.1).step_by(CHUNK) {
                let width = CHUNK.min(outputs.1 - start);
                let columns = s![.., start..start + width];
                // Each row of the patches, as its input channel and the runs that fill it.
                let rows = runs.iter().flat_map(|runs| {
                    let place = |pixel| runs.partition_point(|run: &Run| run.output < pixel);
                    let runs = &runs[place(start)..place(start + width)];
                    (0..channels).map(move |channel| (channel * inputs, runs))
                });
                let in_chunk = |run: &Run| Run { output: run.output - start, ..*run };
                patches.clear();
                patches.resize(depth * width, 0.0);
                if transposed {
                    let y = ArrayView2::from_shape(outputs, vector).expect(FITS);
                    let mut x =
                        ArrayViewMut2::from_shape((depth, width), &mut patches).expect(FITS);
                    general_mat_mul(1.0, &weights.t(), &y.slice(columns), 0.0, &mut x);
                    for ((channel, runs), patch) in rows.zip(patches.chunks(width)) {
                        let x = &mut result[channel..];
                        runs.iter().for_each(|run| in_chunk(run).add(1.0, patch, x, true));
                    }
                } else {
                    for ((channel, runs), patch) in rows.zip(patches.chunks_mut(width)) {
                        let x = &vector[channel..];
                        runs.iter().for_each(|run| in_chunk(run).add(1.0, x, patch, false));
                    }
                    let x = ArrayView2::from_shape((depth, width), &patches).expect(FITS);
                    let mut y = ArrayViewMut2::from_shape(outputs, &mut *result).expect(FITS);
                    general_mat_mul(1.0, &weights, &x, 1.0, &mut y.slice_mut(columns));
                }
            }
        }
    }

    /// Where the blocks are full, and each serves few of the pixels, as in a dense layer.
    fn by_blocks(&self, runs: &[Vec<Run>], vector: &[f64], result: &mut [f64], transposed: bool) {
        let (from, to) = ordered(transposed, &self.input, &self.output);
        let (reads, writes) = (from.channels, to.channels);
        let (mut pairs, mut gathered, mut products) = (Vec::new(), Vec::new(), Vec::new());
        for (block, runs) in self.blocks.iter().zip(runs) {
            let size = (self.output.channels, self.input.channels);
            let weights = ArrayView2::from_shape(size, block).expect(FITS);
            let weights = if transposed { weights } else { weights.reversed_axes() };
            pairs.clear();
            pairs.extend(runs.iter().flat_map(|run| {
                (0..run.len).map(|k| ordered(transposed, run.input + k * run.step, run.output + k))
            }));
            for chunk in pairs.chunks(CHUNK) {
                gathered.clear();
                for &(pixel, _) in chunk {
                    gathered.extend(vector[pixel..].iter().step_by(from.pixels()));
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
                    for (y, row) in products.iter_mut().zip(block.chunks(reads)) {
                        *y = aview1(row).dot(&aview1(&gathered));
                    }
                }
                for (&(_, pixel), product) in chunk.iter().zip(products.chunks(writes)) {
                    let channels = result[pixel..].iter_mut().step_by(to.pixels());
                    channels.zip(product).for_each(|(y, p)| *y += p);
                }
            }
        }
    }
}

fn ordered<T>(swap: bool, a: T, b: T) -> (T, T) {
    if swap { (b, a) } else { (a, b) }
}

/// Row-major blocks with rows of `width`, as one matrix whose rows run through them all.
fn side_by_side<'a>(blocks: &'a [Vec<f64>], width: usize, buffer: &'a mut Vec<f64>) -> &'a [f64] {
    if let [block] = blocks {
        return block;
    }
    buffer.clear();
    for row in (0..blocks[0].len()).step_by(width) {
        blocks.iter().for_each(|block| buffer.extend_from_slice(&block[row..][..width]));
    }
    buffer
}
