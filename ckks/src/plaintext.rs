//! Encoding.
//!
//! Values that repeat every n slots make a polynomial in X^(N/2n), whose transform is that of 2n
//! coefficients with each residue repeated. Real values make one that X → 1/X leaves alone, whose
//! transform reads the same backwards. Only the distinct residues are computed and stored.

use std::fmt;
use std::sync::Arc;

use crate::context::meter::Event;
use crate::embedding::Complex;
use crate::error::ensure;
use crate::kernel::{
    Combine, Forward, ForwardHalf, MAX_NTT_INPUT, Modulus, Pack, PackedLimb, Row, Strand,
    packed_size,
};
use crate::pool::{Buffer, Limb};
use crate::{Context, MIN_LOG_DEGREE, Result};

/// The shortest transform.
const SHORTEST: usize = 1 << MIN_LOG_DEGREE;

/// How many plaintexts are worth [encoding together](Context::encode_together).
#[doc(hidden)]
pub const PLAINTEXTS_TOGETHER: usize = 16;

/// Encoded values. It serves its own level and all below, and if extended, every form.
pub struct Plaintext {
    pub(crate) identity: u64,
    kind: Kind,
    /// Those that were encoded together share their buffers.
    limbs: Arc<[Buffer<u8>]>,
    strand: Strand,
}

/// What the plaintexts in one buffer have in common.
#[derive(Clone, Copy, PartialEq)]
struct Kind {
    level: usize,
    extended: bool,
    /// The residues that each limb stores.
    count: usize,
    mirrored: bool,
}

/// A plaintext whose coefficients have yet to be transformed.
#[doc(hidden)]
pub struct Unfinished {
    kind: Kind,
    integers: Integers,
}

impl fmt::Debug for Plaintext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plaintext")
            .field("level", &self.kind.level)
            .field("extended", &self.kind.extended)
            .finish_non_exhaustive()
    }
}

impl Plaintext {
    /// Its resident size in bytes.
    pub fn memory(&self) -> u64 {
        self.limbs.iter().map(|limb| limb.len().div_ceil(self.strand.of) as u64).sum()
    }

    pub(crate) fn check(&self, context: &Context, level: usize, extended: bool) -> Result<()> {
        context.check_identity(self.identity, "plaintext")?;
        ensure!(
            self.kind.level >= level,
            Operand,
            "a plaintext of level {} cannot serve level {level}",
            self.kind.level
        );
        ensure!(
            self.kind.extended || !extended,
            Operand,
            "an extended ciphertext needs an extended plaintext"
        );
        Ok(())
    }

    pub(crate) fn limb(&self, context: &Context, level: usize, position: usize) -> PackedLimb<'_> {
        let Kind { level: top, count, mirrored, .. } = self.kind;
        let bytes = &self.limbs[if position <= level { position } else { position - level + top }];
        let (modulus, lengths) = (context.modulus(level, position), [count, context.degree()]);
        PackedLimb::new(modulus, (bytes, self.strand), lengths, mirrored)
    }
}

/// Integer coefficients of any size, as digits in base 2^49 from the lowest.
pub(crate) struct Integers(Vec<Limb>);

impl Integers {
    pub fn new(context: &Context, mut rest: Limb) -> Result<Self> {
        let mut largest = largest_magnitude(&rest);
        ensure!(
            largest.is_finite(),
            Operand,
            "the values to encode, times their scale, are not all finite"
        );
        let mut digits = Vec::new();
        while largest > MAX_NTT_INPUT {
            let mut digit = context.shared.pool.take(rest.len()).secret();
            for (digit, rest) in digit.iter_mut().zip(rest.iter_mut()) {
                let high = round(*rest / MAX_NTT_INPUT);
                (*digit, *rest) = (*rest - high * MAX_NTT_INPUT, high);
            }
            digits.push(digit);
            largest = round(largest / MAX_NTT_INPUT);
        }
        digits.push(rest);
        Ok(Self(digits))
    }

    /// Passes on coefficients that are congruent to these and small enough for a transform.
    pub fn modulo<R>(
        &self,
        context: &Context,
        modulus: &Modulus,
        then: impl FnOnce(&[f64]) -> R,
    ) -> R {
        if let [digit] = &self.0[..] {
            return then(digit);
        }
        let base = MAX_NTT_INPUT as u64 % modulus.value;
        let terms = Vec::from_iter(
            (0..self.0.len()).map(|i| (i, modulus.centre(modulus.pow(base, i as u64)))),
        );
        let inputs = Vec::from_iter(self.0.iter().map(|digit| &digit[..]));
        let mut output = context.shared.pool.take(inputs[0].len()).secret();
        let rows = &mut [Row { modulus, terms: &terms, output: &mut output }];
        context.combine(Combine { inputs: &inputs, bound: MAX_NTT_INPUT, last_bound: None, rows });
        then(&output)
    }
}

/// NaN if any value is.
pub(crate) fn largest_magnitude(values: &[f64]) -> f64 {
    f64::from_bits(values.iter().fold(0, |largest, value| largest.max(value.abs().to_bits())))
}

/// `f64::round_ties_even`, which is a library call on baseline x86-64.
pub(crate) fn round(value: f64) -> f64 {
    const INTEGRAL: f64 = (1u64 << 52) as f64;
    let magnitude = value.abs();
    if magnitude < INTEGRAL { (magnitude + INTEGRAL - INTEGRAL).copysign(value) } else { value }
}

impl Context {
    pub(crate) fn check_period(&self, period: usize, scale: f64) -> Result<()> {
        let slots = self.spec().slots();
        ensure!(
            period.is_power_of_two() && period <= slots,
            Operand,
            "cannot encode {period} values: their number must be a power of two up to {slots}"
        );
        ensure!(
            scale.is_finite() && scale > 0.0,
            Operand,
            "the scale {scale} is not a positive number"
        );
        Ok(())
    }

    /// The rounded coefficients of real values, spread over at least `least` of them.
    pub(crate) fn real_coefficients(
        &self,
        values: &[f64],
        scale: f64,
        least: usize,
    ) -> Result<Limb> {
        self.check_period(values.len(), scale)?;
        let length = least.max(2 * values.len());
        let (mut coefficients, stride) =
            (self.shared.pool.take(length), length / (2 * values.len()));
        if stride > 1 {
            coefficients.fill(0.0);
        }
        let embedding = self.embedding(values.len());
        let (low, high) = coefficients.split_at_mut(length / 2);
        for (slot, value) in low
            .iter_mut()
            .step_by(stride)
            .zip(embedding.interpolate(values.iter().map(Complex::from), scale))
        {
            *slot = round(value.re);
        }
        high[0] = 0.0;
        high[1..].iter_mut().zip(low.iter().rev()).for_each(|(high, low)| *high = -low);
        Ok(coefficients)
    }

    /// Encodes one period of real values, a power of two of them, at `scale`.
    pub fn encode(
        &self,
        values: &[f64],
        scale: f64,
        level: usize,
        extended: bool,
    ) -> Result<Plaintext> {
        Ok(self.encode_together(&[self.start_encoding(values, scale, level, extended)?]).remove(0))
    }

    /// The first half of [`Context::encode`].
    #[doc(hidden)]
    pub fn start_encoding(
        &self,
        values: &[f64],
        scale: f64,
        level: usize,
        extended: bool,
    ) -> Result<Unfinished> {
        let coefficients =
            self.real_coefficients(values, scale, self.degree().min(2 * SHORTEST))?;
        self.unfinished(coefficients, true, level, extended)
    }

    pub(crate) fn encode_complex(
        &self,
        values: &[Complex],
        scale: f64,
        level: usize,
        extended: bool,
    ) -> Result<Plaintext> {
        Ok(self.encode_together(&[self.start_complex(values, scale, level, extended)?]).remove(0))
    }

    pub(crate) fn start_complex(
        &self,
        values: &[Complex],
        scale: f64,
        level: usize,
        extended: bool,
    ) -> Result<Unfinished> {
        self.check_period(values.len(), scale)?;
        let length = SHORTEST.max(2 * values.len());
        let (mut coefficients, stride) =
            (self.shared.pool.take(length), length / (2 * values.len()));
        coefficients.fill(0.0);
        for (k, value) in
            self.embedding(values.len()).interpolate(values.iter().copied(), scale).enumerate()
        {
            coefficients[k * stride] = round(value.re);
            coefficients[k * stride + length / 2] = round(value.im);
        }
        self.unfinished(coefficients, false, level, extended)
    }

    /// A number, already times its scale, in every slot.
    pub(crate) fn constant(
        &self,
        scaled: Complex,
        level: usize,
        extended: bool,
    ) -> Result<Plaintext> {
        self.encode_complex(&[scaled], 1.0, level, extended)
    }

    fn unfinished(
        &self,
        coefficients: Limb,
        mirrored: bool,
        level: usize,
        extended: bool,
    ) -> Result<Unfinished> {
        self.check_level(level)?;
        let count = coefficients.len() >> u8::from(mirrored);
        let integers = Integers::new(self, coefficients)?;
        Ok(Unfinished { kind: Kind { level, extended, count, mirrored }, integers })
    }

    /// Finishes plaintexts that one product reads in this order. Neighbours of one kind are interleaved
    /// in memory, which makes that product faster.
    #[doc(hidden)]
    pub fn encode_together(&self, plaintexts: &[Unfinished]) -> Vec<Plaintext> {
        let finish = |group: &[Unfinished]| {
            let (kind, of) = (group[0].kind, group.len());
            let positions = 0..self.positions(kind.level, kind.extended);
            let limbs: Arc<[_]> = self.map(positions, |at| self.pack_together(group, at)).into();
            (0..of).map(move |index| Plaintext {
                identity: self.identity,
                kind,
                limbs: Arc::clone(&limbs),
                strand: Strand { index, of },
            })
        };
        plaintexts.chunk_by(|a, b| a.kind == b.kind).flat_map(finish).collect()
    }

    /// One limb of plaintexts of one kind.
    fn pack_together(&self, group: &[Unfinished], position: usize) -> Buffer<u8> {
        let (Kind { level, count, .. }, of) = (group[0].kind, group.len());
        let modulus = self.modulus(level, position);
        let mut bytes = self.shared.pool.take(packed_size(modulus, of * count));
        let output = &mut self.shared.pool.take(count.max(SHORTEST))[..];
        for (index, plaintext) in group.iter().enumerate() {
            plaintext.integers.modulo(self, modulus, |input| {
                if input.len() == output.len() {
                    let input = Some(input);
                    return self.forward(Forward { modulus, input, subtract_from: None, output });
                }
                let (low, high) = input.split_at(count);
                self.count(Event::Transformed, count);
                ForwardHalf { modulus, low, high, output }.run(self.kernel);
            });
            let (residues, strand) = (&output[..count], Strand { index, of });
            self.kernel.run(Pack { modulus, residues, strand, bytes: &mut bytes });
        }
        bytes
    }
}
