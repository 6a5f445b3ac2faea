//! Sums of products with IFMA: two operations for each product, where double precision takes four.
//!
//! Weights are kept times 2^52, so that Montgomery's reduction ends a sum.

use std::arch::x86_64::*;

use super::avx512::Avx512;
use crate::kernel::Modulus;
use crate::kernel::lanes::{Field, Lanes, Sum};
use crate::kernel::modulus::TWO_52;

pub(super) type Ifma = Avx512<true>;

/// As many low halves of products as 64 bits hold, beside the start of their sum.
const MOST_TERMS: usize = (1 << 12) - 1;

/// The sums of the low and of the high 52 bits of unsigned products.
#[derive(Clone, Copy)]
pub(super) struct IfmaSum {
    high: __m512i,
    /// It starts from 2^52 − 1, so that its bits above 52 are the carry of the reduction.
    low: __m512i,
}

#[derive(Clone, Copy)]
pub(super) struct IfmaSetup {
    /// 2^52 plus a multiple of the prime that makes every value positive.
    offset: Ifma,
    two_52: Ifma,
    prime: __m512i,
    montgomery: __m512i,
}

/// The least multiple of the prime from `bound` up.
fn offset(modulus: &Modulus, bound: f64) -> f64 {
    (bound as u64).next_multiple_of(modulus.value) as f64
}

/// [`Lanes::pin`] for integers.
#[inline(always)]
pub(super) fn pin(integers: __m512i) -> __m512i {
    // SAFETY: AVX-512 was detected.
    unsafe { _mm512_castpd_si512(Avx512::<true>(_mm512_castsi512_pd(integers)).pin().0) }
}

// SAFETY, for every block: this sum is used only where IFMA and AVX-512 DQ were detected.
impl Sum<Ifma> for IfmaSum {
    type Setup = IfmaSetup;
    /// IFMA reads only the low 52 bits, so a float's exponent can stay.
    type Factor = __m512i;

    fn capacity(modulus: &Modulus, bound: f64) -> usize {
        let prime = modulus.value as f64;
        let each = (bound + offset(modulus, bound)) * prime / TWO_52 + 1.0;
        // The reduction adds up to a prime, and two residues may follow.
        (((1.7 * TWO_52 - 2.0 * prime) / each) as usize).min(MOST_TERMS)
    }

    #[inline(always)]
    fn setup(modulus: &Modulus, bound: f64) -> IfmaSetup {
        IfmaSetup {
            offset: Ifma::splat(TWO_52 + offset(modulus, bound)),
            two_52: Ifma::splat(modulus.two_52),
            prime: unsafe { _mm512_set1_epi64(modulus.value as i64) },
            montgomery: unsafe { _mm512_set1_epi64(modulus.montgomery as i64) },
        }
    }

    #[inline(always)]
    fn prepare(weight: Ifma, setup: IfmaSetup, field: Field<Ifma>) -> Ifma {
        let Avx512(signed) = weight.mul_mod(setup.two_52, field).reduce(field);
        let unsigned: Ifma = Avx512(unsafe {
            let negative = _mm512_cmplt_pd_mask(signed, _mm512_setzero_pd());
            _mm512_mask_add_pd(signed, negative, signed, field.prime.0)
        });
        unsigned.add(Ifma::splat(TWO_52))
    }

    #[inline(always)]
    fn weight(prepared: Ifma, _: IfmaSetup) -> __m512i {
        unsafe { _mm512_castpd_si512(prepared.0) }
    }

    #[inline(always)]
    fn value(value: Ifma, setup: IfmaSetup) -> __m512i {
        unsafe { _mm512_castpd_si512(value.add(setup.offset).0) }
    }

    #[inline(always)]
    fn zero(_: IfmaSetup) -> Self {
        unsafe { Self { high: _mm512_setzero_si512(), low: _mm512_set1_epi64((1 << 52) - 1) } }
    }

    #[inline(always)]
    fn add_product(self, weight: __m512i, value: __m512i) -> Self {
        unsafe {
            Self {
                high: _mm512_madd52hi_epu64(self.high, weight, value),
                low: _mm512_madd52lo_epu64(self.low, weight, value),
            }
        }
    }

    #[inline(always)]
    fn finish<const N: usize>(sums: [Self; N], setup: IfmaSetup, _: Field<Ifma>) -> [Ifma; N] {
        let (mut multiples, mut totals) = ([setup.prime; N], [setup.offset; N]);
        let IfmaSetup { prime, montgomery, .. } = setup;
        unsafe {
            for i in 0..N {
                // The true low sum is one more, modulo 2^52.
                multiples[i] = pin(_mm512_madd52lo_epu64(montgomery, sums[i].low, montgomery));
            }
            for i in 0..N {
                let high = _mm512_add_epi64(sums[i].high, _mm512_srli_epi64::<52>(sums[i].low));
                multiples[i] = pin(_mm512_madd52hi_epu64(high, multiples[i], prime));
            }
            for i in 0..N {
                totals[i] = Avx512(_mm512_cvtepi64_pd(multiples[i])).pin();
            }
        }
        totals
    }
}
