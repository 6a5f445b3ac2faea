//! Sums of products of plaintexts with ciphertexts.
//!
//! The loop works inwards from both ends of a limb, so that a mirrored plaintext is read once.

use std::ops::Range;

use super::lanes::{Field, Job, Lanes, Sum};
use super::packed::bias;
use super::{BLOCK, Modulus, PackedLimb};

/// The most terms in one pass. Each is several streams that the caches must follow.
const MAX_TERMS: usize = 16;
/// Where outputs are fetched, in residues from each end.
const AHEAD: [isize; 2] = [32, -32];

/// A plaintext, and the parts of a ciphertext.
type Term<'a, const PARTS: usize> = (PackedLimb<'a>, [&'a [f64]; PARTS]);

/// `output[k] (+)= Σ plaintext · parts[k]` for one or two parts, over `range` and its mirror image.
pub(crate) struct Weigh<'a, const PARTS: usize> {
    pub modulus: &'a Modulus,
    /// At least one.
    pub terms: &'a [Term<'a, PARTS>],
    /// Within the first half.
    pub range: Range<usize>,
    pub accumulate: bool,
    pub output: [&'a mut [f64]; PARTS],
}

impl<const PARTS: usize> Job for Weigh<'_, PARTS> {
    type Output = ();
    const SUMS: bool = true;

    fn has_long_sums(&self) -> bool {
        self.terms.len().min(MAX_TERMS) > self.modulus.float_capacity(self.modulus.bound())
    }

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(mut self) {
        let (length, Range { start, end }) = (self.output[0].len(), self.range.clone());
        assert!(
            [2 * start, 2 * end, length].iter().all(|n| n.is_multiple_of(BLOCK))
                && 2 * end <= length
        );
        assert!(self.output.iter().all(|limb| limb.len() == length));
        assert!(self.terms.iter().all(|(weight, parts)| weight.has_length(length)
            && parts.iter().all(|part| part.len() == length)));
        let capacity = S::capacity(self.modulus, self.modulus.bound()).min(MAX_TERMS);
        let passes = self.terms.len().div_ceil(capacity);
        for terms in self.terms.chunks(self.terms.len().div_ceil(passes)) {
            // SAFETY: checked above.
            unsafe { self.add_terms::<L, S>(terms) };
            self.accumulate = true;
        }
    }
}

impl<const PARTS: usize> Weigh<'_, PARTS> {
    /// # Safety
    /// The range must be whole vectors within the first half, and all limbs of one length.
    #[inline(always)]
    unsafe fn add_terms<L: Lanes, S: Sum<L>>(&mut self, terms: &[Term<PARTS>]) {
        let (field, setup) = (Field::<L>::new(self.modulus), S::setup(self.modulus));
        let bias = L::splat(bias(self.modulus));
        let (accumulate, length) = (self.accumulate, self.output[0].len());
        let outputs = self.output.each_mut().map(|limb| limb.as_mut_ptr());
        for front in self.range.clone().step_by(L::WIDTH) {
            let ends = [front, length - L::WIDTH - front];
            // Sum 2k + end is that end of part k.
            let mut sums = [S::zero(setup); 4];
            // SAFETY: the caller's promise.
            unsafe {
                for (plaintext, parts) in terms {
                    let weights = plaintext.load_ends(ends[0], ends[1], bias);
                    for i in 0..2 * PARTS {
                        let part =
                            S::factor(L::load(parts[i / 2].as_ptr().add(ends[i % 2])), setup);
                        sums[i] = sums[i].add_product(S::factor(weights[i % 2], setup), part);
                    }
                }
                let mut totals = S::finish(sums, setup, field);
                let target = |i: usize| outputs[i / 2].add(ends[i % 2]);
                if accumulate {
                    for (i, total) in totals[..2 * PARTS].iter_mut().enumerate() {
                        *total = total.add(L::load(target(i)));
                    }
                }
                for (i, total) in L::reduce_each(totals, field)[..2 * PARTS].iter().enumerate() {
                    L::prefetch(target(i).wrapping_offset(AHEAD[i % 2]).cast());
                    total.store(target(i));
                }
            }
        }
    }
}
