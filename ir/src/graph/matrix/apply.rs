//! Products of a matrix with a vector.
//!
//! A convolution is one product of its weights with the patches of the image (Chellapilla, Puri
//! and Simard, 2006), a few hundred pixels at a time.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, aview_mut1, aview1};

use super::{Matrix, Row};
use crate::graph::real::Real;

/// Pixels per matrix product, few enough that their patches stay in cache.
const CHUNK: usize = 256;

/// Blocks are joined until a product has about this many terms in each sum.
const DEPTH: usize = 128;

/// Fewer channel pairs than this don't repay gathering the pixels.
const DENSE_PAIRS: usize = 16;

/// A convolution with fewer input channels or products stays in double precision. It would gain
/// little, and a first layer may take small differences of large inputs.
const NARROWED: (usize, usize) = (16, 1 << 20);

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

    /// Copies from an input's channel to a row of patches.
    #[inline]
    fn gather<T: Real>(self, channel: &[f64], patch: &mut [T]) {
        let (patch, channel) =
            (patch[self.output..][..self.len].iter_mut(), &channel[self.input..]);
        match self.step {
            1 => patch.zip(channel).for_each(|(y, &x)| *y = T::narrow(x)),
            step => patch.enumerate().for_each(|(k, y)| *y = T::narrow(channel[k * step])),
        }
    }

    /// The transpose of that.
    #[inline]
    fn scatter<T: Real>(self, patch: &[T], channel: &mut [f64]) {
        let (patch, channel) =
            (patch[self.output..][..self.len].iter(), &mut channel[self.input..]);
        match self.step {
            1 => patch.zip(channel).for_each(|(y, x)| *x += y.widen()),
            step => patch.enumerate().for_each(|(k, y)| channel[k * step] += y.widen()),
        }
    }
}

impl Matrix {
    /// The image of `input`, both in element order.
    pub fn apply(&self, input: &[f64]) -> Vec<f64> {
        let mut output = vec![0.0; self.output.len()];
        self.multiply::<f64>(input, &mut output, false);
        output
    }

    /// The image of `output` under the transposed matrix.
    pub fn adjoint(&self, output: &[f64]) -> Vec<f64> {
        let mut input = vec![0.0; self.input.len()];
        self.multiply::<f64>(output, &mut input, true);
        input
    }

    /// Adds the product to `result`. A large convolution has the precision of `T`.
    pub(in crate::graph) fn multiply<T: Real>(
        &self,
        vector: &[f64],
        result: &mut [f64],
        transposed: bool,
    ) {
        let (from, to) = ordered(transposed, &self.input, &self.output);
        assert_eq!(vector.len(), from.len(), "the vector must fit the matrix");
        let runs = self.runs();
        let taps: usize = runs.iter().flatten().map(|run| run.len).sum();
        if self.pattern.len() < DENSE_PAIRS.max(from.channels * to.channels) {
            self.by_weights(&runs, vector, result, transposed);
        } else if self.rows.len() > 1 && 2 * taps >= self.rows.len() * self.blocks.len() {
            match self.input.channels >= NARROWED.0 && taps * self.pattern.len() >= NARROWED.1 {
                true => self.by_patches::<T>(&runs, vector, result, transposed),
                false => self.by_patches::<f64>(&runs, vector, result, transposed),
            }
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
    fn by_patches<T: Real>(
        &self,
        runs: &[Vec<Run>],
        vector: &[f64],
        result: &mut [f64],
        transposed: bool,
    ) {
        let (channels, inputs) = (self.input.channels, self.input.pixels());
        let (filters, outputs) = (self.output.channels, self.output.pixels());
        let joined = DEPTH.div_ceil(channels);
        let weights = self.blocks.chunks(joined).map(|blocks| side_by_side::<T>(blocks, channels));
        let weights = Vec::from_iter(weights);
        let mut buffer = Vec::new();
        for start in (0..outputs).step_by(CHUNK) {
            let width = CHUNK.min(outputs - start);
            let mut y = Array2::<T>::zeros((filters, width));
            if transposed {
                for (mut row, all) in y.rows_mut().into_iter().zip(vector.chunks(outputs)) {
                    row.zip_mut_with(&aview1(&all[start..][..width]), |y, &x| *y = T::narrow(x));
                }
            }
            for (weights, runs) in weights.iter().zip(runs.chunks(joined)) {
                // Each row of the patches, as its input channel and the runs that fill it.
                let rows = runs.iter().flat_map(|runs| {
                    let place = |pixel| runs.partition_point(|run: &Run| run.output < pixel);
                    let runs = runs[place(start)..place(start + width)].iter();
                    let runs = runs.map(|run| Run { output: run.output - start, ..*run });
                    (0..channels).map(move |channel| (channel * inputs, runs.clone()))
                });
                let size = (weights.ncols(), width);
                buffer.clear();
                buffer.resize(size.0 * width, T::zero());
                if transposed {
                    let mut x = ArrayViewMut2::from_shape(size, &mut buffer).expect(FITS);
                    general_mat_mul(T::one(), &weights.t(), &y, T::zero(), &mut x);
                    for ((channel, runs), patch) in rows.zip(buffer.chunks(width)) {
                        runs.for_each(|run| run.scatter(patch, &mut result[channel..]));
                    }
                } else {
                    for ((channel, runs), patch) in rows.zip(buffer.chunks_mut(width)) {
                        runs.for_each(|run| run.gather(&vector[channel..], patch));
                    }
                    let x = ArrayView2::from_shape(size, &buffer).expect(FITS);
                    general_mat_mul(T::one(), weights, &x, T::one(), &mut y);
                }
            }
            if !transposed {
                for (row, all) in y.rows().into_iter().zip(result.chunks_mut(outputs)) {
                    aview_mut1(&mut all[start..][..width])
                        .zip_mut_with(&row, |x, y| *x += y.widen());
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
fn side_by_side<T: Real>(blocks: &[Vec<f64>], width: usize) -> Array2<T> {
    let mut joined = Vec::with_capacity(blocks.len() * blocks[0].len());
    for row in (0..blocks[0].len()).step_by(width) {
        for block in blocks {
            joined.extend(block[row..][..width].iter().map(|&weight| T::narrow(weight)));
        }
    }
    Array2::from_shape_vec((blocks[0].len() / width, blocks.len() * width), joined).expect(FITS)
}
