//! The loops of the NTT.
//!
//! A butterfly is a chain of about twenty cycles. Four are interleaved step by step as a *group*,
//! and on vectors two independent groups take turns. That pays even where they outgrow the registers.

use crate::kernel::lanes::{Constant, Field, Lanes, pinned};
use crate::kernel::modulus::TABLE_PADDING;
use crate::kernel::{Modulus, Share};

/// The vectors of the shortest transform whose every pass has room for two groups.
pub(super) const FEWEST_VECTORS: usize = 64;
/// The largest block that is taken to be in the first-level cache.
const LEAF: usize = 2048;
/// How far ahead the tail fetches, in residues. The roots of many primes together outgrow the caches.
const LOOKAHEAD: usize = 512;
const BUTTERFLIES: usize = 4;
const VECTORS: usize = 2 * BUTTERFLIES;

type Group<L> = [L; VECTORS];
/// A limb, and a factor that goes with it.
pub(super) type Scaled<'a, L> = (*const f64, &'a Constant<L>);

/// Runs a block for each group in flight, written out so that no group is indexed at run time.
macro_rules! each_group {
    ($group:ident => $body:block) => {{
        let $group = 0;
        $body
        if const { Self::GROUPS == 2 } {
            let $group = 1;
            $body
        }
    }};
}

/// One transform. Its pointers each reach `length` values, a power of two of at least a block, and
/// its table has padding past `whole`: the unsafe methods rely on this.
#[derive(Clone, Copy)]
pub(super) struct Transform<'a, L> {
    field: Field<L>,
    roots: *const f64,
    input: *const f64,
    output: *mut f64,
    length: usize,
    /// The length of the transform whose first block this is.
    whole: usize,
    meanwhile: &'a Share,
}

/// The number of stages in the pass over blocks of `size`, counted from the tail: radix 4 on the
/// largest blocks where radix 8 does not divide the stages, and radix 8 elsewhere.
#[inline(always)]
fn stages_at<L: Lanes>(size: usize) -> u32 {
    if (size / (2 * L::WIDTH)).ilog2().is_multiple_of(3) { 3 } else { 2 }
}

/// The first vector of a group's butterfly, whose second is `span` further.
#[inline(always)]
fn first(butterfly: usize, span: usize) -> usize {
    butterfly / span * 2 * span + butterfly % span
}

/// The roots of a group's butterflies: constants of a block, or vectors that are used once.
trait Roots<L> {
    fn times(self, values: [L; BUTTERFLIES], field: &Field<L>) -> [L; BUTTERFLIES];
}

impl<L: Lanes> Roots<L> for [&Constant<L>; BUTTERFLIES] {
    #[inline(always)]
    fn times(self, values: [L; BUTTERFLIES], field: &Field<L>) -> [L; BUTTERFLIES] {
        L::mul_constants(values, self, field)
    }
}

impl<L: Lanes> Roots<L> for [L; BUTTERFLIES] {
    #[inline(always)]
    fn times(self, values: [L; BUTTERFLIES], field: &Field<L>) -> [L; BUTTERFLIES] {
        L::mul_mod_each(values, self, field)
    }
}

/// The roots of a stage's butterflies, from those of their block as a binary heap.
#[inline(always)]
fn stage_roots<T, const RADIX: usize>(heap: &[T; RADIX], span: usize) -> [&T; BUTTERFLIES] {
    let mut roots = [&heap[1]; BUTTERFLIES];
    for (k, root) in roots.iter_mut().enumerate() {
        *root = &heap[(RADIX + first(k, span) % RADIX) / (2 * span)];
    }
    roots
}

/// Where a pass finds a vector of a group.
#[inline(always)]
fn place<L: Lanes, const RADIX: usize>(stride: usize, group: usize, vector: usize) -> usize {
    vector % RADIX * stride + (group * VECTORS + vector) / RADIX * L::WIDTH
}

#[inline(always)]
fn exchange<L: Lanes>(v: &mut Group<L>, run: usize) {
    for k in 0..BUTTERFLIES {
        (v[2 * k], v[2 * k + 1]) = v[2 * k].exchange(v[2 * k + 1], run);
    }
}

impl<'a, L: Lanes> Transform<'a, L> {
    const GROUPS: usize = L::GROUPS;
    /// The residues of a step of the tail.
    const STEP: usize = Self::GROUPS * VECTORS * L::WIDTH;

    #[inline(always)]
    pub fn new(
        modulus: &Modulus,
        roots: &[f64],
        whole: usize,
        input: Option<&[f64]>,
        output: &mut [f64],
        meanwhile: &'a Share,
    ) -> Self {
        let length = output.len();
        assert!(length.is_power_of_two() && length >= FEWEST_VECTORS * L::WIDTH);
        assert!(length <= whole && whole + TABLE_PADDING <= roots.len());
        assert!(input.is_none_or(|input| input.len() == length));
        let output = output.as_mut_ptr();
        let input = input.map_or(output.cast_const(), <[f64]>::as_ptr);
        let (field, roots) = (Field::new(modulus), roots.as_ptr());
        Self { field, roots, input, output, length, whole, meanwhile }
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
    unsafe fn block_roots<const RADIX: usize>(
        &self,
        start: usize,
        size: usize,
    ) -> [Constant<L>; RADIX] {
        let first = (self.whole + start) >> size.trailing_zeros();
        let mut roots = [Constant::new(self.field.prime, self.field); RADIX];
        for (node, root) in roots.iter_mut().enumerate().skip(1) {
            let depth = node.ilog2();
            // SAFETY: the block has at least `RADIX` values, so the index is below `whole`.
            let value = unsafe { *self.roots.add((first << depth) + node - (1 << depth)) };
            *root = Constant::new(L::splat(value), self.field);
        }
        roots
    }

    /// The roots of a group's butterflies of span `run`, in the step of the tail at `start`.
    #[inline(always)]
    unsafe fn tail_roots(&self, start: usize, group: usize, run: usize) -> [L; BUTTERFLIES] {
        let mut roots = [self.field.prime; BUTTERFLIES];
        for (k, root) in roots.iter_mut().enumerate() {
            let index =
                (self.whole + start) / (2 * run) + (group * BUTTERFLIES + k) * L::WIDTH / run;
            // SAFETY: the index is below `whole`, and the table is padded.
            *root = unsafe {
                if run == L::WIDTH {
                    L::splat(*self.roots.add(index))
                } else {
                    L::load_repeated(self.roots.add(index), run)
                }
            };
        }
        roots
    }

    /// Fetches the roots of the step of the tail at `start`, which need not exist.
    #[inline(always)]
    fn prefetch_tail_roots(&self, start: usize) {
        for stage in 1..=L::WIDTH.ilog2() + 1 {
            L::prefetch_all(
                self.roots.wrapping_add((self.whole + start) >> stage),
                Self::STEP >> stage,
            );
        }
    }

    /// Forward butterflies between vectors `span` apart. It `reduces` those that it does not multiply.
    #[inline(always)]
    fn spread(&self, v: &mut Group<L>, span: usize, roots: impl Roots<L>, reduces: bool) {
        let mut products = [v[0]; BUTTERFLIES];
        for (k, product) in products.iter_mut().enumerate() {
            *product = v[first(k, span) + span];
        }
        if reduces {
            let mut others = products;
            for (k, other) in others.iter_mut().enumerate() {
                *other = v[first(k, span)];
            }
            for (k, other) in L::reduce_each(others, self.field).into_iter().enumerate() {
                v[first(k, span)] = other;
            }
        }
        for (k, product) in roots.times(products, &self.field).into_iter().enumerate() {
            let i = first(k, span);
            (v[i + span], v[i]) = (v[i].sub(product).pin(), v[i].add(product).pin());
        }
    }

    /// Inverse butterflies. The sums of the first `reduced` of every `span` are reduced.
    #[inline(always)]
    fn gather(&self, v: &mut Group<L>, span: usize, roots: impl Roots<L>, reduced: usize) {
        let mut differences = [v[0]; BUTTERFLIES];
        for (k, difference) in differences.iter_mut().enumerate() {
            let i = first(k, span);
            (*difference, v[i]) = (v[i].sub(v[i + span]).pin(), v[i].add(v[i + span]).pin());
        }
        for (k, product) in roots.times(differences, &self.field).into_iter().enumerate() {
            let i = first(k, span);
            v[i + span] = product;
            if k % span < reduced {
                v[i] = v[i].reduce(self.field);
            }
        }
    }

    /// Adds to half of a group its places in a limb, times a factor.
    #[inline(always)]
    unsafe fn add_scaled(
        &self,
        v: &mut [L],
        places: impl Fn(usize) -> *const f64,
        factor: &Constant<L>,
    ) {
        let mut half = [v[0]; BUTTERFLIES];
        for (i, vector) in half.iter_mut().enumerate() {
            // SAFETY: the caller's places are within its limb.
            *vector = unsafe { L::load(places(i)) };
        }
        for (vector, product) in v.iter_mut().zip([factor; BUTTERFLIES].times(half, &self.field)) {
            *vector = vector.add(product);
        }
    }

    /// A pass that adds a limb to its input reduces as a tight one does, which makes up for the sum.
    #[inline(always)]
    unsafe fn forward_pass<const TIGHT: bool, const RADIX: usize>(
        &self,
        (from, plus): (*const f64, Option<Scaled<L>>),
        start: usize,
        size: usize,
    ) {
        let stride = size / RADIX;
        // SAFETY: the block is within the transform, and its stride is a whole number of steps.
        unsafe {
            let heap = self.block_roots::<RADIX>(start, size);
            for index in (start..start + stride).step_by(Self::STEP / RADIX) {
                let mut v = [[self.field.prime; VECTORS]; 2];
                self.meanwhile.fetch::<L>(Self::STEP);
                let (from, to) =
                    (pinned(from.add(index)), pinned(self.output.add(index)).cast_mut());
                each_group!(g => {
                    for (i, vector) in v[g].iter_mut().enumerate() {
                        *vector = L::load(from.add(place::<L, RADIX>(stride, g, i)));
                    }
                    if let Some((limb, factor)) = plus {
                        let limb = pinned(limb.add(index));
                        let at = |i| limb.add(place::<L, RADIX>(stride, g, i));
                        let (front, back) = v[g].split_at_mut(BUTTERFLIES);
                        self.add_scaled(front, at, factor);
                        self.add_scaled(back, |i| at(BUTTERFLIES + i), factor);
                    }
                    self.spread(&mut v[g], RADIX / 2, [&heap[1]; BUTTERFLIES], TIGHT);
                });
                if const { RADIX == 8 } {
                    each_group!(g => { self.spread(&mut v[g], 2, stage_roots(&heap, 2), false) });
                }
                each_group!(g => {
                    self.spread(&mut v[g], 1, stage_roots(&heap, 1), false);
                    for (i, vector) in v[g].iter().enumerate() {
                        vector.store(to.add(place::<L, RADIX>(stride, g, i)));
                    }
                });
            }
        }
    }

    #[inline(always)]
    unsafe fn forward_stage<const RUN: usize>(&self, v: &mut [Group<L>; 2], start: usize) {
        if const { RUN < L::WIDTH } {
            each_group!(g => {
                exchange(&mut v[g], RUN);
                // SAFETY: the caller's step is within the transform.
                self.spread(&mut v[g], 1, unsafe { self.tail_roots(start, g, RUN) }, false);
            });
        }
    }

    /// Makes half of a group `(limb − v) · factor`.
    #[inline(always)]
    unsafe fn finish_division(
        &self,
        v: &mut Group<L>,
        first: usize,
        limb: *const f64,
        factor: &Constant<L>,
    ) {
        let mut half = [v[0]; BUTTERFLIES];
        half.copy_from_slice(&v[first..][..BUTTERFLIES]);
        half = L::reduce_each(half, self.field);
        for (i, vector) in half.iter_mut().enumerate() {
            // SAFETY: the caller's limb has a group of residues.
            *vector = unsafe { L::load(limb.add((first + i) * L::WIDTH)) }.sub(*vector);
        }
        v[first..][..BUTTERFLIES].copy_from_slice(&[factor; BUTTERFLIES].times(half, &self.field));
    }

    #[inline(always)]
    unsafe fn forward_tail<const TIGHT: bool>(
        &self,
        start: usize,
        subtract_from: Option<Scaled<L>>,
    ) {
        let (field, mut v) = (self.field, [[self.field.prime; VECTORS]; 2]);
        self.prefetch_tail_roots(start + LOOKAHEAD);
        self.meanwhile.fetch::<L>(Self::STEP);
        if let Some((limb, _)) = subtract_from {
            L::prefetch_all(limb.wrapping_add(start + LOOKAHEAD), Self::STEP);
        }
        // SAFETY: a step from `start` is within the transform.
        unsafe {
            each_group!(g => {
                for (i, vector) in v[g].iter_mut().enumerate() {
                    *vector = L::load(self.output.add(start + (g * VECTORS + i) * L::WIDTH));
                }
                self.spread(&mut v[g], 1, self.tail_roots(start, g, L::WIDTH), TIGHT);
            });
            self.forward_stage::<4>(&mut v, start);
            self.forward_stage::<2>(&mut v, start);
            self.forward_stage::<1>(&mut v, start);
            each_group!(g => {
                let (mut v, start) = (v[g], start + g * VECTORS * L::WIDTH);
                for k in 0..BUTTERFLIES {
                    (v[2 * k], v[2 * k + 1]) = v[2 * k].zip(v[2 * k + 1]);
                }
                if let Some((limb, factor)) = subtract_from {
                    self.finish_division(&mut v, 0, limb.add(start), factor);
                    self.finish_division(&mut v, BUTTERFLIES, limb.add(start), factor);
                }
                for (i, vector) in v.iter().enumerate() {
                    vector.reduce(field).store(self.output.add(start + i * L::WIDTH));
                }
            });
        }
    }

    /// # Safety
    /// The limbs to add and to subtract from must be as long as the transform.
    #[inline(always)]
    pub unsafe fn forward<const TIGHT: bool>(
        &self,
        plus: Option<Scaled<L>>,
        subtract_from: Option<Scaled<L>>,
    ) {
        let (sizes, count) = self.passes();
        let leaf = self.length.min(LEAF);
        for first in (0..self.length).step_by(leaf) {
            // SAFETY: the blocks and the tails tile the transform.
            unsafe {
                for &size in &sizes[..count] {
                    let from = if size == self.length { self.input } else { self.output };
                    let mut start = (first + size - 1) & !(size - 1);
                    while start < first + leaf {
                        match (stages_at::<L>(size), plus.filter(|_| size == self.length)) {
                            (3, None) => self.forward_pass::<TIGHT, 8>((from, None), start, size),
                            (_, None) => self.forward_pass::<TIGHT, 4>((from, None), start, size),
                            (3, plus) => self.forward_pass::<true, 8>((from, plus), start, size),
                            (_, plus) => self.forward_pass::<true, 4>((from, plus), start, size),
                        }
                        start += size;
                    }
                }
                for start in (first..first + leaf).step_by(Self::STEP) {
                    self.forward_tail::<TIGHT>(start, subtract_from);
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn inverse_stage<const RUN: usize>(
        &self,
        v: &mut [Group<L>; 2],
        start: usize,
        reduces: bool,
    ) {
        if const { RUN < L::WIDTH } {
            each_group!(g => {
                // SAFETY: the caller's step is within the transform.
                self.gather(&mut v[g], 1, unsafe { self.tail_roots(start, g, RUN) }, reduces.into());
                exchange(&mut v[g], RUN);
            });
        }
    }

    #[inline(always)]
    unsafe fn inverse_tail<const TIGHT: bool>(&self, start: usize) {
        let mut v = [[self.field.prime; VECTORS]; 2];
        self.prefetch_tail_roots(start + LOOKAHEAD);
        L::prefetch_all(self.input.wrapping_add(start + LOOKAHEAD), Self::STEP);
        // SAFETY: a step from `start` is within the transform.
        unsafe {
            each_group!(g => {
                for k in 0..BUTTERFLIES {
                    let from = self.input.add(start + (g * VECTORS + 2 * k) * L::WIDTH);
                    (v[g][2 * k], v[g][2 * k + 1]) = L::load(from).unzip(L::load(from.add(L::WIDTH)));
                }
            });
            self.inverse_stage::<1>(&mut v, start, false);
            self.inverse_stage::<2>(&mut v, start, TIGHT);
            self.inverse_stage::<4>(&mut v, start, TIGHT);
            each_group!(g => {
                self.gather(&mut v[g], 1, self.tail_roots(start, g, L::WIDTH), 1);
                for (i, vector) in v[g].iter().enumerate() {
                    vector.store(self.output.add(start + (g * VECTORS + i) * L::WIDTH));
                }
            });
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
        let twisted = Constant::new(scales[1], field);
        // SAFETY: the block is within the transform, and its stride is a whole number of steps.
        unsafe {
            let heap = self.block_roots::<RADIX>(start, size);
            for index in (start..start + stride).step_by(Self::STEP / RADIX) {
                let mut v = [[field.prime; VECTORS]; 2];
                self.meanwhile.fetch::<L>(Self::STEP);
                each_group!(g => {
                    for (i, vector) in v[g].iter_mut().enumerate() {
                        *vector = L::load(self.output.add(index + place::<L, RADIX>(stride, g, i)));
                    }
                    self.gather(&mut v[g], 1, stage_roots(&heap, 1), usize::from(TIGHT && RADIX == 4));
                });
                if const { RADIX == 8 } {
                    each_group!(g => { self.gather(&mut v[g], 2, stage_roots(&heap, 2), 2 * usize::from(TIGHT)) });
                }
                each_group!(g => {
                    let (root, reduced) = if LAST { (&twisted, 0) } else { (&heap[1], RADIX >> if TIGHT { 1 } else { 2 }) };
                    self.gather(&mut v[g], RADIX / 2, [root; BUTTERFLIES], reduced);
                    for (i, &vector) in v[g].iter().enumerate() {
                        let vector = if LAST && i % RADIX < RADIX / 2 { vector.mul_mod(scales[0], field) } else { vector };
                        let vector = if LAST { vector.reduce(field) } else { vector };
                        vector.store(self.output.add(index + place::<L, RADIX>(stride, g, i)));
                    }
                });
            }
        }
    }

    #[inline(always)]
    pub fn inverse<const TIGHT: bool>(&self, scales: [L; 2]) {
        let (sizes, count) = self.passes();
        let leaf = self.length.min(LEAF);
        // SAFETY: the blocks and the tails tile the transform.
        unsafe {
            for first in (0..self.length).step_by(leaf) {
                for start in (first..first + leaf).step_by(Self::STEP) {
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
