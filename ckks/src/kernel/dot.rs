//! The inner product of a key switch, with the automorphism that follows it.

use super::lanes::{Field, Job, Lanes, Sum};
use super::layout::Layout;
use super::{BLOCK, Kernel, Modulus, PackedLimb};

/// The most terms in one pass. Each is three streams that the caches must follow.
pub(super) const MAX_TERMS: usize = 16;
/// How far ahead of their use outputs are fetched, in residues.
const LOOKAHEAD: usize = 64;
/// The same for the addends.
const ADDEND_LOOKAHEAD: usize = 256;

/// A permutation that sends each aligned vector to an aligned vector, as automorphisms do.
pub(crate) struct Permutation {
    /// For each vector: where it goes, and the order that its lanes take.
    pub(super) moves: Vec<[u32; 2]>,
    pub(super) width: usize,
}

struct LayOut<'a>(&'a [u32]);

impl Job for LayOut<'_> {
    type Output = Permutation;

    fn run<L: Lanes, S: Sum<L>>(self) -> Permutation {
        let moves = self.0.chunks(L::WIDTH).map(|vector| {
            let (mut order, start) = ([0; 8], vector[0] as usize / L::WIDTH * L::WIDTH);
            assert!(start + L::WIDTH <= self.0.len());
            for (lane, &destination) in vector.iter().enumerate() {
                order[destination as usize - start] = lane;
            }
            [start as u32, L::order(&order[..L::WIDTH])]
        });
        Permutation { moves: moves.collect(), width: L::WIDTH }
    }
}

impl Permutation {
    /// The permutation that sends residue `i` to `destinations[i]`, laid out for `kernel`.
    pub fn new(kernel: Kernel, destinations: &[u32]) -> Self {
        kernel.run(LayOut(destinations))
    }
}

/// A digit, and the two halves of its key.
pub(crate) type Term<'a> = (&'a [f64], [PackedLimb<'a>; 2]);

/// What the results of a [`Dot`] are added to.
#[derive(Clone, Copy)]
pub(crate) enum Base<'a> {
    Zero,
    /// What the outputs hold beforehand.
    Output,
    Limbs([&'a [f64]; 2]),
}

/// `output[k] = base[k] + permutation(Σ digit · key[k] + factor · addends[k])`
pub(crate) struct Dot<'a> {
    pub modulus: &'a Modulus,
    /// At least one.
    pub terms: &'a [Term<'a>],
    pub addends: [Option<&'a [f64]>; 2],
    /// A reduced residue.
    pub factor: f64,
    pub permutation: Option<&'a Permutation>,
    pub base: Base<'a>,
    pub output: [&'a mut [f64]; 2],
}

impl Job for Dot<'_> {
    type Output = ();
    const SUMS: bool = true;

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(mut self) {
        let length = self.output[0].len();
        assert!(length.is_multiple_of(BLOCK) && self.output[1].len() == length);
        assert!(self.addends.iter().flatten().all(|addend| addend.len() == length));
        if let Base::Limbs(limbs) = self.base {
            assert!(limbs.iter().all(|limb| limb.len() == length));
        }
        assert!(self.terms.iter().all(|(digit, key)| digit.len() == length
            && key.iter().all(|half| half.is_whole(self.modulus, length))));
        assert!(
            self.permutation
                .is_none_or(|p| p.width == L::WIDTH && p.moves.len() * p.width == length)
        );
        let capacity = S::capacity(self.modulus, self.modulus.bound()).min(MAX_TERMS);
        let passes = self.terms.len().div_ceil(capacity);
        for terms in self.terms.chunks(self.terms.len().div_ceil(passes)) {
            // SAFETY: checked above.
            unsafe {
                if const { L::GROUPS == 2 } {
                    self.pass::<L, S, 8>(terms)
                } else {
                    self.pass::<L, S, 4>(terms)
                }
            };
            (self.base, self.addends) = (Base::Output, [None; 2]);
        }
    }
}

/// Adds a term's residues from `start` on, or starts the sums with the `FIRST`.
/// Sum 2i + k is vector i of part k. `prefetch` gets the index of each eighth residue.
///
/// # Safety
/// Its limbs must reach that far, and its keys must be whole, with this layout and width.
#[inline(always)]
pub(super) unsafe fn add_term<L: Lanes, S: Sum<L>, const SUMS: usize, const FIRST: bool>(
    sums: &mut [S; SUMS],
    (digit, key): &Term,
    start: usize,
    (layout, width): (&Layout, usize),
    setup: S::Setup,
    prefetch: impl Fn(usize),
) {
    for i in 0..SUMS / 2 {
        let index = start + i * L::WIDTH;
        if (i * L::WIDTH).is_multiple_of(8) {
            prefetch(index);
        }
        // SAFETY: the caller's promise.
        let digit = S::value(unsafe { L::load(digit.as_ptr().add(index)) }, setup);
        let mut halves = [digit; 2];
        for k in 0..2 {
            // SAFETY: as above.
            halves[k] =
                S::weight(unsafe { L::unpack_distinct(key[k].at(index * width), layout) }, setup);
        }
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

#[inline(always)]
fn prefetch_key<L: Lanes>((_, key): &Term, offset: usize) {
    key[0].prefetch::<L>(offset);
    key[1].prefetch::<L>(offset);
}

impl Dot<'_> {
    /// # Safety
    /// Every limb must be whole and as long as the outputs, a number of blocks, and the permutation
    /// must fit the outputs and the lanes.
    #[inline(always)]
    unsafe fn pass<L: Lanes, S: Sum<L>, const SUMS: usize>(&mut self, terms: &[Term]) {
        let length = self.output[0].len();
        let outputs = self.output.each_mut().map(|limb| limb.as_mut_ptr());
        let base = match self.base {
            Base::Zero => None,
            Base::Output => Some(outputs.map(<*mut f64>::cast_const)),
            Base::Limbs(limbs) => Some(limbs.map(<[f64]>::as_ptr)),
        };
        let output = (outputs, length);
        // With few terms these choices would be much of the loop, so each case has its own.
        // SAFETY: the caller's promise.
        unsafe {
            match (self.permutation.map(|permutation| permutation.moves.as_ptr()), base) {
                (Some(moves), Some(base)) => {
                    self.add_terms::<L, S, SUMS>(terms, Some(moves), Some(base), output)
                }
                (Some(moves), None) => {
                    self.add_terms::<L, S, SUMS>(terms, Some(moves), None, output)
                }
                (None, base) => self.add_terms::<L, S, SUMS>(terms, None, base, output),
            }
        }
    }

    /// # Safety
    /// As for [`Dot::pass`], which gives the pointers.
    #[inline(always)]
    unsafe fn add_terms<L: Lanes, S: Sum<L>, const SUMS: usize>(
        &self,
        terms: &[Term],
        moves: Option<*const [u32; 2]>,
        base: Option<[*const f64; 2]>,
        (outputs, length): ([*mut f64; 2], usize),
    ) {
        let field = Field::<L>::new(self.modulus);
        let setup = S::setup(self.modulus, self.modulus.bound());
        let (addends, factor) = (self.addends, (self.factor != 1.0).then(|| L::splat(self.factor)));
        // Whole limbs of one prime share their layout.
        let (layout, width) = (*terms[0].1[0].layout(), terms[0].1[0].offset(1));
        let (vectors, step) = (SUMS / 2, SUMS / 2 * L::WIDTH);
        for start in (0..length).step_by(step) {
            let mut sums = [S::zero(setup); SUMS];
            // SAFETY: the caller's promise.
            unsafe {
                let packing = (&layout, width);
                let fetch = |index| prefetch_key::<L>(&terms[0], index * width);
                add_term::<L, S, SUMS, true>(&mut sums, &terms[0], start, packing, setup, fetch);
                for term in &terms[1..] {
                    let fetch = |index| prefetch_key::<L>(term, index * width);
                    add_term::<L, S, SUMS, false>(&mut sums, term, start, packing, setup, fetch);
                }
                let mut totals = S::finish(sums, setup, field);
                for (k, addend) in addends.iter().enumerate() {
                    let Some(addend) = addend else { continue };
                    L::prefetch_all(addend.as_ptr().wrapping_add(start + ADDEND_LOOKAHEAD), step);
                    for i in 0..vectors {
                        let mut addend = L::load(addend.as_ptr().add(start + i * L::WIDTH));
                        if let Some(factor) = factor {
                            addend = addend.mul_mod(factor, field).reduce(field);
                        }
                        totals[2 * i + k] = totals[2 * i + k].add(addend);
                    }
                }
                let (ahead, mut targets) = ((start + LOOKAHEAD).min(length - step), [0; SUMS]);
                for i in 0..vectors {
                    let starts_line = (i * L::WIDTH).is_multiple_of(8);
                    let (mut index, mut next) = (start + i * L::WIDTH, ahead + i * L::WIDTH);
                    if let Some(moves) = moves {
                        let [destination, order] = *moves.add(index / L::WIDTH);
                        (totals[2 * i], totals[2 * i + 1]) =
                            (totals[2 * i].permute(order), totals[2 * i + 1].permute(order));
                        (index, next) =
                            (destination as usize, (*moves.add(next / L::WIDTH))[0] as usize);
                    }
                    for k in 0..2 {
                        targets[2 * i + k] = index;
                        if starts_line {
                            L::prefetch(outputs[k].add(next).cast());
                        }
                        if let Some(base) = base {
                            if starts_line {
                                L::prefetch(base[k].add(next).cast());
                            }
                            totals[2 * i + k] = totals[2 * i + k].add(L::load(base[k].add(index)));
                        }
                    }
                }
                for (i, total) in L::reduce_each(totals, field).iter().enumerate() {
                    total.store(outputs[i % 2].add(targets[i]));
                }
            }
        }
    }
}
