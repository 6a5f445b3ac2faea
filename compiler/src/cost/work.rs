//! Counts of the primitives that take time.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul};

macro_rules! work {
    ($($(#[$doc:meta])* $field:ident,)+) => {
        /// What some operations do, apart from the level that they do it at.
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        pub struct Work { $($(#[$doc])* pub $field: f64,)+ }

        impl Add for Work {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self { $($field: self.$field + other.$field,)+ }
            }
        }

        impl Mul<f64> for Work {
            type Output = Self;

            fn mul(self, times: f64) -> Self {
                Self { $($field: self.$field * times,)+ }
            }
        }
    };
}

work! {
    /// Polynomials split into digits. Hoisted rotations share one.
    decompositions,
    /// Products with a key: rotations and relinearisations.
    switches,
    /// The relinearisations among them.
    relinearizations,
    /// Polynomials divided by the special primes.
    divisions,
    /// Polynomials divided by a prime of the chain alone.
    rescales,
    /// Products of a ciphertext and a plaintext.
    products,
    /// The same, over the special primes too.
    wide_products,
    /// Products of a ciphertext and a scalar.
    scalar_products,
    /// Polynomials read and written once.
    passes,
    /// Plaintexts to encode, in units of a full ring.
    plaintexts,
    /// Distinct keys.
    keys,
    /// Ciphertexts from the client.
    requests,
    /// Ciphertexts to the client.
    responses,
}

impl Work {
    /// One relinearisation, with its rescale.
    pub fn relinearization() -> Self {
        Self {
            decompositions: 1.0,
            switches: 1.0,
            relinearizations: 1.0,
            divisions: 2.0,
            ..Self::default()
        }
    }

    pub fn rotations(&self) -> f64 {
        self.switches - self.relinearizations
    }

    pub fn plain_products(&self) -> f64 {
        self.products + self.wide_products + self.scalar_products
    }
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sum for Work {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
