//! Modular arithmetic from fused multiply-adds, which give the exact error of a rounded product.

use super::Modulus;
use super::lanes::{Field, Lanes, ROUNDER, Sum};
use super::packed::bias;

/// Lanes with multiply-adds that round once.
pub(super) trait Fused: Lanes {
    /// `self · b + c`
    fn mul_add(self, b: Self, c: Self) -> Self;
    /// `self · b − c`
    fn mul_sub(self, b: Self, c: Self) -> Self;
    /// `c − self · b`
    fn neg_mul_add(self, b: Self, c: Self) -> Self;

    /// The first step to an integer near `self · b`, which must be below 2^51.
    #[inline(always)]
    fn estimate(self, b: Self) -> Self {
        self.mul_add(b, Self::splat(ROUNDER))
    }

    /// The integer of an [estimate](Fused::estimate).
    #[inline(always)]
    fn round(self) -> Self {
        self.sub(Self::splat(ROUNDER))
    }

    /// A constant for one use. Where registers are few it is read from memory, as part of the
    /// instruction that uses it.
    #[inline(always)]
    fn fetch(&self) -> Self {
        *self
    }

    /// The same for a value that waits in memory, where a load of its own would be one more instruction.
    #[inline(always)]
    fn fetch_stored(&self) -> Self {
        self.fetch()
    }

    /// [`Lanes::pin`] within a sum, where the order of its steps decides whether the registers last.
    #[inline(always)]
    fn hold(self) -> Self {
        self
    }

    /// The same value in a register of its own, so that a multiply-add can overwrite the first.
    #[inline(always)]
    fn copy(self) -> Self {
        self
    }
}

/// Subtracts the nearest multiple of the prime; exact while the quotient is below 2^51.
#[inline(always)]
pub(super) fn reduce<L: Fused>(value: L, field: Field<L>) -> L {
    value.estimate(field.reciprocal).round().neg_mul_add(field.prime, value)
}

#[inline(always)]
pub(super) fn mul_mod<L: Fused>(a: L, b: L, field: Field<L>) -> L {
    let high = a.mul(b);
    reduce(high, field).add(a.mul_sub(b, high))
}

#[inline(always)]
pub(super) fn mul_mod_each<L: Fused, const N: usize>(
    a: [L; N],
    b: [L; N],
    field: &Field<L>,
) -> [L; N] {
    let (mut high, mut low, mut quotient) = (a, a, a);
    for i in 0..N {
        high[i] = a[i].mul(b[i]).pin();
        // This frees the registers of the factors before the quotients need theirs.
        if const { L::GROUPS == 1 } {
            low[i] = a[i].mul_sub(b[i], high[i]).pin();
        }
    }
    for i in 0..N {
        quotient[i] = high[i].estimate(field.reciprocal.fetch()).pin();
    }
    if const { L::GROUPS == 2 } {
        for i in 0..N {
            low[i] = a[i].mul_sub(b[i], high[i]).pin();
        }
    }
    for quotient in &mut quotient {
        *quotient = quotient.round().pin();
    }
    for i in 0..N {
        high[i] = quotient[i].neg_mul_add(field.prime.fetch(), high[i]).pin();
    }
    for i in 0..N {
        high[i] = high[i].add(low[i]).pin();
    }
    high
}

#[inline(always)]
pub(super) fn reduce_each<L: Fused, const N: usize>(mut values: [L; N], field: Field<L>) -> [L; N] {
    let mut quotients = values;
    for quotient in &mut quotients {
        *quotient = quotient.estimate(field.reciprocal).pin();
    }
    for quotient in &mut quotients {
        *quotient = quotient.round().pin();
    }
    for i in 0..N {
        values[i] = quotients[i].neg_mul_add(field.prime, values[i]).pin();
    }
    values
}

/// A sum in two parts. `high` starts from an anchor so large that its steps are exact differences,
/// and `low` collects what each rounding loses: four operations for each product.
///
/// The anchor is 1.5 · 2^52 times the prime. It leaves the residue alone, and keeps the quotient of
/// `high` between 2^52 and 2^53, where every double is an integer.
#[derive(Clone, Copy)]
pub(super) struct SplitSum<L> {
    high: L,
    low: L,
}

#[derive(Clone, Copy)]
pub(super) struct SplitSetup<L> {
    anchor: L,
    bias: L,
}

impl<L: Fused> Sum<L> for SplitSum<L> {
    type Setup = SplitSetup<L>;
    type Factor = L;

    fn capacity(modulus: &Modulus, bound: f64) -> usize {
        modulus.float_capacity(bound)
    }

    #[inline(always)]
    fn setup(modulus: &Modulus, _: f64) -> SplitSetup<L> {
        let anchor = L::splat(ROUNDER * modulus.value as f64);
        SplitSetup { anchor, bias: L::splat(bias(modulus)) }
    }

    #[inline(always)]
    fn prepare(weight: L, setup: SplitSetup<L>, _: Field<L>) -> L {
        weight.add(setup.bias)
    }

    #[inline(always)]
    fn weight(prepared: L, setup: SplitSetup<L>) -> L {
        prepared.sub(setup.bias).hold()
    }

    #[inline(always)]
    fn value(value: L, _: SplitSetup<L>) -> L {
        value
    }

    #[inline(always)]
    fn zero(setup: SplitSetup<L>) -> Self {
        Self { high: setup.anchor, low: L::splat(0.0) }
    }

    #[inline(always)]
    fn add_product(self, a: L, b: L) -> Self {
        let before = self.high.copy();
        let high = a.mul_add(b, self.high).hold();
        Self { high, low: self.low.add(a.mul_add(b, before.sub(high))).hold() }
    }

    #[inline(always)]
    fn add_stored(self, a: L, b: &L) -> Self {
        let before = self.high.copy();
        let high = a.mul_add(b.fetch_stored(), self.high).hold();
        Self { high, low: self.low.add(a.mul_add(b.fetch_stored(), before.sub(high))).hold() }
    }

    #[inline(always)]
    fn product(a: L, b: L, setup: SplitSetup<L>) -> Self {
        let high = a.mul_add(b, setup.anchor).hold();
        Self { high, low: a.mul_add(b, setup.anchor.sub(high)).hold() }
    }

    /// The product is exact, and no larger than what so many roundings lose.
    #[inline(always)]
    fn small_product(a: L, b: L, setup: SplitSetup<L>) -> Self {
        Self { high: setup.anchor, low: a.mul(b) }
    }

    #[inline(always)]
    fn finish<const N: usize>(sums: [Self; N], setup: SplitSetup<L>, field: Field<L>) -> [L; N] {
        let mut totals = [setup.anchor; N];
        for i in 0..N {
            totals[i] = sums[i].high.mul(field.reciprocal).pin();
        }
        // The quotient is off by at most 1.5.
        for i in 0..N {
            totals[i] = totals[i].neg_mul_add(field.prime, sums[i].high).pin();
        }
        for i in 0..N {
            totals[i] = totals[i].add(sums[i].low).pin();
        }
        totals
    }
}

/// Implements the arithmetic of [`Lanes`] or [`Fused`] for a wrapper of a vector register.
macro_rules! arithmetic {
    ($($method:ident($($operand:ident),+) = $intrinsic:ident;)+) => {$(
        #[inline(always)]
        fn $method(self, $($operand: Self),+) -> Self {
            // SAFETY: these lanes are used only where their instruction set was detected.
            Self(unsafe { $intrinsic(self.0, $($operand.0),+) })
        }
    )+};
    (modular) => {
        #[inline(always)]
        fn reduce(self, field: Field<Self>) -> Self {
            $crate::kernel::fused::reduce(self, field)
        }

        #[inline(always)]
        fn mul_mod(self, reduced: Self, field: Field<Self>) -> Self {
            $crate::kernel::fused::mul_mod(self, reduced, field)
        }

        #[inline(always)]
        fn mul_mod_each<const N: usize>(a: [Self; N], b: [Self; N], field: &Field<Self>) -> [Self; N] {
            $crate::kernel::fused::mul_mod_each(a, b, field)
        }

        #[inline(always)]
        fn reduce_each<const N: usize>(values: [Self; N], field: Field<Self>) -> [Self; N] {
            $crate::kernel::fused::reduce_each(values, field)
        }
    };
}
pub(super) use arithmetic;
