//! The negacyclic number-theoretic transform.
//!
//! Entry `i` of a transform is the polynomial's value at ψ^(2·reverse(i) + 1). A *pass* does two or
//! three stages on whole vectors, and the *tail* does the stages within a pair of vectors. Passes
//! run depth first, so that a block finishes while it is in the first-level cache.
//!
//! A factor of a product must stay below 2^52. For a prime q < 2^48 that is 16q: the forward
//! transform then never reduces (from 2q, it reaches 15.7q before a 17th stage), and the inverse
//! reduces a quarter of each pass's results. Larger primes are *tight*: the forward transform
//! reduces half of each pass's inputs and stays below 3.4q, and the inverse reduces its sums.

use super::lanes::{Field, Job, Lanes, Sum};
use super::modulus::TABLE_PADDING;
use super::{Affine, BLOCK, Input, Kernel, Modulus};

/// The largest magnitude of a coefficient that [`Forward`] takes, whatever the prime.
pub(crate) const MAX_NTT_INPUT: f64 = (1u64 << 49) as f64;

const LOOSE_BITS: usize = 48;
/// The largest block that is taken to be in the first-level cache.
const LEAF: usize = 2048;
/// Vectors in flight: four butterflies at every stage.
const VECTORS: usize = 8;

/// Transforms `input`, or `output` in place.
pub(crate) struct Forward<'a> {
    pub modulus: &'a Modulus,
    pub input: Option<&'a [f64]>,
    /// Makes the result `(limb − transform) · factor`: the last step of a rounded division.
    pub subtract_from: Option<(&'a [f64], f64)>,
    pub output: &'a mut [f64],
}

/// The first half of the transform of `low + X^n · high`, where each has n coefficients.
pub(crate) struct ForwardHalf<'a> {
    pub modulus: &'a Modulus,
    pub low: &'a [f64],
    pub high: &'a [f64],
    pub output: &'a mut [f64],
}

impl ForwardHalf<'_> {
    pub fn run(self, kernel: Kernel) {
        let Self { modulus, low, high, output } = self;
        let (value, addend) = (Input::Limb(high), Input::Limb(low));
        let factor = Input::Constant(modulus.roots[1]);
        kernel.run(Affine { modulus, value, factor, addend, output });
        let whole = 2 * output.len();
        kernel.run(Part(Forward { modulus, input: None, subtract_from: None, output }, whole));
    }
}

/// The stages that finish the first block of a transform of the given length.
struct Part<'a>(Forward<'a>, usize);

impl Forward<'_> {
    pub fn run(self, kernel: Kernel) {
        let whole = self.output.len();
        kernel.run(Part(self, whole));
    }
}

/// Transforms `input`, or `output` in place, back to exactly centred coefficients times `factor`.
pub(crate) struct Inverse<'a> {
    pub modulus: &'a Modulus,
    pub input: Option<&'a [f64]>,
    pub factor: u64,
    pub output: &'a mut [f64],
}

/// One transform. Its pointers each reach `length` values, a power of two of at least a block, and
/// its table has padding past `whole`: the unsafe methods rely on this.
#[derive(Clone, Copy)]
struct Transform<L> {
    field: Field<L>,
    roots: *const f64,
    input: *const f64,
    output: *mut f64,
    length: usize,
    /// The length of the transform whose first block this is.
    whole: usize,
}

/// The number of stages in the pass over blocks of `size`, counted from the tail: radix 4 on the
/// largest blocks where radix 8 does not divide the stages, and radix 8 elsewhere.
#[inline(always)]
fn stages_at<L: Lanes>(size: usize) -> u32 {
    if (size / (2 * L::WIDTH)).ilog2().is_multiple_of(3) { 3 } else { 2 }
}

impl<L: Lanes> Transform<L> {
    #[inline(always)]
    fn new(
        modulus: &Modulus,
        roots: &[f64],
        whole: usize,
        input: Option<&[f64]>,
        output: &mut [f64],
    ) -> Self {
        let length = output.len();
        assert!(
            length.is_power_of_two()
                && length >= BLOCK
                && length <= whole
                && whole + TABLE_PADDING <= roots.len()
        );
        assert!(input.is_none_or(|input| input.len() == length));
        let output = output.as_mut_ptr();
        let input = input.map_or(output.cast_const(), <[f64]>::as_ptr);
        Self { field: Field::new(modulus), roots: roots.as_ptr(), input, output, length, whole }
    }

    /// The block size of each pass, from the largest, and their number.
    #[inline(always)]
    fn passes(&self) -> ([usize; 8], usize) {
        let (mut sizes, mut count, mut size) = ([0; 8], 0, self.length);
        while size > 2 * L::WIDTH {
            sizes[count] = size;
            count += 1;
            size >>= stages_at::<L>(size);
        }
        (sizes, count)
    }

    /// The roots of a block's butterflies as a binary heap.
    #[inline(always)]
    unsafe fn block_roots<const RADIX: usize>(&self, start: usize, size: usize) -> [L; RADIX] {
        let first = (self.whole + start) >> size.trailing_zeros();
        let mut roots = [self.field.prime; RADIX];
        for (node, root) in roots.iter_mut().enumerate().skip(1) {
            let depth = node.ilog2();
            // SAFETY: the block has at least `RADIX` values, so the index is below `whole`.
            *root = L::splat(unsafe { *self.roots.add((first << depth) + node - (1 << depth)) });
        }
        roots
    }

    /// The roots of the butterflies of span `run` in the pair of vectors at `start`.
    #[inline(always)]
    unsafe fn tail_roots(&self, start: usize, run: usize) -> L {
        // SAFETY: the index is below `whole`, and the table is padded.
        unsafe {
            let roots = self.roots.add((self.whole + start) / (2 * run));
            if run == L::WIDTH { L::splat(*roots) } else { L::load_repeated(roots, run) }
        }
    }

    #[inline(always)]
    fn spread(&self, x: L, y: L, root: L) -> (L, L) {
        let product = y.mul_mod(root, self.field);
        (x.add(product), x.sub(product))
    }

    #[inline(always)]
    fn gather(&self, x: L, y: L, root: L, reduce: bool) -> (L, L) {
        let sum = x.add(y);
        (if reduce { sum.reduce(self.field) } else { sum }, x.sub(y).mul_mod(root, self.field))
    }

    #[inline(always)]
    unsafe fn forward_pass<const TIGHT: bool, const RADIX: usize>(
        &self,
        from: *const f64,
        start: usize,
        size: usize,
    ) {
        let stride = size / RADIX;
        // SAFETY: the block is within the transform, and its stride is at least two vectors.
        unsafe {
            let roots = self.block_roots::<RADIX>(start, size);
            for index in (start..start + stride).step_by(VECTORS / RADIX * L::WIDTH) {
                let place = |i: usize| index + i % RADIX * stride + i / RADIX * L::WIDTH;
                let mut v = [self.field.prime; VECTORS];
                for (i, vector) in v.iter_mut().enumerate() {
                    *vector = L::load(from.add(place(i)));
                    if TIGHT && i % RADIX < RADIX / 2 {
                        *vector = vector.reduce(self.field);
                    }
                }
                for stage in 0..RADIX.ilog2() {
                    let span = RADIX >> (stage + 1);
                    for pair in 0..VECTORS / 2 {
                        let i = pair / span * 2 * span + pair % span;
                        let root = roots[(RADIX + i % RADIX) / (2 * span)];
                        (v[i], v[i + span]) = self.spread(v[i], v[i + span], root);
                    }
                }
                for (i, vector) in v.iter().enumerate() {
                    vector.store(self.output.add(place(i)));
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn forward_tail<const TIGHT: bool>(
        &self,
        start: usize,
        subtract_from: Option<(*const f64, L)>,
    ) {
        // SAFETY: `VECTORS` vectors from `start` are within the transform.
        unsafe {
            let mut pairs = [(self.field.prime, self.field.prime); VECTORS / 2];
            for (i, pair) in pairs.iter_mut().enumerate() {
                let index = start + 2 * i * L::WIDTH;
                let (x, y) =
                    (L::load(self.output.add(index)), L::load(self.output.add(index + L::WIDTH)));
                let x = if TIGHT { x.reduce(self.field) } else { x };
                *pair = self.spread(x, y, self.tail_roots(index, L::WIDTH));
            }
            for stage in 0..L::WIDTH.ilog2() {
                let run = L::WIDTH >> (stage + 1);
                for (i, pair) in pairs.iter_mut().enumerate() {
                    let (x, y) = pair.0.exchange(pair.1, run);
                    *pair = self.spread(x, y, self.tail_roots(start + 2 * i * L::WIDTH, run));
                }
            }
            for (i, pair) in pairs.iter().enumerate() {
                let (x, y) = pair.0.reduce(self.field).zip(pair.1.reduce(self.field));
                for (half, mut vector) in [x, y].into_iter().enumerate() {
                    let index = start + (2 * i + half) * L::WIDTH;
                    if let Some((limb, factor)) = subtract_from {
                        vector = L::load(limb.add(index))
                            .sub(vector)
                            .mul_mod(factor, self.field)
                            .reduce(self.field);
                    }
                    vector.store(self.output.add(index));
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn forward<const TIGHT: bool>(&self, subtract_from: Option<(*const f64, L)>) {
        let (sizes, count) = self.passes();
        let leaf = self.length.min(LEAF);
        for first in (0..self.length).step_by(leaf) {
            // SAFETY: the blocks and the tails tile the transform.
            unsafe {
                for &size in &sizes[..count] {
                    let from = if size == self.length { self.input } else { self.output };
                    let mut start = first.next_multiple_of(size);
                    while start < first + leaf {
                        if stages_at::<L>(size) == 3 {
                            self.forward_pass::<TIGHT, 8>(from, start, size);
                        } else {
                            self.forward_pass::<TIGHT, 4>(from, start, size);
                        }
                        start += size;
                    }
                }
                for start in (first..first + leaf).step_by(VECTORS * L::WIDTH) {
                    self.forward_tail::<TIGHT>(start, subtract_from);
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn inverse_tail<const TIGHT: bool>(&self, start: usize) {
        // SAFETY: `VECTORS` vectors from `start` are within the transform.
        unsafe {
            let mut pairs = [(self.field.prime, self.field.prime); VECTORS / 2];
            for (i, pair) in pairs.iter_mut().enumerate() {
                let from = self.input.add(start + 2 * i * L::WIDTH);
                *pair = L::load(from).unzip(L::load(from.add(L::WIDTH)));
            }
            for stage in 0..L::WIDTH.ilog2() {
                for (i, pair) in pairs.iter_mut().enumerate() {
                    let roots = self.tail_roots(start + 2 * i * L::WIDTH, 1 << stage);
                    let (x, y) = self.gather(pair.0, pair.1, roots, TIGHT && stage > 0);
                    *pair = x.exchange(y, 1 << stage);
                }
            }
            for (i, pair) in pairs.iter().enumerate() {
                let index = start + 2 * i * L::WIDTH;
                let (x, y) = self.gather(pair.0, pair.1, self.tail_roots(index, L::WIDTH), true);
                x.store(self.output.add(index));
                y.store(self.output.add(index + L::WIDTH));
            }
        }
    }

    /// The `LAST` pass scales its sums by `scales[0]` and its differences by `scales[1]`.
    #[inline(always)]
    unsafe fn inverse_pass<const TIGHT: bool, const RADIX: usize, const LAST: bool>(
        &self,
        start: usize,
        size: usize,
        scales: [L; 2],
    ) {
        let (stride, field) = (size / RADIX, self.field);
        // SAFETY: the block is within the transform, and its stride is at least two vectors.
        unsafe {
            let roots = self.block_roots::<RADIX>(start, size);
            for index in (start..start + stride).step_by(VECTORS / RADIX * L::WIDTH) {
                let place = |i: usize| index + i % RADIX * stride + i / RADIX * L::WIDTH;
                let mut v = [field.prime; VECTORS];
                for (i, vector) in v.iter_mut().enumerate() {
                    *vector = L::load(self.output.add(place(i)));
                }
                for stage in 0..RADIX.ilog2() {
                    let span = 1 << stage;
                    for pair in 0..VECTORS / 2 {
                        let i = pair / span * 2 * span + pair % span;
                        let (x, y, top) = (v[i], v[i + span], 2 * span == RADIX);
                        (v[i], v[i + span]) = if LAST && top {
                            (
                                x.add(y).mul_mod(scales[0], field).reduce(field),
                                x.sub(y).mul_mod(scales[1], field).reduce(field),
                            )
                        } else {
                            let reduce = if TIGHT {
                                stage > 0 || RADIX == 4
                            } else {
                                top && i % RADIX < RADIX / 4
                            };
                            self.gather(x, y, roots[(RADIX + i % RADIX) / (2 * span)], reduce)
                        };
                    }
                }
                for (i, vector) in v.iter().enumerate() {
                    vector.store(self.output.add(place(i)));
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn inverse<const TIGHT: bool>(&self, scales: [L; 2]) {
        let (sizes, count) = self.passes();
        let leaf = self.length.min(LEAF);
        // SAFETY: the blocks and the tails tile the transform.
        unsafe {
            for first in (0..self.length).step_by(leaf) {
                for start in (first..first + leaf).step_by(VECTORS * L::WIDTH) {
                    self.inverse_tail::<TIGHT>(start);
                }
                for &size in sizes[1..count].iter().rev() {
                    let mut start = first & !(size - 1);
                    while start + size <= first + leaf {
                        if stages_at::<L>(size) == 3 {
                            self.inverse_pass::<TIGHT, 8, false>(start, size, scales);
                        } else {
                            self.inverse_pass::<TIGHT, 4, false>(start, size, scales);
                        }
                        start += size;
                    }
                }
            }
            if stages_at::<L>(self.length) == 3 {
                self.inverse_pass::<TIGHT, 8, true>(0, self.length, scales);
            } else {
                self.inverse_pass::<TIGHT, 4, true>(0, self.length, scales);
            }
        }
    }
}

impl Job for Part<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self(Forward { modulus, input, subtract_from, output }, whole) = self;
        let mut last_step = None;
        if let Some((limb, factor)) = subtract_from {
            assert_eq!(limb.len(), output.len());
            last_step = Some((limb.as_ptr(), L::splat(factor)));
        }
        let transform = Transform::<L>::new(modulus, &modulus.roots, whole, input, output);
        // SAFETY: the lengths were checked here and by `new`.
        unsafe {
            if modulus.bits > LOOSE_BITS {
                transform.forward::<true>(last_step)
            } else {
                transform.forward::<false>(last_step)
            }
        }
    }
}

impl Job for Inverse<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { modulus, input, factor, output } = self;
        let reciprocal_length = modulus.value - modulus.value / output.len() as u64;
        let scale = modulus.mul(factor, reciprocal_length);
        let twisted = modulus.mul(scale, modulus.canonical(modulus.inverse_roots[1]));
        let scales = [L::splat(modulus.centre(scale)), L::splat(modulus.centre(twisted))];
        let transform =
            Transform::<L>::new(modulus, &modulus.inverse_roots, output.len(), input, output);
        // SAFETY: the lengths were checked by `new`.
        unsafe {
            if modulus.bits > LOOSE_BITS {
                transform.inverse::<true>(scales)
            } else {
                transform.inverse::<false>(scales)
            }
        }
    }
}
