//! The security table.

use crate::error::ensure;
use crate::{MAX_LOG_DEGREE, MIN_LOG_DEGREE, Result};

/// The nonzero coefficients of the temporary secret of bootstrapping.
pub(crate) const SPARSE_WEIGHT: usize = 32;
/// From this ring on, that secret has 128 bits of security under a modulus of [`SPARSE_MODULUS_BITS`]
/// (github.com/jdumezy/sparse-key-estimate).
const SPARSE_LOG_DEGREE: u32 = 15;
pub(crate) const SPARSE_MODULUS_BITS: f64 = 162.0;

/// A level of classical security.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Security {
    /// 128 bits.
    #[default]
    Bits128,
    /// 192 bits.
    Bits192,
    /// 256 bits.
    Bits256,
    /// No security at all: any modulus on any ring, so that tests run on small rings.
    InsecureForTests,
}

impl Security {
    /// The level in bits; 0 for [`Security::InsecureForTests`].
    pub fn bits(self) -> u32 {
        match self {
            Self::Bits128 => 128,
            Self::Bits192 => 192,
            Self::Bits256 => 256,
            Self::InsecureForTests => 0,
        }
    }

    /// The level of 128, 192 or 256 bits. No number gives [`Security::InsecureForTests`].
    pub fn from_bits(bits: u32) -> Option<Self> {
        [Self::Bits128, Self::Bits192, Self::Bits256].into_iter().find(|level| level.bits() == bits)
    }
}

const FIRST_SECURE_LOG_DEGREE: u32 = 11;
const INSECURE_MODULUS_BITS: u32 = 8192;

/// The largest log2(QP), special primes included, or `None` where the ring has no entry.
///
/// The figures are those of Bossuat et al., "Security Guidelines for Implementing Homomorphic
/// Encryption" (2024), for a uniform ternary secret and σ = 3.19.
pub fn max_modulus_bits(log_degree: u32, security: Security) -> Option<u32> {
    let row = match security {
        Security::Bits128 => [53, 106, 214, 430, 868, 1747, 3523],
        Security::Bits192 => [36, 73, 147, 297, 597, 1199, 2411],
        Security::Bits256 => [27, 56, 114, 230, 462, 929, 1866],
        Security::InsecureForTests => {
            let supported = (MIN_LOG_DEGREE..=MAX_LOG_DEGREE).contains(&log_degree);
            return supported.then_some(INSECURE_MODULUS_BITS);
        }
    };
    row.get(log_degree.checked_sub(FIRST_SECURE_LOG_DEGREE)? as usize).copied()
}

/// Checks that the temporary secret of bootstrapping is safe in this ring.
pub(crate) fn check_sparse_secret(log_degree: u32, security: Security) -> Result<()> {
    ensure!(
        matches!(security, Security::Bits128 | Security::InsecureForTests),
        Parameters,
        "bootstrapping offers 128-bit security, not {}: its temporary sparse secret is rated no higher",
        security.bits()
    );
    ensure!(
        security == Security::InsecureForTests || log_degree >= SPARSE_LOG_DEGREE,
        Parameters,
        "bootstrapping needs a ring degree of at least 2^{SPARSE_LOG_DEGREE}, not 2^{log_degree}"
    );
    Ok(())
}
