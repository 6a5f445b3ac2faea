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
use super::{Kernel, Modulus, Share};
use transform::{FEWEST_VECTORS, Scaled, Transform};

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
        let (whole, plus) = (2 * output.len(), Some((high, modulus.roots[1])));
        let forward = Forward { modulus, input: Some(low), subtract_from: None, output };
        Part { forward, plus, whole, meanwhile: Share::default() }.run_on(kernel);
    }
}

/// The stages that finish the first block of a transform of length `whole`.
struct Part<'a> {
    forward: Forward<'a>,
    plus: Option<(&'a [f64], f64)>,
    whole: usize,
    meanwhile: Share,
}

impl Forward<'_> {
    pub fn run(self, kernel: Kernel) {
        self.run_plus(kernel, None, Share::default());
    }

    /// Adds other coefficients, times a reduced residue, to the input on its way in.
    pub fn run_plus(self, kernel: Kernel, plus: Option<(&[f64], f64)>, meanwhile: Share) {
        Part { whole: self.output.len(), forward: self, plus, meanwhile }.run_on(kernel);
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
        fitting(kernel, self.forward.output.len()).run(self);
    }
}

impl Inverse<'_> {
    pub fn run(self, kernel: Kernel) {
        self.run_fetching(kernel, Share::default());
    }

    pub fn run_fetching(self, kernel: Kernel, meanwhile: Share) {
        fitting(kernel, self.output.len()).run(Back(self, meanwhile));
    }
}

struct Back<'a>(Inverse<'a>, Share);

impl Job for Part<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self { forward, plus, whole, meanwhile } = self;
        let Forward { modulus, input, subtract_from, output } = forward;
        let limbs = [plus, subtract_from];
        assert!(limbs.iter().flatten().all(|(limb, _)| limb.len() == output.len()));
        let mut factors = [Constant::new(L::splat(0.0), Field::new(modulus)); 2];
        for (factor, limb) in factors.iter_mut().zip(limbs) {
            *factor = Constant::new(L::splat(limb.map_or(0.0, |it| it.1)), Field::new(modulus));
        }
        let [plus, last_step]: [Option<Scaled<L>>; 2] =
            [0, 1].map(|k| limbs[k].map(|(limb, _)| (limb.as_ptr(), &factors[k])));
        let transform =
            Transform::<L>::new(modulus, &modulus.roots, whole, input, output, &meanwhile);
        // SAFETY: the lengths were checked here and by `new`.
        unsafe {
            if modulus.bits > LOOSE_BITS {
                transform.forward::<true>(plus, last_step)
            } else {
                transform.forward::<false>(plus, last_step)
            }
        }
    }
}

impl Job for Back<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes, S: Sum<L>>(self) {
        let Self(Inverse { modulus, input, factor, output }, meanwhile) = self;
        let reciprocal_length = modulus.value - modulus.value / output.len() as u64;
        let scale = modulus.mul(factor, reciprocal_length);
        let twisted = modulus.mul(scale, modulus.canonical(modulus.inverse_roots[1]));
        let scales = [L::splat(modulus.centre(scale)), L::splat(modulus.centre(twisted))];
        let (roots, whole) = (&modulus.inverse_roots, output.len());
        let transform = Transform::<L>::new(modulus, roots, whole, input, output, &meanwhile);
        if modulus.bits > LOOSE_BITS {
            transform.inverse::<true>(scales)
        } else {
            transform.inverse::<false>(scales)
        }
    }
}
