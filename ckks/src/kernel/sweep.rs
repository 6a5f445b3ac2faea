//! The loop of every product with a key: an aligned stretch of a sum of digits, on its way to its place.

use super::lanes::{Field, Lanes, Sum, pinned};
use super::layout::Layout;
use super::packed::{CHUNK, Shape, width};
use super::{Modulus, packed_size};

/// The most terms in one pass. Each is two streams that the caches must follow.
const MAX_TERMS: usize = 16;
/// How far ahead of their use outputs are fetched, in residues.
const OUTPUT_LOOKAHEAD: usize = 64;
/// The most bytes of a packed residue.
const WIDEST: usize = 7;

/// A digit, and a buffer with the [halves](super::Strand::HALVES) of its key.
pub(crate) type Term<'a> = (&'a [f64], &'a [u8]);

/// Whether all are limbs of this length.
pub(super) fn are_whole(modulus: &Modulus, terms: &[Term], length: usize) -> bool {
    let size = packed_size(modulus, 2 * length);
    terms.iter().all(|(digit, key)| digit.len() == length && key.len() == size)
}

/// Limbs, and where they are read from.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub terms: &'a [Term<'a>],
    pub addends: [Option<&'a [f64]>; 2],
    pub start: usize,
}

/// An aligned stretch of a [`Dot`](super::Dot). The outputs and the base hold only the stretch that it goes to.
#[derive(Clone, Copy)]
pub(super) struct Sweep<'a> {
    pub modulus: &'a Modulus,
    pub from: Source<'a>,
    /// It has as many terms, and is fetched meanwhile.
    pub next: Source<'a>,
    /// A power of two.
    pub length: usize,
    pub factor: f64,
    pub moves: Option<*const [u32; 2]>,
    pub base: Option<[*const f64; 2]>,
    pub outputs: [*mut f64; 2],
}

/// A digit and its key, then those that are fetched in step with them.
#[derive(Clone, Copy)]
struct Streams([(*const f64, *const u8); 2]);

impl Sweep<'_> {
    /// `WHOLE` says that the stretch is all of the limbs, whose outputs may then be out of cache. Any
    /// other is of a rotation: it has moves, no factor, and no second addend.
    ///
    /// # Safety
    /// The limbs must be [whole](are_whole), with at least one term, and hold the stretch. The moves
    /// must fit them and the lanes. The outputs and the base must have the length, a number of chunks.
    #[inline(always)]
    pub unsafe fn run<L: Lanes, S: Sum<L>, const WHOLE: bool>(mut self) {
        let Self { modulus, from, next, outputs, .. } = self;
        let capacity = S::capacity(modulus, modulus.bound()).min(MAX_TERMS);
        let each = from.terms.len().div_ceil(from.terms.len().div_ceil(capacity));
        let shape = Shape::of_key(modulus);
        let place = |(digit, key): &Term, start: usize| {
            (digit.as_ptr().wrapping_add(start), key.as_ptr().wrapping_add(shape.offset(start)))
        };
        let mut streams = [Streams([place(&from.terms[0], 0); 2]); MAX_TERMS];
        for (terms, later) in from.terms.chunks(each).zip(next.terms.chunks(each)) {
            for (streams, (term, later)) in streams.iter_mut().zip(terms.iter().zip(later)) {
                streams.0 = [place(term, from.start), place(later, next.start)];
            }
            let streams = &streams[..terms.len()];
            // SAFETY: the caller's promise.
            unsafe {
                if const { L::GROUPS == 2 } {
                    self.pass::<L, S, 8, WHOLE>(streams)
                } else {
                    self.pass::<L, S, 4, WHOLE>(streams)
                }
            };
            (self.base, self.from.addends) = (Some(outputs.map(<*mut f64>::cast_const)), [None; 2]);
        }
    }

    /// With few terms these choices would be much of the loop, so each case has its own.
    ///
    /// # Safety
    /// As for [`Sweep::run`], and one sum must hold the terms.
    #[inline(always)]
    unsafe fn pass<L: Lanes, S: Sum<L>, const SUMS: usize, const WHOLE: bool>(
        self,
        streams: &[Streams],
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            match (self.moves, self.base) {
                (Some(moves), Some(base)) => Self { moves: Some(moves), base: Some(base), ..self }
                    .sum::<L, S, SUMS, WHOLE>(streams),
                (Some(moves), None) => Self { moves: Some(moves), base: None, ..self }
                    .sum::<L, S, SUMS, WHOLE>(streams),
                (None, _) if WHOLE => {
                    Self { moves: None, ..self }.sum::<L, S, SUMS, WHOLE>(streams)
                }
                (None, _) => unreachable!("only rotations are computed a stretch at a time"),
            }
        }
    }

    /// Sum 2i + k is vector i of part k.
    ///
    /// # Safety
    /// As for [`Sweep::pass`].
    #[inline(always)]
    unsafe fn sum<L: Lanes, S: Sum<L>, const SUMS: usize, const WHOLE: bool>(
        self,
        streams: &[Streams],
    ) {
        let Self { modulus, from, next, length, moves, base, outputs, .. } = self;
        let (field, setup) = (Field::<L>::new(modulus), S::setup(modulus, modulus.bound()));
        let factor = (WHOLE && self.factor != 1.0).then(|| L::splat(self.factor));
        let (shape, width) = (Shape::of_key(modulus), width(modulus));
        let (layout, vectors, step) = (*shape.layout(), SUMS / 2, SUMS / 2 * L::WIDTH);
        let addends = [0, 1].map(|k| {
            let addend = from.addends[k].filter(|_| WHOLE || k == 0)?;
            let later = next.addends[k].unwrap_or(addend).as_ptr().wrapping_add(next.start);
            Some((addend.as_ptr().wrapping_add(from.start), later))
        });
        let moves = moves.map(|moves| moves.wrapping_add(from.start / L::WIDTH));
        let within = if WHOLE { usize::MAX } else { length - 1 };
        for start in (0..length).step_by(step) {
            let mut sums = [S::zero(setup); SUMS];
            // SAFETY: the caller's promise.
            unsafe {
                let place = Place { start, offset: shape.offset(start), width, layout: &layout };
                let (first, others) = streams.split_first().unwrap_unchecked();
                place.add::<L, S, SUMS, true, WHOLE>(&mut sums, first, setup);
                for term in others {
                    place.add::<L, S, SUMS, false, WHOLE>(&mut sums, term, setup);
                }
                let mut totals = S::finish(sums, setup, field);
                for (k, addend) in addends.iter().enumerate() {
                    let Some((addend, later)) = addend else { continue };
                    L::prefetch_all(pinned(later.wrapping_add(start)), step);
                    let addend = pinned(addend.add(start));
                    for i in 0..vectors {
                        let mut addend = L::load(addend.add(i * L::WIDTH));
                        if let Some(factor) = factor {
                            addend = addend.mul_mod(factor, field).reduce(field);
                        }
                        totals[2 * i + k] = totals[2 * i + k].add(addend);
                    }
                }
                let mut targets = [0; SUMS];
                for i in 0..vectors {
                    targets[i] = start + i * L::WIDTH;
                    if let Some(moves) = moves {
                        let [destination, order] = *moves.add(start / L::WIDTH + i);
                        (totals[2 * i], totals[2 * i + 1]) =
                            (totals[2 * i].permute(order), totals[2 * i + 1].permute(order));
                        targets[i] = destination as usize & within;
                    }
                    if let Some(base) = base {
                        for k in 0..2 {
                            let base = L::load(base[k].add(targets[i]));
                            totals[2 * i + k] = totals[2 * i + k].add(base);
                        }
                    }
                }
                for (i, total) in L::reduce_each(totals, field).iter().enumerate() {
                    total.store(outputs[i % 2].add(targets[i / 2]));
                }
                if WHOLE {
                    let ahead = (start + OUTPUT_LOOKAHEAD) & (length - 1);
                    let moved = moves.map_or(ahead, |it| (*it.add(ahead / L::WIDTH))[0] as usize);
                    fetch_outputs::<L>(moved & !(step - 1), step, outputs, base);
                }
            }
        }
    }
}

/// An automorphism keeps the residues of an aligned step together.
#[inline(always)]
fn fetch_outputs<L: Lanes>(
    start: usize,
    step: usize,
    outputs: [*mut f64; 2],
    base: Option<[*const f64; 2]>,
) {
    for k in 0..2 {
        L::prefetch_all(pinned(outputs[k].wrapping_add(start)), step);
        if let Some(base) = base.filter(|base| base[0] != outputs[0]) {
            L::prefetch_all(pinned(base[k].wrapping_add(start)), step);
        }
    }
}

/// Where one step finds its residues in every term.
#[derive(Clone, Copy)]
struct Place<'a> {
    start: usize,
    /// That of `start` in a key.
    offset: usize,
    width: usize,
    layout: &'a Layout,
}

impl Place<'_> {
    /// Adds a term, or starts the sums with the `FIRST`. A `WHOLE` digit has only just been computed.
    ///
    /// # Safety
    /// The term must reach past the step, and its key have this layout and width.
    #[inline(always)]
    unsafe fn add<L: Lanes, S: Sum<L>, const SUMS: usize, const FIRST: bool, const WHOLE: bool>(
        self,
        sums: &mut [S; SUMS],
        &Streams([(digit, key), (next_digit, next_key)]): &Streams,
        setup: S::Setup,
    ) {
        let Self { start, offset, width, layout } = self;
        let (step, next_key) =
            (SUMS / 2 * L::WIDTH, pinned(next_key.wrapping_add(2 * start * width)));
        for line in 0..(2 * step * WIDEST).div_ceil(64) {
            L::prefetch(next_key.wrapping_add(64 * line));
        }
        if !WHOLE {
            L::prefetch_all(pinned(next_digit.wrapping_add(start)), step);
        }
        let (digit, mut key) = (pinned(digit.wrapping_add(start)), key.wrapping_add(offset));
        for i in 0..SUMS / 2 {
            // SAFETY: the caller's promise.
            let digit = S::value(unsafe { L::load(digit.add(i * L::WIDTH)) }, setup);
            let mut halves = [digit; 2];
            key = pinned(key);
            for (k, half) in halves.iter_mut().enumerate() {
                // SAFETY: as above.
                let weight = unsafe { L::unpack_distinct(key.add(k * CHUNK * width), layout) };
                *half = S::weight(weight, setup);
            }
            key = key.wrapping_add(L::WIDTH * width);
            for k in 0..2 {
                let sum = &mut sums[2 * i + k];
                *sum = if FIRST {
                    S::product(halves[k], digit, setup)
                } else {
                    sum.add_product(halves[k], digit)
                };
            }
        }
    }
}
