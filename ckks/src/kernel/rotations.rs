//! Hoisted rotations as the inputs of products, computed a stretch at a time.
//!
//! An automorphism sends every aligned stretch of a limb to another, and its mirror image to that
//! one's. So a rotation need never be held whole, and goes from its key to its products in cache.

use std::ops::Range;

use super::lanes::{Job, Lanes, Sum};
use super::sweep::{Source, Sweep, are_whole};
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
            assert!(are_whole(modulus, terms, length));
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
        let source = |index: usize| {
            let at = self.front / stretch + index / (2 * moved.len());
            let Moved { terms, addend, ref origins, .. } = moved[index / 2 % moved.len()];
            let start = origins[[at, origins.len() - 1 - at][index % 2]] as usize;
            Source { terms, addends: [addend, None], start }
        };
        for index in 0..2 * moved.len() {
            let permutation = moved[index / 2].permutation;
            assert!(permutation.width == L::WIDTH);
            let sweep = Sweep {
                modulus,
                from: source(index),
                // What is fetched any earlier leaves the cache before its use.
                next: source(index + 1),
                length: stretch,
                factor: 1.0,
                moves: Some(permutation.moves.as_ptr()),
                base: None,
                outputs: [0, 1].map(|part| scratch.wrapping_add((2 * index + part) * stretch)),
            };
            // SAFETY: `Rotations::new` checked the limbs and the scratch.
            unsafe { sweep.run::<L, S, false>() }
        }
    }
}
