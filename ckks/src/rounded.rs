//! Ciphertexts that keep only the leading bits of each coefficient, to be sent and decrypted.
//!
//! A coefficient c modulo Q becomes round(c·2^bits / Q) modulo 2^bits. No secret multiplies the first
//! part, so it bears a coarser rounding than the second.

use crate::deviation::rounding;
use crate::error::ensure;
use crate::kernel::Forward;
use crate::plaintext::round;
use crate::pool::Limb;
use crate::{Ciphertext, Context, Form, ParameterSpec, Result};

/// Doubles give the fractions of Q to a few bits more than this.
const MOST_BITS: u32 = 46;
const FEWEST_BITS: u32 = 16;

impl ParameterSpec {
    /// The bits of each part. The first then adds about a quarter of the second's variance.
    fn rounded_widths(&self, bits: u32) -> [u32; 2] {
        [bits.saturating_sub(self.log_degree.saturating_sub(3) / 2), bits]
    }

    /// Whether ciphertexts can be rounded to so many bits.
    #[doc(hidden)]
    pub fn can_round(&self, level: usize, bits: u32) -> bool {
        (FEWEST_BITS..=MOST_BITS).contains(&bits) && f64::from(bits) < self.log_q(level)
    }

    /// The size of [`Ciphertext::to_rounded_bytes`].
    #[doc(hidden)]
    pub fn rounded_bytes(&self, bits: u32) -> u64 {
        self.rounded_widths(bits)
            .iter()
            .map(|&width| u64::from(width) * self.degree() as u64 / 8)
            .sum()
    }

    /// The [noise](crate::noise) that rounding a ciphertext and reading it again adds.
    #[doc(hidden)]
    pub fn rounded_noise(&self, level: usize, bits: u32) -> f64 {
        let [first, second] =
            self.rounded_widths(bits).map(|width| (self.log_q(level) - f64::from(width)).exp2());
        (first * (self.degree() as f64 / 24.0).sqrt())
            .hypot(second.hypot(1.0) * rounding(self.log_degree))
    }

    /// The fewest bits whose noise is within `deviation`, if ciphertexts can be rounded to them.
    #[doc(hidden)]
    pub fn rounded_bits(&self, level: usize, deviation: f64) -> Option<u32> {
        (FEWEST_BITS..=MOST_BITS).find(|&bits| {
            self.can_round(level, bits) && self.rounded_noise(level, bits) <= deviation
        })
    }

    fn check_rounding(&self, level: usize, bits: u32) -> Result<()> {
        ensure!(
            self.can_round(level, bits),
            Operand,
            "a ciphertext of level {level} cannot be rounded to {bits} bits"
        );
        Ok(())
    }
}

impl Ciphertext {
    /// A normal ciphertext as [`ParameterSpec::rounded_bytes`] bytes.
    #[doc(hidden)]
    pub fn to_rounded_bytes(&self, context: &Context, bits: u32) -> Result<Vec<u8>> {
        self.check(context, 0, &[Form::Normal])?;
        context.spec().check_rounding(self.level(), bits)?;
        let parts = context.map(
            context.spec().rounded_widths(bits).into_iter().enumerate(),
            |(part, width)| {
                let (mut bytes, mut word, mut filled) = (Vec::new(), 0u64, 0);
                for fraction in self.fractions(context, part).iter() {
                    word |= (round(fraction * (1u64 << width) as f64) as i64 as u64 % (1 << width))
                        << filled;
                    filled += width;
                    bytes.extend(&word.to_le_bytes()[..filled as usize / 8]);
                    (word, filled) = (word >> (filled / 8 * 8), filled % 8);
                }
                bytes
            },
        );
        Ok(parts.concat())
    }

    /// Each coefficient of a part over Q, modulo 1.
    fn fractions(&self, context: &Context, part: usize) -> Limb {
        let (primes, mut sums) = (context.spec().primes_at(self.level()), context.zero_limb());
        for (modulus, parts) in context.primes.iter().zip(&self.limbs) {
            let others =
                modulus.product(primes.iter().copied().filter(|&prime| prime != modulus.value));
            let terms = context.coefficients(modulus, &parts[part], modulus.invert(others));
            for (sum, term) in sums.iter_mut().zip(terms.iter()) {
                *sum += term / modulus.value as f64;
                *sum -= round(*sum);
            }
        }
        sums
    }

    /// Reads what [`Self::to_rounded_bytes`] wrote of a ciphertext of `level`.
    #[doc(hidden)]
    pub fn from_rounded_bytes(
        context: &Context,
        level: usize,
        bits: u32,
        bytes: &[u8],
    ) -> Result<Self> {
        let spec = context.spec();
        context.check_level(level)?;
        spec.check_rounding(level, bits)?;
        let (found, expected) = (bytes.len() as u64, spec.rounded_bytes(bits));
        ensure!(
            found == expected,
            Malformed,
            "a rounded ciphertext has {found} bytes, not {expected}"
        );

        // With r the centred c·Q modulo 2^width, round(c·Q / 2^width) is −r / 2^width modulo Q.
        let low_bits =
            spec.primes_at(level).iter().fold(1u64, |product, &prime| product.wrapping_mul(prime));
        let (widths, mut bytes) = (spec.rounded_widths(bits), bytes.iter());
        let remainders = widths.map(|width| {
            let (mut limb, mut word, mut filled) = (context.limb(), 0u64, 0);
            for remainder in limb.iter_mut() {
                for &byte in bytes.by_ref().take(width.saturating_sub(filled).div_ceil(8) as usize)
                {
                    (word, filled) = (word | u64::from(byte) << filled, filled + 8);
                }
                *remainder =
                    ((word.wrapping_mul(low_bits) << (64 - width)) as i64 >> (64 - width)) as f64;
                (word, filled) = (word >> width, filled - width);
            }
            limb
        });
        let zero = context.zero_limb();
        let limbs = context.map(&context.primes[..=level], |modulus| {
            [0, 1].map(|part| {
                let reciprocal =
                    modulus.centre(modulus.invert(modulus.pow(2, widths[part].into())));
                let (input, mut output) = (Some(&remainders[part][..]), context.limb());
                context.forward(Forward {
                    modulus,
                    input,
                    subtract_from: Some((&zero, reciprocal)),
                    output: &mut output,
                });
                output
            })
        });
        Ok(Self::new(context, level, Form::Normal, limbs))
    }
}
