//! Four lanes with AVX2 and FMA.
//!
//! Four products in flight fill the sixteen registers, so constants stay in memory, and the order of
//! the steps is pinned.

use std::arch::x86_64::*;

use super::hints::hints;
use crate::kernel::fused::{Fused, arithmetic};
use crate::kernel::lanes::{Constant, Field, Lanes};
use crate::kernel::layout::Layout;
use crate::kernel::modulus::TWO_52;

hints!(__m256d in ymm_reg, "avx");

#[derive(Clone, Copy)]
pub(super) struct Avx2(__m256d);

/// Spreads each half of `pairs` over two lanes, and adds 2^52.
#[inline(always)]
fn spread(pairs: __m256i, shuffle: __m256i) -> Avx2 {
    // SAFETY: AVX2 was detected.
    unsafe {
        let words = _mm256_castsi256_pd(_mm256_shuffle_epi8(pairs, shuffle));
        Avx2(_mm256_or_pd(words, _mm256_set1_pd(TWO_52)))
    }
}

/// The shuffle of a pair of lanes, in both halves.
#[inline(always)]
fn shuffle(layout: &Layout) -> __m256i {
    // SAFETY: AVX2 was detected, and the array is 16 bytes.
    unsafe { _mm256_broadcastsi128_si256(_mm_loadu_si128(layout.shuffle.as_ptr().cast())) }
}

impl Fused for Avx2 {
    arithmetic! {
        mul_add(b, c) = _mm256_fmadd_pd;
        mul_sub(b, c) = _mm256_fmsub_pd;
        neg_mul_add(b, c) = _mm256_fnmadd_pd;
    }

    // A multiply-add would overwrite one of its operands, and so need a copy.
    arithmetic! { estimate(b) = _mm256_mul_pd; }

    #[inline(always)]
    fn fetch(&self) -> Self {
        // SAFETY: it is a reference.
        Self(unsafe { std::ptr::read_volatile(&self.0) })
    }

    #[inline(always)]
    fn hold(self) -> Self {
        self.pin()
    }

    #[inline(always)]
    fn copy(self) -> Self {
        // SAFETY: AVX2 was detected.
        Self(unsafe { copy(self.0) })
    }

    #[inline(always)]
    fn round(self) -> Self {
        // SAFETY: AVX2 was detected.
        Self(unsafe {
            _mm256_round_pd::<{ _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC }>(self.0)
        })
    }
}

impl Lanes for Avx2 {
    const WIDTH: usize = 4;
    const LEAD: usize = 16;

    arithmetic! {
        add(other) = _mm256_add_pd;
        sub(other) = _mm256_sub_pd;
        mul(other) = _mm256_mul_pd;
    }
    arithmetic!(modular);

    #[inline(always)]
    fn pin(self) -> Self {
        // SAFETY: AVX2 was detected.
        Self(unsafe { pin(self.0) })
    }

    #[inline(always)]
    fn mul_constants<const N: usize>(
        a: [Self; N],
        b: [&Constant<Self>; N],
        field: &Field<Self>,
    ) -> [Self; N] {
        let (mut high, mut low, mut quotient) = (a, a, a);
        for i in 0..N {
            quotient[i] = a[i].estimate(b[i].ratio.fetch()).pin();
            high[i] = a[i].mul(b[i].value.fetch()).pin();
        }
        for i in 0..N {
            low[i] = a[i].mul_sub(b[i].value.fetch(), high[i]).pin();
            quotient[i] = quotient[i].round().pin();
        }
        for i in 0..N {
            high[i] = quotient[i].neg_mul_add(field.prime.fetch(), high[i]).pin();
            high[i] = high[i].add(low[i]).pin();
        }
        high
    }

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
                // The pin keeps this from becoming `vperm2f128`, which early Zen runs as microcode.
                let upper = pin(_mm256_castpd128_pd256(_mm256_extractf128_pd::<1>(a)));
                (
                    Self(_mm256_insertf128_pd::<1>(a, _mm256_castpd256_pd128(b))),
                    Self(_mm256_blend_pd::<0b1100>(upper, b)),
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
            let (first, second) = (from.add(Self::LEAD), from.add(Self::LEAD + layout.second_pair));
            spread(_mm256_loadu2_m128i(second.cast(), first.cast()), shuffle(layout))
        }
    }

    /// One load, whose middle is where the first pair ends and the second starts.
    #[inline(always)]
    unsafe fn unpack_distinct(from: *const u8, layout: &Layout) -> Self {
        // SAFETY: AVX2 was detected, and the caller's promise.
        unsafe {
            // An index that gives zero keeps its top bit.
            let skipped =
                _mm256_zextsi128_si256(_mm_set1_epi8((Self::LEAD - layout.second_pair) as i8));
            let pairs = _mm256_loadu_si256(from.add(layout.second_pair).cast());
            spread(pairs, _mm256_add_epi8(shuffle(layout), skipped))
        }
    }

    #[inline(always)]
    unsafe fn unpack_reversed(from: *const u8, layout: &Layout) -> Self {
        // SAFETY: AVX2 was detected, and the caller's promise.
        unsafe {
            let (first, second) = (from.add(Self::LEAD), from.add(Self::LEAD + layout.second_pair));
            let swapped = _mm256_shuffle_epi32::<0b0100_1110>(shuffle(layout));
            spread(_mm256_loadu2_m128i(first.cast(), second.cast()), swapped)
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
