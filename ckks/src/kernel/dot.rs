//! The inner product of a key switch, with the automorphism that follows it.

use super::lanes::{Field, Job, Lanes, Sum};
use super::packed::bias;
use super::{BLOCK, Kernel, Modulus, PackedLimb};

/// Vectors per step.
const UNROLL: usize = 2;
/// The most terms in one pass. Each is three streams that the caches must follow.
const MAX_TERMS: usize = 16;
/// How far ahead of its use an output is fetched, in residues.
const LOOKAHEAD: usize = 128;

/// A permutation that sends each aligned vector to an aligned vector, as automorphisms do.
pub(crate) struct Permutation {
    /// For each vector: where it goes, plus the lane that each lane of it then takes.
    order: Vec<u32>,
    width: usize,
}

struct Width;

impl Job for Width {
    type Output = usize;

    fn run<L: Lanes, S: Sum<L>>(self) -> usize {
        L::WIDTH
    }
}

impl Permutation {
    /// The permutation that sends residue `i` to `destinations[i]`, laid out for `kernel`.
    pub fn new(kernel: Kernel, destinations: &[u32]) -> Self {
        let width = kernel.run(Width);
        let (mut order, lanes) = (vec![0; destinations.len()], width - 1);
        for (i, &destination) in destinations.iter().enumerate() {
            let destination = destination as usize;
            assert!(destination | lanes < order.len());
            order[i & !lanes | destination & lanes] = (destination & !lanes | i & lanes) as u32;
        }
        Self { order, width }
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
        self.terms.len().min(MAX_TERMS) > self.modulus.float_capacity(self.modulus.bound())
    }

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(mut self) {
        let length = self.output[0].len();
        assert!(length.is_multiple_of(BLOCK) && self.output[1].len() == length);
        assert!(self.addends.iter().flatten().all(|addend| addend.0.len() == length));
        assert!(self.terms.iter().all(|(digit, key)| digit.len() == length
            && key.iter().all(|half| half.is_whole(self.modulus, length))));
        assert!(self.permutation.is_none_or(|p| p.width == L::WIDTH && p.order.len() == length));
        let capacity = S::capacity(self.modulus, self.modulus.bound()).min(MAX_TERMS);
        let passes = self.terms.len().div_ceil(capacity);
        for terms in self.terms.chunks(self.terms.len().div_ceil(passes)) {
            // SAFETY: checked above.
            unsafe { self.add_terms::<L, S>(terms) };
            (self.accumulate, self.addends) = (true, [None; 2]);
        }
    }
}

impl Dot<'_> {
    /// # Safety
    /// Every limb must be whole and as long as the outputs, a number of blocks, and the permutation
    /// must fit the outputs and the lanes.
    #[inline(always)]
    unsafe fn add_terms<L: Lanes, S: Sum<L>>(&mut self, terms: &[Term]) {
        let (field, setup) = (Field::<L>::new(self.modulus), S::setup(self.modulus));
        let bias = L::splat(bias(self.modulus));
        let (addends, accumulate, length) = (self.addends, self.accumulate, self.output[0].len());
        let order = self.permutation.map(|permutation| permutation.order.as_ptr());
        let outputs = self.output.each_mut().map(|limb| limb.as_mut_ptr());
        // Whole limbs of one prime share their layout.
        let model = terms[0].1[0];
        let layout = *model.layout();
        for start in (0..length).step_by(UNROLL * L::WIDTH) {
            let mut sums = [[S::zero(setup); 2]; UNROLL];
            // SAFETY: the caller's promise.
            unsafe {
                for (digit, key) in terms {
                    for line in 0..(UNROLL * L::WIDTH).div_ceil(8) {
                        for half in key {
                            half.prefetch::<L>(model.offset(start) + 64 * line);
                        }
                    }
                    for (i, sums) in sums.iter_mut().enumerate() {
                        let index = start + i * L::WIDTH;
                        let digit = S::factor(L::load(digit.as_ptr().add(index)), setup);
                        for k in 0..2 {
                            let half = L::unpack(key[k].at(model.offset(index)), &layout).sub(bias);
                            sums[k] = sums[k].add_product(digit, S::factor(half, setup));
                        }
                    }
                }
                for (i, sums) in sums.iter().enumerate() {
                    let index = start + i * L::WIDTH;
                    let ahead = (index + LOOKAHEAD).min(length - 1);
                    for k in 0..2 {
                        let mut total = sums[k].finish(setup, field);
                        if let Some((addend, factor)) = addends[k] {
                            total = total.add(
                                L::load(addend.as_ptr().add(index))
                                    .mul_mod(L::splat(factor), field),
                            );
                        }
                        let mut target = outputs[k].add(index);
                        if let Some(order) = order {
                            L::prefetch(outputs[k].add(*order.add(ahead) as usize).cast());
                            total = total.permute(order.add(index));
                            target = outputs[k].add(*order.add(index) as usize & !(L::WIDTH - 1));
                        }
                        if accumulate {
                            total = total.add(L::load(target));
                        }
                        total.reduce(field).store(target);
                    }
                }
            }
        }
    }
}
