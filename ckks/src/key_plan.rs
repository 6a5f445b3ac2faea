//! What a key is for, and which primes it has.

use std::fmt;

use crate::ParameterSpec;
use crate::parameters::SEED_BYTES;
use crate::primes::{bit_length, pow_mod};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Purpose {
    /// To the left.
    Rotate(u32),
    Relinearize,
    Conjugate,
    /// To and from the temporary secret of bootstrapping.
    ToSparse,
    FromSparse,
}

/// A chain of primes with its special primes. Each has keys of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Chain {
    User,
    /// Those of bootstrapping, before and after the modulus is raised.
    Low,
    High,
    /// Those of a periodic bootstrap's transform to slots: of its first factor, and of the others.
    Raised,
    Wide,
}

impl fmt::Display for Purpose {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rotate(step) => write!(f, "to rotate by {step}"),
            Self::Relinearize => write!(f, "to relinearise"),
            Self::Conjugate | Self::ToSparse | Self::FromSparse => write!(f, "to bootstrap"),
        }
    }
}

impl Purpose {
    /// The g of the automorphism X → X^g that follows the key switch, if one does.
    pub fn galois(self, degree: usize) -> Option<usize> {
        match self {
            Self::Rotate(step) => Some(pow_mod(5, step.into(), 2 * degree as u64) as usize),
            Self::Conjugate => Some(2 * degree - 1),
            Self::Relinearize | Self::ToSparse | Self::FromSparse => None,
        }
    }
}

/// Where X → X^galois sends each entry of a transform.
pub(crate) fn destinations(degree: usize, galois: usize) -> Vec<u32> {
    let reverse = |index: usize| (index as u32).reverse_bits() >> (u32::BITS - degree.ilog2());
    let inverse = pow_mod(galois as u64, degree as u64 - 1, 2 * degree as u64) as usize;
    let destination = |index| {
        reverse(((2 * reverse(index) as usize + 1).wrapping_mul(inverse) & (2 * degree - 1)) / 2)
    };
    (0..degree).map(destination).collect()
}

#[derive(Clone, Debug)]
pub(crate) struct KeyPlan {
    pub chain: Chain,
    pub purpose: Purpose,
    /// The primes of each digit.
    pub digits: Vec<Vec<u64>>,
    pub special: Vec<u64>,
    /// What multiplies the source secret at every prime, for sources too small to need digits.
    pub factor: Option<u64>,
    degree: usize,
}

impl KeyPlan {
    pub fn new(spec: &ParameterSpec, chain: Chain, purpose: Purpose, level: usize) -> Self {
        let digits = spec.digit_ranges(level).map(|range| spec.primes[range].to_vec()).collect();
        Self {
            chain,
            purpose,
            digits,
            special: spec.special.clone(),
            factor: None,
            degree: spec.degree(),
        }
    }

    pub fn with_factor(self, factor: u64) -> Self {
        Self { factor: Some(factor), ..self }
    }

    pub fn primes(&self) -> impl Iterator<Item = u64> {
        self.digits.iter().flatten().chain(&self.special).copied()
    }

    pub fn digit_of(&self, prime: u64) -> Option<usize> {
        self.digits.iter().position(|digit| digit.contains(&prime))
    }

    /// Where the limbs of prime number `index` start in the serialized key.
    pub fn offset(&self, index: usize) -> u64 {
        let bits: usize = self.primes().take(index).map(bit_length).sum();
        SEED_BYTES as u64 + (self.digits.len() * bits) as u64 * (self.degree / 8) as u64
    }

    pub fn bytes(&self) -> u64 {
        self.offset(usize::MAX)
    }

    pub fn memory(&self) -> u64 {
        let bytes: usize = self.primes().map(|prime| bit_length(prime).div_ceil(8)).sum();
        (2 * self.digits.len() * bytes) as u64 * self.degree as u64
    }
}
