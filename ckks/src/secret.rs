//! The secret key.

use std::fmt;
use std::sync::Arc;

use zeroize::Zeroizing;

use crate::context::{Cache, sample};
use crate::error::ensure;
use crate::kernel::Modulus;
use crate::pool::Limb;
use crate::{Context, Result};

/// A uniform ternary secret. It is wiped when dropped, and never printed.
pub struct SecretKey {
    pub(crate) identity: u64,
    pub(crate) coefficients: Zeroizing<Vec<i8>>,
    /// By prime, and by whether they are negated.
    limbs: Cache<(u64, bool), Limb>,
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecretKey").finish_non_exhaustive()
    }
}

impl SecretKey {
    pub(crate) fn new(context: &Context, coefficients: Zeroizing<Vec<i8>>) -> Self {
        Self { identity: context.identity, coefficients, limbs: Cache::default() }
    }

    /// Draws a key from the system's randomness.
    pub fn generate(context: &Context) -> Result<Self> {
        let generator = &mut context.shared.entropy.generator()?;
        Ok(Self::new(context, sample::ternary(generator, context.degree())))
    }

    /// The key in two bits per coefficient.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        let byte = |four: &[i8]| four.iter().rev().fold(0, |byte, &c| byte << 2 | (c + 1) as u8);
        Zeroizing::new(self.coefficients.chunks(4).map(byte).collect())
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        let (found, expected) = (bytes.len() as u64, context.spec().secret_key_bytes());
        ensure!(
            found == expected,
            Malformed,
            "the secret key has {found} bytes, but these parameters need {expected}"
        );
        let invalid = bytes.iter().fold(0, |invalid, byte| invalid | (byte & byte >> 1 & 0x55));
        ensure!(
            invalid == 0,
            Malformed,
            "the secret key is damaged: a coefficient is not -1, 0 or 1"
        );
        let coefficient = |i: usize| (bytes[i / 4] >> (i % 4 * 2) & 3) as i8 - 1;
        Ok(Self::new(context, Zeroizing::new((0..context.degree()).map(coefficient).collect())))
    }

    /// The key's transform.
    pub(crate) fn limb(&self, context: &Context, modulus: &Modulus) -> Arc<Limb> {
        self.limbs.get((modulus.value, false), || {
            let mut wide = context.limb().secret();
            wide.iter_mut().zip(self.coefficients.iter()).for_each(|(wide, &c)| *wide = c.into());
            context.transformed(modulus, &wide).secret()
        })
    }

    pub(crate) fn negated_limb(&self, context: &Context, modulus: &Modulus) -> Arc<Limb> {
        self.limbs.get((modulus.value, true), || {
            let mut negated = context.limb().secret();
            negated.iter_mut().zip(self.limb(context, modulus).iter()).for_each(|(n, r)| *n = -r);
            negated
        })
    }
}
