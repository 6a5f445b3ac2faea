//! The inner product of a key switch, with the automorphism that follows it.

use super::lanes::{Field, Job, Lanes, Sum};
use super::packed::bias;
use super::{BLOCK, Kernel, Modulus, PackedLimb};

/// The most terms in one pass. Each is three streams that the caches must follow.
const MAX_TERMS: usize = 16;
/// How far ahead of their use outputs and digits are fetched, in residues.
const LOOKAHEAD: usize = 64;

/// A permutation that sends each aligned vector to an aligned vector, as automorphisms do.
pub(crate) struct Permutation {
    /// For each vector: where it goes, and the order that its lanes take.
    moves: Vec<[u32; 2]>,
    width: usize,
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
type Term<'a> = (&'a [f64], [PackedLimb<'a>; 2]);

/// `output[k] (+)= permutation(Σ digit · key[k] + addends[k])`
pub(crate) struct Dot<'a> {
    pub modulus: &'a Modulus,
    /// At least one.
    pub terms: &'a [Term<'a>],
    /// A limb and its factor.
    pub addends: [Option<(&'a [f64], f64)>; 2],
    pub permutation: Option<&'a Permutation>,
    pub accumulate: bool,
    pub output: [&'a mut [f64]; 2],
}

impl Job for Dot<'_> {
    type Output = ();
    const SUMS: bool = true;

    fn has_long_sums(&self) -> bool {
        self.terms.len().min(MAX_TERMS) >= self.modulus.float_capacity(self.modulus.bound())
    }

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(mut self) {
        let length = self.output[0].len();
        assert!(length.is_multiple_of(BLOCK) && self.output[1].len() == length);
        assert!(self.addends.iter().flatten().all(|addend| addend.0.len() == length));
        assert!(self.terms.iter().all(|(digit, key)| digit.len() == length
            && key.iter().all(|half| half.is_whole(self.modulus, length))));
        assert!(
            self.permutation
                .is_none_or(|p| p.width == L::WIDTH && p.moves.len() * p.width == length)
        );
        // An addend is one more term.
        let capacity = (S::capacity(self.modulus, self.modulus.bound()) - 1).min(MAX_TERMS);
        let passes = self.terms.len().div_ceil(capacity);
        for terms in self.terms.chunks(self.terms.len().div_ceil(passes)) {
            // SAFETY: checked above.
            unsafe {
                if const { L::GROUPS == 2 } {
                    self.add_terms::<L, S, 8>(terms)
                } else {
                    self.add_terms::<L, S, 4>(terms)
                }
            };
            (self.accumulate, self.addends) = (true, [None; 2]);
        }
    }
}

impl Dot<'_> {
    /// # Safety
    /// Every limb must be whole and as long as the outputs, a number of blocks, and the permutation
    /// must fit the outputs and the lanes.
    #[inline(always)]
    unsafe fn add_terms<L: Lanes, S: Sum<L>, const SUMS: usize>(&mut self, terms: &[Term]) {
        let (field, setup) = (Field::<L>::new(self.modulus), S::setup(self.modulus));
        let bias = L::splat(bias(self.modulus));
        let (addends, accumulate, length) = (self.addends, self.accumulate, self.output[0].len());
        let moves = self.permutation.map(|permutation| permutation.moves.as_ptr());
        let outputs = self.output.each_mut().map(|limb| limb.as_mut_ptr());
        // Whole limbs of one prime share their layout.
        let (layout, width) = (*terms[0].1[0].layout(), terms[0].1[0].offset(1));
        // Sum 2i + k is vector i of part k.
        let (vectors, step) = (SUMS / 2, SUMS / 2 * L::WIDTH);
        for start in (0..length).step_by(step) {
            let mut sums = [S::zero(setup); SUMS];
            // SAFETY: the caller's promise.
            unsafe {
                for (k, addend) in addends.iter().enumerate() {
                    if let Some((addend, factor)) = addend {
                        let (from, factor) =
                            (addend.as_ptr().add(start), S::factor(L::splat(*factor), setup));
                        prefetch::<L>(from, step);
                        for i in 0..vectors {
                            let value = S::factor(L::load(from.add(i * L::WIDTH)), setup);
                            sums[2 * i + k] = sums[2 * i + k].add_product(value, factor);
                        }
                    }
                }
                for (digit, key) in terms {
                    prefetch::<L>(digit.as_ptr().add(start), step);
                    for i in 0..vectors {
                        let index = start + i * L::WIDTH;
                        let digit = S::factor(L::load(digit.as_ptr().add(index)), setup);
                        for k in 0..2 {
                            if (i * L::WIDTH).is_multiple_of(8) {
                                key[k].prefetch::<L>(index * width);
                            }
                            let half = L::unpack(key[k].at(index * width), &layout).sub(bias);
                            sums[2 * i + k] =
                                sums[2 * i + k].add_product(digit, S::factor(half, setup));
                        }
                    }
                }
                let (mut totals, mut targets) = (S::finish(sums, setup, field), [outputs[0]; SUMS]);
                let ahead = (start + LOOKAHEAD).min(length - step);
                for i in 0..vectors {
                    let (mut index, mut next) = (start + i * L::WIDTH, ahead + i * L::WIDTH);
                    if let Some(moves) = moves {
                        let [destination, order] = *moves.add(index / L::WIDTH);
                        (totals[2 * i], totals[2 * i + 1]) =
                            (totals[2 * i].permute(order), totals[2 * i + 1].permute(order));
                        (index, next) =
                            (destination as usize, (*moves.add(next / L::WIDTH))[0] as usize);
                    }
                    for k in 0..2 {
                        targets[2 * i + k] = outputs[k].add(index);
                        L::prefetch(outputs[k].add(next).cast());
                    }
                }
                if accumulate {
                    for i in 0..SUMS {
                        totals[i] = totals[i].add(L::load(targets[i]));
                    }
                }
                for (total, target) in L::reduce_each(totals, field).iter().zip(targets) {
                    total.store(target);
                }
            }
        }
    }
}

/// Fetches the residues that will be read some time after the `count` at `from`.
#[inline(always)]
fn prefetch<L: Lanes>(from: *const f64, count: usize) {
    for line in (0..count).step_by(8) {
        L::prefetch(from.wrapping_add(LOOKAHEAD + line).cast());
    }
}
