//! Products of a sparse matrix of plaintexts with ciphertexts.
//!
//! The loop works inwards from both ends of a limb, so that a mirrored plaintext is read once. A
//! short tile of every input is copied into a panel, which all rows read from the first-level cache.

use std::ops::Range;

use super::lanes::{Field, Job, Lanes, Sum, pinned};
use super::layout::Layout;
use super::packed::{CHUNK, Shape, load_ends};
use super::{BLOCK, Modulus, PackedLimb};

/// Residues at each end of a tile.
const TILE: usize = CHUNK;

/// The residues of a stretch in the first half of a limb, and those of its mirror image.
pub(crate) type Mirrored<'a> = [&'a [f64]; 2];

pub(crate) fn mirrored<'a>(limb: &'a [f64], front: &Range<usize>) -> Mirrored<'a> {
    [&limb[front.clone()], &limb[limb.len() - front.end..limb.len() - front.start]]
}

/// The ciphertexts of a [`Weigh`], which may be computed as they are needed.
pub(crate) trait Inputs<const PARTS: usize> {
    /// How many residues are asked for at once: a power of two of at least half a block.
    fn stretch_length(&self) -> usize;

    /// The parts of each input, of which there is at least one, over an aligned stretch.
    fn stretch(&mut self, front: Range<usize>) -> Vec<[Mirrored<'_>; PARTS]>;
}

impl<const PARTS: usize> Inputs<PARTS> for Vec<[&[f64]; PARTS]> {
    fn stretch_length(&self) -> usize {
        self[0][0].len() / 2
    }

    fn stretch(&mut self, front: Range<usize>) -> Vec<[Mirrored<'_>; PARTS]> {
        self.iter().map(|parts| parts.map(|limb| mirrored(limb, &front))).collect()
    }
}

/// One output of [`Weigh`].
pub(crate) struct WeighedRow<'a, const PARTS: usize> {
    /// Indices of inputs, with their plaintexts. At least one.
    pub terms: Vec<(usize, PackedLimb<'a>)>,
    pub accumulate: bool,
    /// For each part, the stretch that is computed and its mirror image.
    pub output: [[&'a mut [f64]; 2]; PARTS],
}

/// A whole limb as an output.
pub(crate) fn halves(limb: &mut [f64]) -> [&mut [f64]; 2] {
    limb.split_at_mut(limb.len() / 2).into()
}

/// For each row, `output[k] (+)= Σ plaintext · input[k]`, for one or two parts.
pub(crate) struct Weigh<'a, 'b, const PARTS: usize> {
    pub modulus: &'a Modulus,
    /// The residues of a limb.
    pub length: usize,
    /// The stretch of the first half that is computed, with its mirror image.
    pub front: Range<usize>,
    pub inputs: &'a mut dyn Inputs<PARTS>,
    pub rows: &'a mut [WeighedRow<'b, PARTS>],
}

impl<const PARTS: usize> Job for Weigh<'_, '_, PARTS> {
    type Output = ();
    const SUMS: bool = true;

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { modulus, length, front, inputs, rows } = self;
        let step = inputs.stretch_length();
        assert!(length.is_multiple_of(BLOCK) && front.end <= length / 2);
        assert!(step.is_multiple_of(TILE) && front.len().is_multiple_of(step));
        assert!(front.start.is_multiple_of(step));
        assert!(rows.iter().all(|row| {
            row.output.iter().flatten().all(|end| end.len() == front.len())
                && row.terms.iter().all(|term| term.1.length == length)
        }));
        let count = rows.iter().flat_map(|row| &row.terms).fold(0, |n, term| n.max(term.0 + 1));
        let setup = S::setup(modulus, modulus.bound());
        let blank = S::value(L::splat(0.0), setup);
        let mut tile = Tile::<L, S, PARTS> {
            field: Field::new(modulus),
            setup,
            length,
            start: 0,
            front: front.clone(),
            panel: vec![[[blank; 2]; PARTS]; count * TILE / L::WIDTH],
        };
        let capacity = S::capacity(modulus, modulus.bound());
        let stride = TILE / L::WIDTH * size_of::<[[S::Factor; 2]; PARTS]>();
        let runs = Vec::from_iter(rows.iter_mut().flat_map(|row| Run::all(row, capacity, stride)));
        let sums = Vec::from_iter(runs.split_inclusive(|run| run.ends_sum));
        for stretch in front.step_by(step).map(|start| start..start + step) {
            let inputs = &inputs.stretch(stretch.clone())[..count];
            assert!(inputs.as_flattened().as_flattened().iter().all(|end| end.len() == step));
            for start in stretch.clone().step_by(TILE) {
                tile.start = start;
                // SAFETY: the lengths and the indices were checked.
                unsafe {
                    tile.fill(inputs, &stretch);
                    for sum in &sums {
                        match (const { L::GROUPS == 2 }, sum[0].shape.mirrored) {
                            (true, true) => tile.sum::<8, true>(sum),
                            (true, false) => tile.sum::<8, false>(sum),
                            (false, true) => tile.sum::<4, true>(sum),
                            (false, false) => tile.sum::<4, false>(sum),
                        }
                    }
                }
            }
        }
    }
}

/// A plaintext, and where its input starts in the panel, in bytes.
type Term = (*const u8, usize);

/// Terms of one sum whose plaintexts have one shape. A sum has only mirrored ones or none, and no
/// more than it can hold, so a row may have several.
struct Run<const PARTS: usize> {
    terms: Vec<Term>,
    shape: Shape,
    layout: &'static Layout,
    ends_sum: bool,
    accumulate: bool,
    outputs: [[*mut f64; 2]; PARTS],
}

impl<const PARTS: usize> Run<PARTS> {
    /// Those of a row, for a panel in which each input takes `stride` bytes.
    fn all(row: &mut WeighedRow<PARTS>, capacity: usize, stride: usize) -> Vec<Self> {
        row.terms.sort_by_key(|term| term.1.shape);
        let outputs = row.output.each_mut().map(|ends| ends.each_mut().map(|it| it.as_mut_ptr()));
        let mut runs = Vec::new();
        let kinds = row.terms.chunk_by(|a, b| a.1.shape.mirrored == b.1.shape.mirrored);
        for (index, sum) in kinds.flat_map(|terms| terms.chunks(capacity)).enumerate() {
            let mut shapes = sum.chunk_by(|a, b| a.1.shape == b.1.shape).peekable();
            while let Some(terms) = shapes.next() {
                runs.push(Self {
                    terms: terms.iter().map(|it| (it.1.bytes.as_ptr(), it.0 * stride)).collect(),
                    shape: terms[0].1.shape,
                    layout: terms[0].1.shape.layout(),
                    ends_sum: shapes.peek().is_none(),
                    accumulate: row.accumulate || index > 0,
                    outputs,
                });
            }
        }
        runs
    }
}

/// The residues from `start` and their mirror images, whose vectors are held reversed.
struct Tile<L: Lanes, S: Sum<L>, const PARTS: usize> {
    field: Field<L>,
    setup: S::Setup,
    length: usize,
    start: usize,
    /// The stretch that the outputs hold.
    front: Range<usize>,
    /// By input, by vector, by part and by end.
    panel: Vec<[[S::Factor; 2]; PARTS]>,
}

impl<L: Lanes, S: Sum<L>, const PARTS: usize> Tile<L, S, PARTS> {
    const VECTORS: usize = TILE / L::WIDTH;

    /// Where a vector and its mirror image start.
    #[inline(always)]
    fn ends(&self, vector: usize) -> [usize; 2] {
        let front = self.start + vector * L::WIDTH;
        [front, self.length - L::WIDTH - front]
    }

    /// The same in a plaintext, in bytes.
    #[inline(always)]
    fn offsets(&self, shape: Shape, vector: usize) -> [usize; 2] {
        let [front, back] = self.ends(vector);
        [shape.offset(front), shape.offset(back)]
    }

    /// The same, from the start of a stretch and of its mirror image.
    #[inline(always)]
    fn ends_within(&self, stretch: &Range<usize>, vector: usize) -> [usize; 2] {
        let front = self.start + vector * L::WIDTH;
        [front - stretch.start, stretch.end - L::WIDTH - front]
    }

    /// # Safety
    /// The inputs must fill `stretch`, which holds the tile, and be as many as the panel was made for.
    #[inline(always)]
    unsafe fn fill(&mut self, inputs: &[[Mirrored; PARTS]], stretch: &Range<usize>) {
        let (panel, [front, back]) = (self.panel.as_mut_ptr(), self.ends_within(stretch, 0));
        for (input, parts) in inputs.iter().enumerate() {
            for (part, ends) in parts.iter().enumerate() {
                // SAFETY: the caller's promise.
                unsafe {
                    let (front, back) = (ends[0].as_ptr().add(front), ends[1].as_ptr().add(back));
                    for line in (0..TILE).step_by(8) {
                        L::prefetch(front.wrapping_add(TILE + line).cast());
                        L::prefetch(back.wrapping_sub(TILE + line).cast());
                        for at in (line..line + 8).step_by(L::WIDTH) {
                            let ends = [L::load(front.add(at)), L::load(back.sub(at)).reverse()];
                            (*panel.add(input * Self::VECTORS + at / L::WIDTH))[part] =
                                [S::value(ends[0], self.setup), S::value(ends[1], self.setup)];
                        }
                    }
                }
            }
        }
    }

    /// Adds a run to the sums of the vectors from `first` on.
    ///
    /// # Safety
    /// As for [`Tile::sum`].
    #[inline(always)]
    unsafe fn add<const SUMS: usize, const MIRRORED: bool>(
        &self,
        sums: &mut [S; SUMS],
        Run { terms, shape, layout, .. }: &Run<PARTS>,
        first: usize,
    ) {
        let places = Places {
            ends: [self.offsets(*shape, first), self.offsets(*shape, first + 1)],
            lookahead: shape.lookahead(),
            layout: **layout,
            panel: self.panel.as_ptr().wrapping_add(first),
        };
        // A step unpacks at least two weights, so that one is under way while the other is used.
        let paired = if MIRRORED && SUMS == 4 { terms.len() / 2 * 2 } else { 0 };
        // SAFETY: the caller's promise.
        unsafe {
            for pair in terms[..paired].as_chunks::<2>().0 {
                self.step::<SUMS, MIRRORED, 2>(sums, pair, &places);
            }
            for term in terms[paired..].as_chunks::<1>().0 {
                self.step::<SUMS, MIRRORED, 1>(sums, term, &places);
            }
        }
    }

    /// # Safety
    /// As for [`Tile::add`], with the places of the terms' run.
    #[inline(always)]
    unsafe fn step<const SUMS: usize, const MIRRORED: bool, const TERMS: usize>(
        &self,
        sums: &mut [S; SUMS],
        terms: &[Term; TERMS],
        Places { ends, lookahead, layout, panel }: &Places<[[S::Factor; 2]; PARTS]>,
    ) {
        let mut inputs = [*panel; TERMS];
        for t in 0..TERMS {
            inputs[t] = pinned(panel.wrapping_byte_add(terms[t].1));
        }
        for v in 0..SUMS / 4 {
            let mut weights = [[S::value(L::splat(0.0), self.setup); 2]; TERMS];
            // SAFETY: the caller's promise.
            unsafe {
                for t in 0..TERMS {
                    let (plaintext, [front, back]) = (terms[t].0, ends[v]);
                    let ends = [plaintext.wrapping_add(front), plaintext.wrapping_add(back)];
                    L::prefetch(ends[0].wrapping_add(*lookahead));
                    if !MIRRORED {
                        L::prefetch(ends[1].wrapping_sub(*lookahead));
                    }
                    weights[t] = load_ends::<L, S>(ends, (layout, MIRRORED), self.setup);
                }
                for t in 0..TERMS {
                    let values = &*inputs[t].add(v);
                    for i in 0..2 * PARTS {
                        let sum = &mut sums[4 * v + i];
                        *sum = sum.add_stored(weights[t][i % 2], &values[i / 2][i % 2]);
                    }
                }
            }
        }
    }

    /// Computes one sum over the tile.
    ///
    /// # Safety
    /// There must be a run, and `MIRRORED` must hold for each. Their outputs must fill their stretch,
    /// and their inputs be in the panel.
    #[inline(always)]
    unsafe fn sum<const SUMS: usize, const MIRRORED: bool>(&self, runs: &[Run<PARTS>]) {
        for first in (0..Self::VECTORS).step_by(SUMS / 4) {
            let mut sums = [S::zero(self.setup); SUMS];
            // SAFETY: the caller's promise.
            unsafe {
                for run in runs {
                    self.add::<SUMS, MIRRORED>(&mut sums, run, first);
                }
                self.store(sums, &runs[0], first);
            }
        }
    }

    /// Sum 4v + 2k + end is that end of part k of vector `first + v`.
    ///
    /// # Safety
    /// As for [`Tile::sum`].
    #[inline(always)]
    unsafe fn store<const SUMS: usize>(&self, sums: [S; SUMS], run: &Run<PARTS>, first: usize) {
        let Run { mut outputs, accumulate, .. } = *run;
        // SAFETY: the caller's promise.
        unsafe {
            let mut totals = S::finish(sums, self.setup, self.field);
            let [front, back] = self.ends_within(&self.front, first);
            for ends in &mut outputs {
                *ends = [ends[0].add(front), ends[1].add(back)];
            }
            let target = |v: usize, i: usize| match outputs[i / 2] {
                [front, _] if i.is_multiple_of(2) => front.add(v * L::WIDTH),
                [_, back] => back.sub(v * L::WIDTH),
            };
            for i in 0..SUMS / 2 {
                totals[2 * i + 1] = totals[2 * i + 1].reverse();
            }
            if accumulate {
                for v in 0..SUMS / 4 {
                    for i in 0..2 * PARTS {
                        totals[4 * v + i] = totals[4 * v + i].add(L::load(target(v, i)));
                    }
                }
            }
            let totals = L::reduce_each(totals, self.field);
            for v in 0..SUMS / 4 {
                for i in 0..2 * PARTS {
                    totals[4 * v + i].store(target(v, i));
                    // What the next tile has in this place, once for each cache line.
                    if ((first + v) * L::WIDTH).is_multiple_of(8) {
                        let ahead = if i % 2 == 0 { TILE as isize } else { -(TILE as isize) };
                        L::prefetch(target(v, i).wrapping_offset(ahead).cast());
                    }
                }
            }
        }
    }
}

/// Where the terms of a run find the factors of some vectors.
struct Places<T> {
    /// The offsets of each vector and of its mirror image in a plaintext.
    ends: [[usize; 2]; 2],
    lookahead: usize,
    layout: Layout,
    panel: *const T,
}
