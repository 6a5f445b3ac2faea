//! The negacyclic number-theoretic transform.
//!
//! Entry `i` of a transform is the polynomial's value at ψ^(2·reverse(i) + 1). A *pass* does two or
//! three stages on whole vectors, and the *tail* does the stages within a pair of vectors. Passes
//! run depth first, so that a block finishes while it is in the first-level cache.
//!
//! A factor of a product must stay below 2^52. For a prime q < 2^48 that is 16q: the forward
//! transform then never reduces (from 2q, it reaches 15.7q before a 17th stage), and the inverse
//! reduces a quarter of each pass's results. Larger primes are *tight*: the forward transform
//! reduces half of each pass's inputs and stays below 3.4q, and the inverse reduces its sums.

mod transform;

use super::lanes::{Constant, Field, Job, Lanes, Sum};
use super::{Affine, Input, Kernel, Modulus};
use transform::{FEWEST_VECTORS, Transform};

/// The largest magnitude of a coefficient that [`Forward`] takes, whatever the prime.
pub(crate) const MAX_NTT_INPUT: f64 = (1u64 << 49) as f64;

const LOOSE_BITS: usize = 48;

/// Transforms `input`, or `output` in place.
pub(crate) struct Forward<'a> {
    pub modulus: &'a Modulus,
    pub input: Option<&'a [f64]>,
    /// Makes the result `(limb − transform) · factor`: the last step of a rounded division.
    pub subtract_from: Option<(&'a [f64], f64)>,
    pub output: &'a mut [f64],
}

/// The first half of the transform of `low + X^n · high`, where each has n coefficients.
pub(crate) struct ForwardHalf<'a> {
    pub modulus: &'a Modulus,
    pub low: &'a [f64],
    pub high: &'a [f64],
    pub output: &'a mut [f64],
}

impl ForwardHalf<'_> {
    pub fn run(self, kernel: Kernel) {
        let Self { modulus, low, high, output } = self;
        let (value, addend) = (Input::Limb(high), Input::Limb(low));
        let factor = Input::Constant(modulus.roots[1]);
        kernel.run(Affine { modulus, value, factor, addend, output });
        let whole = 2 * output.len();
        Part(Forward { modulus, input: None, subtract_from: None, output }, whole).run_on(kernel);
    }
}

/// The stages that finish the first block of a transform of the given length.
struct Part<'a>(Forward<'a>, usize);

impl Forward<'_> {
    pub fn run(self, kernel: Kernel) {
        let whole = self.output.len();
        Part(self, whole).run_on(kernel);
    }
}

/// Transforms `input`, or `output` in place, back to exactly centred coefficients times `factor`.
pub(crate) struct Inverse<'a> {
    pub modulus: &'a Modulus,
    pub input: Option<&'a [f64]>,
    pub factor: u64,
    pub output: &'a mut [f64],
}

/// The kernel for a transform of this length.
fn fitting(kernel: Kernel, length: usize) -> Kernel {
    kernel.narrowed(length / FEWEST_VECTORS)
}

impl Part<'_> {
    fn run_on(self, kernel: Kernel) {
        fitting(kernel, self.0.output.len()).run(self);
    }
}

impl Inverse<'_> {
    pub fn run(self, kernel: Kernel) {
        fitting(kernel, self.output.len()).run(Back(self));
    }
}

struct Back<'a>(Inverse<'a>);

impl Job for Part<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self(Forward { modulus, input, subtract_from, output }, whole) = self;
        assert!(subtract_from.is_none_or(|(limb, _)| limb.len() == output.len()));
        let factor = L::splat(subtract_from.map_or(0.0, |(_, factor)| factor));
        let factor = Constant::new(factor, Field::new(modulus));
        let last_step = subtract_from.map(|(limb, _)| (limb.as_ptr(), &factor));
        let transform = Transform::<L>::new(modulus, &modulus.roots, whole, input, output);
        // SAFETY: the lengths were checked here and by `new`.
        unsafe {
            if modulus.bits > LOOSE_BITS {
                transform.forward::<true>(last_step)
            } else {
                transform.forward::<false>(last_step)
            }
        }
    }
}

impl Job for Back<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Inverse { modulus, input, factor, output } = self.0;
        let reciprocal_length = modulus.value - modulus.value / output.len() as u64;
        let scale = modulus.mul(factor, reciprocal_length);
        let twisted = modulus.mul(scale, modulus.canonical(modulus.inverse_roots[1]));
        let scales = [L::splat(modulus.centre(scale)), L::splat(modulus.centre(twisted))];
        let transform =
            Transform::<L>::new(modulus, &modulus.inverse_roots, output.len(), input, output);
        if modulus.bits > LOOSE_BITS {
            transform.inverse::<true>(scales)
        } else {
            transform.inverse::<false>(scales)
        }
    }
}
