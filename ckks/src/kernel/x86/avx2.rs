//! Four lanes with AVX2 and FMA.

use std::arch::x86_64::*;

use crate::kernel::fused::{Fused, arithmetic};
use crate::kernel::lanes::{Field, Lanes};
use crate::kernel::layout::Layout;
use crate::kernel::modulus::TWO_52;

#[derive(Clone, Copy)]
pub(super) struct Avx2(__m256d);

impl Fused for Avx2 {
    arithmetic! {
        mul_add(b, c) = _mm256_fmadd_pd;
        mul_sub(b, c) = _mm256_fmsub_pd;
        neg_mul_add(b, c) = _mm256_fnmadd_pd;
    }
}

impl Lanes for Avx2 {
    const WIDTH: usize = 4;

    arithmetic! {
        add(other) = _mm256_add_pd;
        sub(other) = _mm256_sub_pd;
        mul(other) = _mm256_mul_pd;
    }
    arithmetic!(modular);

    #[inline(always)]
    fn splat(value: f64) -> Self {
        // SAFETY: AVX2 was detected.
        Self(unsafe { _mm256_set1_pd(value) })
    }

    #[inline(always)]
    fn exchange(self, other: Self, run: usize) -> (Self, Self) {
        let (a, b) = (self.0, other.0);
        // SAFETY: AVX2 was detected.
        unsafe {
            if run == 2 {
                (
                    Self(_mm256_permute2f128_pd::<0x20>(a, b)),
                    Self(_mm256_permute2f128_pd::<0x31>(a, b)),
                )
            } else {
                (Self(_mm256_unpacklo_pd(a, b)), Self(_mm256_unpackhi_pd(a, b)))
            }
        }
    }

    #[inline(always)]
    fn reverse(self) -> Self {
        // SAFETY: AVX2 was detected.
        Self(unsafe { _mm256_permute4x64_pd::<0b0001_1011>(self.0) })
    }

    #[inline(always)]
    fn zip(self, other: Self) -> (Self, Self) {
        let (a, b) = self.exchange(other, 1);
        a.exchange(b, 2)
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        let (a, b) = self.exchange(other, 2);
        a.exchange(b, 1)
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        // SAFETY: AVX2 was detected, and the caller's promise.
        Self(unsafe { _mm256_loadu_pd(from) })
    }

    #[inline(always)]
    unsafe fn load_repeated(from: *const f64, run: usize) -> Self {
        // SAFETY: AVX2 was detected, and the caller's promise.
        unsafe {
            if run == 1 {
                return Self::load(from);
            }
            let pair = _mm_loadu_pd(from);
            Self(_mm256_permute_pd::<0b1100>(_mm256_set_m128d(pair, pair)))
        }
    }

    #[inline(always)]
    unsafe fn unpack(from: *const u8, layout: &Layout) -> Self {
        // SAFETY: AVX2 was detected, and the caller's promise.
        unsafe {
            let pairs = _mm256_loadu2_m128i(from.add(layout.pairs[1]).cast(), from.cast());
            let shuffle =
                _mm256_broadcastsi128_si256(_mm_loadu_si128(layout.shuffle.as_ptr().cast()));
            let words = _mm256_castsi256_pd(_mm256_shuffle_epi8(pairs, shuffle));
            Self(_mm256_or_pd(words, _mm256_set1_pd(TWO_52)))
        }
    }

    /// AVX2 permutes by a variable only in 32-bit halves: lane j is halves 2j and 2j + 1.
    fn order(order: &[usize]) -> u32 {
        order.iter().rev().fold(0, |code, &lane| code << 8 | (0x10 + 0x22 * lane as u32))
    }

    #[inline(always)]
    fn permute(self, order: u32) -> Self {
        // SAFETY: AVX2 was detected.
        unsafe {
            let shifts = _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28);
            let halves = _mm256_srlv_epi32(_mm256_set1_epi32(order as i32), shifts);
            Self(_mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(self.0), halves)))
        }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: AVX2 was detected, and the caller's promise.
        unsafe { _mm256_storeu_pd(to, self.0) }
    }

    #[inline(always)]
    fn prefetch(address: *const u8) {
        // SAFETY: a prefetch never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }
}
