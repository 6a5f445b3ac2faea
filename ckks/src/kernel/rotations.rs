//! Hoisted rotations as the inputs of products, computed a stretch at a time.
//!
//! An automorphism sends every aligned stretch of a limb to another, and its mirror image to that
//! one's. So a rotation need never be held whole, and goes from its key to its products in cache.

use std::ops::Range;

use super::dot::{MAX_TERMS, add_term};
use super::lanes::{Field, Job, Lanes, Sum};
use super::weigh::{Inputs, Mirrored, mirrored};
use super::{BLOCK, Kernel, Modulus, Permutation, Term};

/// What the stretches of all rotations may take: a part of the second-level cache.
const MOST_BYTES: usize = 512 << 10;
/// Shorter reads of a key waste the memory's bandwidth.
const SHORTEST: usize = 512;
const LONGEST: usize = 2048;

/// One limb of an input.
pub(crate) enum Rotation<'a> {
    /// Both parts of a ciphertext that stays in place.
    Still([&'a [f64]; 2]),
    /// `permutation(Σ digit · key + (addend, 0))`, with at least one term.
    Switched { terms: Vec<Term<'a>>, addend: Option<&'a [f64]>, permutation: &'a Permutation },
}

/// A switched rotation, with the stretch that its permutation sends to each.
struct Moved<'a> {
    terms: &'a [Term<'a>],
    addend: Option<&'a [f64]>,
    permutation: &'a Permutation,
    origins: Vec<u32>,
}

pub(crate) struct Rotations<'a> {
    kernel: Kernel,
    modulus: &'a Modulus,
    all: &'a [Rotation<'a>],
    moved: Vec<Moved<'a>>,
    length: usize,
    stretch: usize,
    /// By moved rotation, by end and by part.
    scratch: &'a mut [f64],
}

impl<'a> Rotations<'a> {
    /// The length of a stretch for so many rotations, in limbs of `length`.
    pub fn stretch_for(count: usize, length: usize) -> usize {
        let fitting = MOST_BYTES / size_of::<f64>() / Self::scratch_length(count.max(1), 1);
        (1 << fitting.clamp(SHORTEST, LONGEST).ilog2()).min(length / 2)
    }

    pub fn scratch_length(count: usize, stretch: usize) -> usize {
        4 * count * stretch
    }

    pub fn new(
        kernel: Kernel,
        modulus: &'a Modulus,
        all: &'a [Rotation<'a>],
        [length, stretch]: [usize; 2],
        scratch: &'a mut [f64],
    ) -> Self {
        assert!(stretch.is_power_of_two() && stretch >= BLOCK / 2);
        assert!(length.is_multiple_of(2 * stretch));
        let moved = Vec::from_iter(all.iter().filter_map(|rotation| {
            let Rotation::Switched { terms, addend, permutation } = rotation else { return None };
            assert!(permutation.moves.len() * permutation.width == length && !terms.is_empty());
            assert!(addend.is_none_or(|addend| addend.len() == length));
            assert!(terms.iter().all(|(digit, key)| {
                digit.len() == length && key.iter().all(|half| half.is_whole(modulus, length))
            }));
            let mut origins = vec![0; length / stretch];
            let firsts = permutation.moves.iter().step_by(stretch / permutation.width);
            for (origin, [destination, _]) in (0..).step_by(stretch).zip(firsts) {
                origins[*destination as usize / stretch] = origin;
            }
            Some(Moved { terms, addend: *addend, permutation, origins })
        }));
        let scratch = &mut scratch[..Self::scratch_length(moved.len(), stretch)];
        assert!(moved.iter().all(|rotation| rotation.terms.len() == moved[0].terms.len()));
        Self { kernel, modulus, all, moved, length, stretch, scratch }
    }
}

impl Inputs<2> for Rotations<'_> {
    fn stretch_length(&self) -> usize {
        self.stretch
    }

    fn stretch(&mut self, front: Range<usize>) -> Vec<[Mirrored<'_>; 2]> {
        assert!(front.len() == self.stretch && front.end <= self.length / 2);
        self.kernel.run(Stretch { rotations: self, front: front.start });
        let mut computed = self.scratch.chunks(self.stretch);
        let parts = self.all.iter().map(|rotation| match *rotation {
            Rotation::Still(parts) => parts.map(|limb| mirrored(limb, &front)),
            Rotation::Switched { .. } => {
                let [a, b, c, d] = [(); 4].map(|()| computed.next().unwrap_or_default());
                [[a, c], [b, d]]
            }
        });
        parts.collect()
    }
}

/// Fills the scratch with the stretch at `front` and its mirror image.
struct Stretch<'a, 'b> {
    rotations: &'a mut Rotations<'b>,
    front: usize,
}

impl Job for Stretch<'_, '_> {
    type Output = ();
    const SUMS: bool = true;

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let scratch = self.rotations.scratch.as_mut_ptr();
        let Rotations { modulus, ref moved, stretch, .. } = *self.rotations;
        let capacity = S::capacity(modulus, modulus.bound()).min(MAX_TERMS);
        let source = |index: usize| {
            let at = self.front / stretch + index / (2 * moved.len());
            let Moved { terms, addend, ref origins, .. } = moved[index / 2 % moved.len()];
            let start = origins[[at, origins.len() - 1 - at][index % 2]] as usize;
            Source { terms, addend, start }
        };
        for index in 0..2 * moved.len() {
            let (from, next) = (source(index), source(index + 1));
            let permutation = moved[index / 2].permutation;
            assert!(permutation.width == L::WIDTH);
            for (pass, terms) in from.terms.chunks(capacity).enumerate() {
                let piece = Piece {
                    modulus,
                    moves: permutation.moves.as_ptr(),
                    from: Source { terms, ..from },
                    next: Source { terms: &next.terms[pass * capacity..][..terms.len()], ..next },
                    length: stretch,
                    outputs: [0, 1].map(|part| scratch.wrapping_add((2 * index + part) * stretch)),
                };
                // SAFETY: `Rotations::new` checked the limbs and the scratch.
                unsafe {
                    if const { L::GROUPS == 2 } {
                        piece.run::<L, S, 8>(pass)
                    } else {
                        piece.run::<L, S, 4>(pass)
                    }
                }
            }
        }
    }
}

/// The limbs that one end of one rotation reads, and where.
#[derive(Clone, Copy)]
struct Source<'a> {
    terms: &'a [Term<'a>],
    addend: Option<&'a [f64]>,
    start: usize,
}

/// Some terms of one end of one rotation.
struct Piece<'a> {
    modulus: &'a Modulus,
    moves: *const [u32; 2],
    from: Source<'a>,
    /// It is fetched meanwhile. What is fetched any earlier leaves the cache before its use.
    next: Source<'a>,
    length: usize,
    outputs: [*mut f64; 2],
}

impl Piece<'_> {
    /// # Safety
    /// The limbs must be whole, and the moves must fit them and the lanes. The outputs must have
    /// the length, a power of two that divides the start.
    #[inline(always)]
    unsafe fn run<L: Lanes, S: Sum<L>, const SUMS: usize>(self, pass: usize) {
        // With few terms these choices would be much of the loop, so each case has its own.
        // SAFETY: the caller's promise.
        unsafe {
            match (pass, self.from.addend) {
                (0, Some(addend)) => self.sum::<L, S, SUMS>(Some(addend), false),
                (0, None) => self.sum::<L, S, SUMS>(None, false),
                _ => self.sum::<L, S, SUMS>(None, true),
            }
        }
    }

    /// # Safety
    /// As for [`Piece::run`].
    #[inline(always)]
    unsafe fn sum<L: Lanes, S: Sum<L>, const SUMS: usize>(
        self,
        addend: Option<&[f64]>,
        accumulate: bool,
    ) {
        let Self { modulus, from, next, length, outputs, .. } = self;
        let terms = from.terms;
        let (field, setup) = (Field::<L>::new(modulus), S::setup(modulus, modulus.bound()));
        let (layout, width) = (*terms[0].1[0].layout(), terms[0].1[0].offset(1));
        let (packing, within) = ((&layout, width), length - 1);
        let shift = next.start.wrapping_sub(from.start);
        let fetch = |(digit, key): &Term, index: usize| {
            let index = index.wrapping_add(shift);
            L::prefetch(digit.as_ptr().wrapping_add(index).cast());
            L::prefetch(key[0].at(index * width));
            L::prefetch(key[1].at(index * width));
        };
        for start in (from.start..from.start + length).step_by(SUMS / 2 * L::WIDTH) {
            let mut sums = [S::zero(setup); SUMS];
            // SAFETY: the caller's promise.
            unsafe {
                let first = |index| fetch(&next.terms[0], index);
                add_term::<L, S, SUMS, true>(&mut sums, &terms[0], start, packing, setup, first);
                for (term, later) in terms[1..].iter().zip(&next.terms[1..]) {
                    let fetch = |index| fetch(later, index);
                    add_term::<L, S, SUMS, false>(&mut sums, term, start, packing, setup, fetch);
                }
                let (mut totals, mut targets) = (S::finish(sums, setup, field), [0; SUMS]);
                for i in 0..SUMS / 2 {
                    let index = start + i * L::WIDTH;
                    if let Some(addend) = addend {
                        if (i * L::WIDTH).is_multiple_of(8) {
                            let later = next.addend.unwrap_or(addend).as_ptr();
                            L::prefetch(later.wrapping_add(index.wrapping_add(shift)).cast());
                        }
                        totals[2 * i] = totals[2 * i].add(L::load(addend.as_ptr().add(index)));
                    }
                    let [destination, order] = *self.moves.add(index / L::WIDTH);
                    targets[i] = destination as usize & within;
                    for k in 0..2 {
                        let total = &mut totals[2 * i + k];
                        *total = total.permute(order);
                        if accumulate {
                            *total = total.add(L::load(outputs[k].add(targets[i])));
                        }
                    }
                }
                for (i, total) in L::reduce_each(totals, field).iter().enumerate() {
                    total.store(outputs[i % 2].add(targets[i / 2]));
                }
            }
        }
    }
}
