//! One lane, with integer products: it needs no fused multiply-add.

use super::Modulus;
use super::lanes::{Field, Job, Lanes, ROUNDER, Sum};
use super::layout::Layout;
use super::modulus::TWO_52;
use super::packed::bias;

pub(super) fn run<J: Job>(job: J) -> J::Output {
    job.run::<f64, WrappingSum>()
}

/// The instruction sets of any other processor: none.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Extension {}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
impl Extension {
    pub fn detected() -> impl Iterator<Item = Self> {
        std::iter::empty()
    }

    pub fn narrowed(self, _: usize) -> Option<Self> {
        match self {}
    }

    pub fn name(self) -> &'static str {
        match self {}
    }

    pub fn run<J: Job>(self, _: J) -> J::Output {
        match self {}
    }
}

#[inline(always)]
fn quotient(value: f64, field: Field<f64>) -> f64 {
    (value * field.reciprocal + ROUNDER) - ROUNDER
}

impl Lanes for f64 {
    const WIDTH: usize = 1;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self + other
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self - other
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self * other
    }

    #[inline(always)]
    fn reduce(self, field: Field<Self>) -> Self {
        self - quotient(self, field) * field.prime
    }

    #[inline(always)]
    fn mul_mod(self, reduced: Self, field: Field<Self>) -> Self {
        let product = WrappingSum {
            estimate: self * reduced,
            low: (self as i64).wrapping_mul(integer(reduced)),
        };
        product.remainder(field)
    }

    #[inline(always)]
    fn exchange(self, other: Self, _: usize) -> (Self, Self) {
        (self, other)
    }

    #[inline(always)]
    fn reverse(self) -> Self {
        self
    }

    #[inline(always)]
    fn zip(self, other: Self) -> (Self, Self) {
        (self, other)
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        (self, other)
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        // SAFETY: the caller's promise.
        unsafe { *from }
    }

    #[inline(always)]
    unsafe fn load_repeated(from: *const f64, _: usize) -> Self {
        // SAFETY: the caller's promise.
        unsafe { *from }
    }

    #[inline(always)]
    unsafe fn unpack(from: *const u8, layout: &Layout) -> Self {
        // SAFETY: the caller's promise.
        let word = u64::from_le_bytes(unsafe { *from.cast() });
        f64::from_bits(word & layout.mask | TWO_52.to_bits())
    }

    fn order(_: &[usize]) -> u32 {
        0
    }

    #[inline(always)]
    fn permute(self, _: u32) -> Self {
        self
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: the caller's promise.
        unsafe { *to = self }
    }

    #[inline(always)]
    fn prefetch(_: *const u8) {}
}

/// The nearest integer to a value below 2^51.
#[inline(always)]
fn integer(value: f64) -> i64 {
    (value + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i64
}

/// A sum known roughly as a float and exactly modulo 2^64. The first gives a quotient that is
/// close, and the second then gives the remainder.
#[derive(Clone, Copy)]
struct WrappingSum {
    estimate: f64,
    low: i64,
}

impl Sum<f64> for WrappingSum {
    /// The bias of a prepared weight.
    type Setup = f64;
    type Factor = (f64, i64);

    /// Half of what the quotient allows, and few enough that the estimate is off by less than 2^52.
    fn capacity(modulus: &Modulus, bound: f64) -> usize {
        (modulus.float_capacity(bound) / 2).min(64)
    }

    #[inline(always)]
    fn setup(modulus: &Modulus, _: f64) -> f64 {
        bias(modulus)
    }

    #[inline(always)]
    fn prepare(weight: f64, bias: f64, _: Field<f64>) -> f64 {
        weight + bias
    }

    #[inline(always)]
    fn weight(prepared: f64, bias: f64) -> (f64, i64) {
        (prepared - bias, prepared.to_bits().wrapping_sub(bias.to_bits()) as i64)
    }

    #[inline(always)]
    fn value(value: f64, _: f64) -> (f64, i64) {
        (value, integer(value))
    }

    #[inline(always)]
    fn zero(_: f64) -> Self {
        Self { estimate: 0.0, low: 0 }
    }

    #[inline(always)]
    fn add_product(self, a: (f64, i64), b: (f64, i64)) -> Self {
        Self {
            estimate: self.estimate + a.0 * b.0,
            low: self.low.wrapping_add(a.1.wrapping_mul(b.1)),
        }
    }

    #[inline(always)]
    fn finish<const N: usize>(sums: [Self; N], _: f64, field: Field<f64>) -> [f64; N] {
        sums.map(|sum| sum.remainder(field))
    }
}

impl WrappingSum {
    #[inline(always)]
    fn remainder(self, field: Field<f64>) -> f64 {
        let multiple = integer(self.estimate * field.reciprocal).wrapping_mul(integer(field.prime));
        self.low.wrapping_sub(multiple) as f64
    }
}
