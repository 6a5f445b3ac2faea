//! Eight lanes with AVX-512.

use std::arch::x86_64::*;

use super::hints::hints;
use crate::kernel::fused::{Fused, arithmetic};
use crate::kernel::lanes::{Field, Lanes};
use crate::kernel::layout::Layout;
use crate::kernel::modulus::TWO_52;

hints!(__m512d in zmm_reg, "avx512f");

/// `VBMI` tells whether bytes can be permuted across the vector, as on every CPU with IFMA.
#[derive(Clone, Copy)]
pub(super) struct Avx512<const VBMI: bool>(pub __m512d);

#[inline(always)]
fn indices(lanes: [i64; 8]) -> __m512i {
    // SAFETY: AVX-512 was detected, and the array is 64 bytes.
    unsafe { _mm512_loadu_si512(lanes.as_ptr().cast()) }
}

impl<const VBMI: bool> Avx512<VBMI> {
    /// Two selections from the sixteen lanes of `self` and `other`.
    #[inline(always)]
    fn select(self, other: Self, first: [i64; 8], second: [i64; 8]) -> (Self, Self) {
        // SAFETY: AVX-512 was detected.
        unsafe {
            (
                Self(_mm512_permutex2var_pd(self.0, indices(first), other.0)),
                Self(_mm512_permutex2var_pd(self.0, indices(second), other.0)),
            )
        }
    }
}

impl<const VBMI: bool> Fused for Avx512<VBMI> {
    arithmetic! {
        mul_add(b, c) = _mm512_fmadd_pd;
        mul_sub(b, c) = _mm512_fmsub_pd;
        neg_mul_add(b, c) = _mm512_fnmadd_pd;
    }

    #[inline(always)]
    fn fetch_stored(&self) -> Self {
        // SAFETY: it is a reference.
        Self(unsafe { std::ptr::read_volatile(&self.0) })
    }

    #[inline(always)]
    fn hold(self) -> Self {
        self.pin()
    }

    #[inline(always)]
    fn copy(self) -> Self {
        // SAFETY: AVX-512 was detected.
        Self(unsafe { copy(self.0) })
    }
}

impl<const VBMI: bool> Lanes for Avx512<VBMI> {
    const WIDTH: usize = 8;
    const GROUPS: usize = 2;

    arithmetic! {
        add(other) = _mm512_add_pd;
        sub(other) = _mm512_sub_pd;
        mul(other) = _mm512_mul_pd;
    }
    arithmetic!(modular);

    #[inline(always)]
    fn pin(self) -> Self {
        // SAFETY: AVX-512 was detected.
        Self(unsafe { pin(self.0) })
    }

    #[inline(always)]
    fn splat(value: f64) -> Self {
        // SAFETY: AVX-512 was detected.
        Self(unsafe { _mm512_set1_pd(value) })
    }

    #[inline(always)]
    fn exchange(self, other: Self, run: usize) -> (Self, Self) {
        match run {
            4 => self.select(other, [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]),
            2 => self.select(other, [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]),
            _ => self.select(other, [0, 8, 2, 10, 4, 12, 6, 14], [1, 9, 3, 11, 5, 13, 7, 15]),
        }
    }

    #[inline(always)]
    fn reverse(self) -> Self {
        // SAFETY: AVX-512 was detected.
        Self(unsafe { _mm512_permutexvar_pd(indices([7, 6, 5, 4, 3, 2, 1, 0]), self.0) })
    }

    #[inline(always)]
    fn zip(self, other: Self) -> (Self, Self) {
        self.select(other, [0, 8, 1, 9, 2, 10, 3, 11], [4, 12, 5, 13, 6, 14, 7, 15])
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        self.select(other, [0, 2, 4, 6, 8, 10, 12, 14], [1, 3, 5, 7, 9, 11, 13, 15])
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        // SAFETY: AVX-512 was detected, and the caller's promise.
        Self(unsafe { _mm512_loadu_pd(from) })
    }

    #[inline(always)]
    unsafe fn load_repeated(from: *const f64, run: usize) -> Self {
        // SAFETY: AVX-512 was detected, and the caller's promise.
        unsafe {
            let values = _mm512_loadu_pd(from);
            Self(match run {
                4 => _mm512_permutexvar_pd(indices([0, 0, 0, 0, 1, 1, 1, 1]), values),
                2 => _mm512_permutexvar_pd(indices([0, 0, 1, 1, 2, 2, 3, 3]), values),
                _ => values,
            })
        }
    }

    #[inline(always)]
    unsafe fn unpack(from: *const u8, layout: &Layout) -> Self {
        // SAFETY: AVX-512 was detected, and the caller's promise.
        unsafe {
            let exponent = _mm512_set1_epi64(TWO_52.to_bits() as i64);
            let bytes = _mm512_loadu_si512(from.cast());
            Self(_mm512_castsi512_pd(if VBMI {
                let spread = _mm512_loadu_si512(layout.spread.as_ptr().cast());
                _mm512_mask_permutexvar_epi8(exponent, layout.filled, spread, bytes)
            } else {
                let words = _mm512_loadu_si512(layout.words.as_ptr().cast());
                let within = _mm512_loadu_si512(layout.within_words.as_ptr().cast());
                let pairs = _mm512_permutexvar_epi32(words, bytes);
                _mm512_mask_shuffle_epi8(exponent, layout.filled, pairs, within)
            }))
        }
    }

    fn order(order: &[usize]) -> u32 {
        order.iter().rev().fold(0, |code, &lane| code << 4 | lane as u32)
    }

    #[inline(always)]
    fn permute(self, order: u32) -> Self {
        // SAFETY: AVX-512 was detected.
        unsafe {
            let shifts = indices([0, 4, 8, 12, 16, 20, 24, 28]);
            let lanes = _mm512_srlv_epi64(_mm512_set1_epi32(order as i32), shifts);
            Self(_mm512_permutexvar_pd(lanes, self.0))
        }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: AVX-512 was detected, and the caller's promise.
        unsafe { _mm512_storeu_pd(to, self.0) }
    }

    #[inline(always)]
    fn prefetch(address: *const u8) {
        // SAFETY: a prefetch never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }
}
