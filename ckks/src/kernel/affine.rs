//! Element-wise arithmetic.

use super::lanes::{Field, Job, Lanes, Sum};
use super::{BLOCK, Modulus};

/// Vectors per step, which share one choice between the kinds of input.
const UNROLL: usize = 4;

/// Reduced residues.
#[derive(Clone, Copy)]
pub(crate) enum Input<'a> {
    /// What the output holds beforehand.
    Output,
    Limb(&'a [f64]),
    Constant(f64),
}

impl Input<'_> {
    fn reaches(self, end: usize) -> bool {
        match self {
            Self::Limb(limb) => end <= limb.len(),
            Self::Output | Self::Constant(_) => true,
        }
    }

    /// # Safety
    /// `index` must start a step that this input and `output` both reach past.
    #[inline(always)]
    unsafe fn load<L: Lanes>(self, index: usize, output: *const f64) -> [L; UNROLL] {
        let mut vectors = [L::splat(0.0); UNROLL];
        let limb = match self {
            Self::Constant(value) => return [L::splat(value); UNROLL],
            Self::Output => output,
            Self::Limb(limb) => limb.as_ptr(),
        };
        for (i, vector) in vectors.iter_mut().enumerate() {
            // SAFETY: the caller's promise.
            *vector = unsafe { L::load(limb.add(index + i * L::WIDTH)) };
        }
        vectors
    }
}

/// `output = value · factor + addend`
pub(crate) struct Affine<'a> {
    pub modulus: &'a Modulus,
    pub value: Input<'a>,
    pub factor: Input<'a>,
    pub addend: Input<'a>,
    pub output: &'a mut [f64],
}

impl Job for Affine<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { modulus, value, factor, addend, output } = self;
        let (length, output) = (output.len(), output.as_mut_ptr());
        assert!(
            length % BLOCK == 0
                && [value, factor, addend].iter().all(|input| input.reaches(length))
        );
        let field = Field::<L>::new(modulus);
        let multiplies = !matches!(factor, Input::Constant(1.0));
        for index in (0..length).step_by(UNROLL * L::WIDTH) {
            // SAFETY: a block is a whole number of steps, and the lengths were checked.
            unsafe {
                let mut values = value.load::<L>(index, output);
                if multiplies {
                    let factors = factor.load(index, output);
                    for i in 0..UNROLL {
                        values[i] = values[i].mul_mod(factors[i], field);
                    }
                }
                let addends = addend.load(index, output);
                for i in 0..UNROLL {
                    values[i].add(addends[i]).reduce(field).store(output.add(index + i * L::WIDTH));
                }
            }
        }
    }
}

/// The three parts of the product of two ciphertexts, or of the square of `left`.
pub(crate) struct Tensor<'a> {
    pub modulus: &'a Modulus,
    pub left: [&'a [f64]; 2],
    pub right: Option<[&'a [f64]; 2]>,
    pub output: [&'a mut [f64]; 3],
}

impl Job for Tensor<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { modulus, left, right, output } = self;
        let length = left[0].len();
        assert!(length % BLOCK == 0 && output.iter().all(|limb| limb.len() == length));
        assert!(left.iter().chain(right.iter().flatten()).all(|limb| limb.len() == length));
        let field = Field::<L>::new(modulus);
        for index in (0..length).step_by(L::WIDTH) {
            // SAFETY: every limb has `length` residues, a whole number of vectors.
            unsafe {
                let (a0, a1) =
                    (L::load(left[0].as_ptr().add(index)), L::load(left[1].as_ptr().add(index)));
                let parts = if let Some([b0, b1]) = right {
                    let (b0, b1) =
                        (L::load(b0.as_ptr().add(index)), L::load(b1.as_ptr().add(index)));
                    let cross = a0.mul_mod(b1, field).add(a1.mul_mod(b0, field));
                    [a0.mul_mod(b0, field), cross, a1.mul_mod(b1, field)]
                } else {
                    [a0.mul_mod(a0, field), a0.add(a0).mul_mod(a1, field), a1.mul_mod(a1, field)]
                };
                for i in 0..3 {
                    parts[i].reduce(field).store(output[i].as_mut_ptr().add(index));
                }
            }
        }
    }
}
