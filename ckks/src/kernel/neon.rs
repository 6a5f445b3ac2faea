//! Two lanes with NEON.

use std::arch::aarch64::*;

use super::Job;
use super::fused::{Fused, SplitSum, arithmetic};
use super::lanes::{Field, Lanes};
use super::layout::Layout;
use super::modulus::TWO_52;

/// Proof that NEON was detected. The lanes are private to this module and are used only by
/// [`Extension::run`], which is why their methods may call intrinsics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Extension(());

impl Extension {
    pub fn detected() -> impl Iterator<Item = Self> {
        // Packed residues are spread over the lanes as little-endian bytes.
        let present = std::arch::is_aarch64_feature_detected!("neon");
        (present && cfg!(target_endian = "little")).then_some(Self(())).into_iter()
    }

    /// This set, if it has at most so many lanes.
    pub fn narrowed(self, lanes: usize) -> Option<Self> {
        (lanes >= Neon::WIDTH).then_some(self)
    }

    pub fn name(self) -> &'static str {
        "neon"
    }

    pub fn run<J: Job>(self, job: J) -> J::Output {
        // SAFETY: only `detected` makes an `Extension`, and it saw NEON.
        unsafe { run_neon(job) }
    }
}

#[target_feature(enable = "neon")]
fn run_neon<J: Job>(job: J) -> J::Output {
    job.run::<Neon, SplitSum<Neon>>()
}

#[derive(Clone, Copy)]
struct Neon(float64x2_t);

impl Fused for Neon {
    #[inline(always)]
    fn mul_add(self, b: Self, c: Self) -> Self {
        // SAFETY: NEON was detected.
        Self(unsafe { vfmaq_f64(c.0, self.0, b.0) })
    }

    #[inline(always)]
    fn mul_sub(self, b: Self, c: Self) -> Self {
        // SAFETY: NEON was detected.
        Self(unsafe { vfmaq_f64(vnegq_f64(c.0), self.0, b.0) })
    }

    #[inline(always)]
    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        // SAFETY: NEON was detected.
        Self(unsafe { vfmsq_f64(c.0, self.0, b.0) })
    }

    // A multiply-add would overwrite its addend, and so need a copy.
    arithmetic! { estimate(b) = vmulq_f64; }

    #[inline(always)]
    fn round(self) -> Self {
        // SAFETY: NEON was detected.
        Self(unsafe { vrndnq_f64(self.0) })
    }
}

impl Lanes for Neon {
    const WIDTH: usize = 2;

    arithmetic! {
        add(other) = vaddq_f64;
        sub(other) = vsubq_f64;
        mul(other) = vmulq_f64;
    }
    arithmetic!(modular);

    #[inline(always)]
    fn pin(mut self) -> Self {
        // SAFETY: it is no instruction.
        unsafe {
            std::arch::asm!("/* {0:v} */", inout(vreg) self.0, options(nomem, nostack, preserves_flags))
        };
        self
    }

    #[inline(always)]
    fn splat(value: f64) -> Self {
        // SAFETY: NEON was detected.
        Self(unsafe { vdupq_n_f64(value) })
    }

    #[inline(always)]
    fn exchange(self, other: Self, _: usize) -> (Self, Self) {
        self.zip(other)
    }

    #[inline(always)]
    fn reverse(self) -> Self {
        // SAFETY: NEON was detected.
        Self(unsafe { vextq_f64::<1>(self.0, self.0) })
    }

    #[inline(always)]
    fn zip(self, other: Self) -> (Self, Self) {
        // SAFETY: NEON was detected.
        unsafe { (Self(vzip1q_f64(self.0, other.0)), Self(vzip2q_f64(self.0, other.0))) }
    }

    /// Zipping two pairs transposes them, which undoes itself.
    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        self.zip(other)
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        // SAFETY: NEON was detected, and the caller's promise.
        Self(unsafe { vld1q_f64(from) })
    }

    #[inline(always)]
    unsafe fn load_repeated(from: *const f64, _: usize) -> Self {
        // SAFETY: the caller's promise. The only run below the width is 1.
        unsafe { Self::load(from) }
    }

    #[inline(always)]
    unsafe fn unpack(from: *const u8, layout: &Layout) -> Self {
        // SAFETY: NEON was detected, and the caller's promise.
        unsafe {
            let words = vqtbl1q_u8(vld1q_u8(from), vld1q_u8(layout.shuffle.as_ptr()));
            Self(vreinterpretq_f64_u8(vorrq_u8(words, vreinterpretq_u8_f64(vdupq_n_f64(TWO_52)))))
        }
    }

    /// What the index of each byte is flipped by: 8 swaps the lanes.
    fn order(order: &[usize]) -> u32 {
        8 * order[0] as u32
    }

    #[inline(always)]
    fn permute(self, order: u32) -> Self {
        const IN_PLACE: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        // SAFETY: NEON was detected, and the array is one vector long.
        unsafe {
            let indices = veorq_u8(vld1q_u8(IN_PLACE.as_ptr()), vdupq_n_u8(order as u8));
            Self(vreinterpretq_f64_u8(vqtbl1q_u8(vreinterpretq_u8_f64(self.0), indices)))
        }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: NEON was detected, and the caller's promise.
        unsafe { vst1q_f64(to, self.0) }
    }

    #[inline(always)]
    fn prefetch(address: *const u8) {
        // SAFETY: a prefetch never faults, and changes nothing that a program can see.
        unsafe {
            std::arch::asm!(
                "prfm pldl2keep, [{0}]",
                in(reg) address.addr(),
                options(nomem, nostack, preserves_flags)
            )
        }
    }
}
