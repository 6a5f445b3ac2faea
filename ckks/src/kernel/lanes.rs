//! What a kernel needs from an instruction set.
//!
//! Everything here is `inline(always)` in its implementations: a job is compiled inside one
//! function that enables the instruction set, and a call out of it would lose that. A call also spills
//! every sum, so inner loops avoid `array::map`, which is not always inlined.

use super::Modulus;
use super::layout::Layout;

/// Adding and then subtracting this rounds a number below 2^51 to an integer.
pub(super) const ROUNDER: f64 = (3u64 << 51) as f64;

/// Hides how an address advances. The compiler would keep a pointer or an offset for each address
/// that follows from it, which on x86 may be more than there are registers.
#[inline(always)]
#[cfg_attr(target_arch = "x86_64", expect(clippy::pointers_in_nomem_asm_block, reason = "unread"))]
pub(super) fn pinned<T>(address: *const T) -> *const T {
    #[cfg(target_arch = "x86_64")]
    let mut address = address;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: it is no instruction.
    unsafe {
        std::arch::asm!("/* {0} */", inout(reg) address, options(nomem, nostack, preserves_flags))
    };
    address
}

/// A loop that can be compiled for any lanes.
pub(crate) trait Job {
    type Output;

    /// Whether the job uses its [`Sum`].
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code, reason = "it selects IFMA"))]
    const SUMS: bool = false;

    fn run<L: Lanes, S: Sum<L>>(self) -> Self::Output;
}

/// A prime and its reciprocal in every lane.
#[derive(Clone, Copy)]
pub(crate) struct Field<L> {
    pub prime: L,
    pub reciprocal: L,
}

impl<L: Lanes> Field<L> {
    #[inline(always)]
    pub fn new(modulus: &Modulus) -> Self {
        Self { prime: L::splat(modulus.value as f64), reciprocal: L::splat(modulus.reciprocal) }
    }
}

/// A reduced residue that multiplies many vectors, and its ratio to the prime.
#[derive(Clone, Copy)]
pub(crate) struct Constant<L> {
    pub value: L,
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code, reason = "AVX2 reads it"))]
    pub ratio: L,
}

impl<L: Lanes> Constant<L> {
    #[inline(always)]
    pub fn new(value: L, field: Field<L>) -> Self {
        Self { value, ratio: value.mul(field.reciprocal) }
    }
}

/// A vector of `f64`.
pub(crate) trait Lanes: Copy {
    /// The number of lanes: 1, 2, 4 or 8.
    const WIDTH: usize;
    /// How many groups of four sums the registers hold beside their temporaries: 1 or 2.
    const GROUPS: usize = 1;
    /// How many bytes packed residues start after the address that they are unpacked from.
    const LEAD: usize = 0;

    fn splat(value: f64) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;

    /// The reduced residue of an integer below 1.75 · 2^52.
    fn reduce(self, field: Field<Self>) -> Self;

    /// The product of `self`, below 2^52, with a reduced residue. It is not reduced: its magnitude
    /// is at most q · (1/2 + 1.5 · |self| / 2^53).
    fn mul_mod(self, reduced: Self, field: Field<Self>) -> Self;

    /// Makes the compiler compute `self` here. Left alone, it finishes each chain of dependent steps
    /// before it starts the next, and CPUs look too short a way ahead to overlap them.
    #[inline(always)]
    fn pin(self) -> Self {
        self
    }

    /// [`Lanes::mul_mod`] of each pair, with the steps of all interleaved.
    #[inline(always)]
    fn mul_mod_each<const N: usize>(
        mut values: [Self; N],
        reduced: [Self; N],
        field: &Field<Self>,
    ) -> [Self; N] {
        for i in 0..N {
            values[i] = values[i].mul_mod(reduced[i], *field);
        }
        values
    }

    /// The same with constants. Their ratios give the quotients without waiting for the products, as
    /// in Shoup's method, which pays where too few chains fit in the registers to hide that wait.
    #[inline(always)]
    fn mul_constants<const N: usize>(
        values: [Self; N],
        constants: [&Constant<Self>; N],
        field: &Field<Self>,
    ) -> [Self; N] {
        let mut reduced = values;
        for i in 0..N {
            reduced[i] = constants[i].value;
        }
        Self::mul_mod_each(values, reduced, field)
    }

    /// [`Lanes::reduce`] of each, interleaved.
    #[inline(always)]
    fn reduce_each<const N: usize>(mut values: [Self; N], field: Field<Self>) -> [Self; N] {
        for value in &mut values {
            *value = value.reduce(field);
        }
        values
    }

    /// The code for [`Lanes::permute`] that makes lane j of the result lane `order[j]`.
    fn order(order: &[usize]) -> u32;

    fn permute(self, order: u32) -> Self;

    /// Swaps the odd runs of `run` lanes in `self` with the even runs in `other`.
    fn exchange(self, other: Self, run: usize) -> (Self, Self);

    /// The lanes in the opposite order.
    fn reverse(self) -> Self;

    /// Interleaves the lanes of two vectors.
    fn zip(self, other: Self) -> (Self, Self);

    /// Undoes [`Lanes::zip`].
    fn unzip(self, other: Self) -> (Self, Self);

    /// # Safety
    /// `WIDTH` values must be readable.
    unsafe fn load(from: *const f64) -> Self;

    /// Loads `WIDTH / run` values and repeats each `run` times, for `run` below `WIDTH`.
    ///
    /// # Safety
    /// `WIDTH` values must be readable.
    unsafe fn load_repeated(from: *const f64, run: usize) -> Self;

    /// Loads packed unsigned integers, and gives each plus 2^52.
    ///
    /// # Safety
    /// 64 bytes must be readable.
    unsafe fn unpack(from: *const u8, layout: &Layout) -> Self;

    /// [`Lanes::unpack`] for a layout without runs.
    ///
    /// # Safety
    /// 64 bytes must be readable.
    #[inline(always)]
    unsafe fn unpack_distinct(from: *const u8, layout: &Layout) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::unpack(from, layout) }
    }

    /// The [reverse](Lanes::reverse) of [`Lanes::unpack`].
    ///
    /// # Safety
    /// 64 bytes must be readable.
    #[inline(always)]
    unsafe fn unpack_reversed(from: *const u8, layout: &Layout) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::unpack(from, layout) }.reverse()
    }

    /// # Safety
    /// `WIDTH` values must be writable.
    unsafe fn store(self, to: *mut f64);

    /// Hints that an address, which need not be valid, will be used soon. It asks for the second-level
    /// cache, whose queue of misses is the longer.
    fn prefetch(address: *const u8);

    /// [`Lanes::prefetch`] of each cache line of `count` residues.
    #[inline(always)]
    fn prefetch_all(residues: *const f64, count: usize) {
        for line in 0..count.div_ceil(8) {
            Self::prefetch(residues.wrapping_add(8 * line).cast());
        }
    }
}

/// An exact sum of products that is reduced only at its end.
///
/// Each product is of a *weight*, a reduced residue that was prepared ahead, and a *value*.
pub(crate) trait Sum<L: Lanes>: Copy {
    /// Constants of the prime.
    type Setup: Copy;
    /// A weight or a value in the form that `add_product` takes.
    type Factor: Copy;

    /// How many products a sum holds, where `bound`, at most 2^49, bounds the values.
    fn capacity(modulus: &Modulus, bound: f64) -> usize;
    fn setup(modulus: &Modulus, bound: f64) -> Self::Setup;

    /// A weight as it is kept: 2^52 plus an unsigned integer of the prime's whole bytes.
    fn prepare(weight: L, setup: Self::Setup, field: Field<L>) -> L;
    fn weight(prepared: L, setup: Self::Setup) -> Self::Factor;
    fn value(value: L, setup: Self::Setup) -> Self::Factor;
    fn zero(setup: Self::Setup) -> Self;
    fn add_product(self, weight: Self::Factor, value: Self::Factor) -> Self;

    /// [`Sum::add_product`] with a value that waits in memory.
    #[inline(always)]
    fn add_stored(self, weight: Self::Factor, value: &Self::Factor) -> Self {
        self.add_product(weight, *value)
    }

    /// A sum of one product.
    #[inline(always)]
    fn product(weight: Self::Factor, value: Self::Factor, setup: Self::Setup) -> Self {
        Self::zero(setup).add_product(weight, value)
    }

    /// The same for a small value. It takes as much of the capacity as the value has magnitude.
    #[inline(always)]
    fn small_product(weight: Self::Factor, value: Self::Factor, setup: Self::Setup) -> Self {
        Self::product(weight, value, setup)
    }

    /// Integers congruent to the sums, to which two reduced residues may be added before
    /// [`Lanes::reduce`].
    fn finish<const N: usize>(sums: [Self; N], setup: Self::Setup, field: Field<L>) -> [L; N];
}
