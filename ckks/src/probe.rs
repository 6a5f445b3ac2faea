//! Steps below the public operations, for the microbenchmarks. Not a stable interface.

use crate::Context;
use crate::kernel::{Forward, Inverse, Upcoming};

/// A forward and an inverse transform modulo one prime of the chain.
pub fn ntt(context: &Context, prime: usize) -> impl FnMut() {
    let (modulus, mut limb) = (&*context.primes[prime], context.zero_limb());
    move || {
        Forward { modulus, input: None, subtract_from: None, output: &mut limb }
            .run(context.kernel);
        Inverse { modulus, input: None, factor: 1, output: &mut limb }.run(context.kernel);
    }
}

/// The conversion of coefficients from the special primes to the whole chain, with its transforms.
pub fn base_conversion(context: &Context) -> impl FnMut() {
    let limbs = Vec::from_iter(context.special.iter().map(|_| context.zero_limb()));
    let sources = context.special.iter().zip(&limbs).map(|(modulus, limb)| (&**modulus, &limb[..]));
    let lifted = context.lift(&Vec::from_iter(sources), |_| 1, &Upcoming::default());
    move || {
        for group in context.groups(context.primes.len()) {
            let targets = context.primes[group].iter().map(|modulus| (&**modulus, None));
            lifted.spread(context, &Vec::from_iter(targets), &Upcoming::default());
        }
    }
}
