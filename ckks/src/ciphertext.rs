//! Ciphertexts.

use std::fmt;
use std::sync::Arc;

use crate::bits::write_limb;
use crate::error::ensure;
use crate::pool::Limb;
use crate::wire::{Reader, put_u32};
use crate::{Context, Result};

/// What a ciphertext still waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    /// Nothing: two polynomials modulo the level's primes.
    Normal,
    /// Division by P. It has limbs for the special primes, and encrypts P times its message.
    Extended,
    /// Relinearisation. It has a third polynomial, which multiplies the square of the secret.
    Quadratic,
}

impl Form {
    pub(crate) fn parts(self) -> usize {
        if self == Self::Quadratic { 3 } else { 2 }
    }

    /// The form of a sum.
    pub(crate) fn join(self, other: Self) -> Result<Self> {
        ensure!(
            self == other || self == Self::Normal || other == Self::Normal,
            Operand,
            "extended and quadratic ciphertexts cannot be added"
        );
        Ok(if self == Self::Normal { other } else { self })
    }
}

/// A ciphertext. Cloning it shares its limbs.
#[derive(Clone)]
pub struct Ciphertext {
    identity: u64,
    level: usize,
    form: Form,
    /// Transforms, by position and then by part.
    pub(crate) limbs: Vec<Vec<Arc<Limb>>>,
}

impl fmt::Debug for Ciphertext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ciphertext")
            .field("level", &self.level)
            .field("form", &self.form)
            .finish_non_exhaustive()
    }
}

impl Ciphertext {
    pub(crate) fn new<L: Into<Arc<Limb>>>(
        context: &Context,
        level: usize,
        form: Form,
        limbs: impl IntoIterator<Item = impl IntoIterator<Item = L>>,
    ) -> Self {
        let limbs = limbs.into_iter().map(|parts| parts.into_iter().map(Into::into).collect());
        Self { identity: context.identity, level, form, limbs: limbs.collect() }
    }

    /// It lives modulo primes 0 to this.
    pub fn level(&self) -> usize {
        self.level
    }

    /// Its form.
    pub fn form(&self) -> Form {
        self.form
    }

    /// Checks that it can be an operand at `level`, in one of `forms`.
    pub(crate) fn check(&self, context: &Context, level: usize, forms: &[Form]) -> Result<()> {
        context.check_identity(self.identity, "ciphertext")?;
        ensure!(
            self.level >= level,
            Operand,
            "a ciphertext of level {} cannot serve level {level}",
            self.level
        );
        ensure!(
            forms.contains(&self.form),
            Operand,
            "a ciphertext is {:?}, but the operation takes {forms:?}",
            self.form
        );
        Ok(())
    }

    /// Its parts at a position of an operation at `level`: none at a special prime that it lacks.
    pub(crate) fn at(&self, level: usize, position: usize) -> &[Arc<Limb>] {
        let index = if position <= level { position } else { position - level + self.level };
        self.limbs.get(index).map_or(&[], Vec::as_slice)
    }

    /// A normal ciphertext as [`crate::ParameterSpec::ciphertext_bytes`] bytes.
    pub fn to_bytes(&self, context: &Context) -> Result<Vec<u8>> {
        self.check(context, 0, &[Form::Normal])?;
        let mut out = Vec::with_capacity(context.spec().ciphertext_bytes(self.level) as usize);
        put_u32(&mut out, self.level as u32);
        for (modulus, parts) in context.primes.iter().zip(&self.limbs) {
            parts.iter().for_each(|limb| write_limb(modulus, limb, &mut out));
        }
        Ok(out)
    }

    /// Reads what [`Self::to_bytes`] wrote, and checks every residue.
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "ciphertext");
        let limbs = context.read_limbs(&mut reader, 2)?;
        reader.finish()?;
        Ok(Self::new(context, limbs.len() - 1, Form::Normal, limbs))
    }
}

impl Context {
    /// Reads a level, then `parts` limbs for each of its primes.
    pub(crate) fn read_limbs(&self, reader: &mut Reader, parts: usize) -> Result<Vec<Vec<Limb>>> {
        let (level, top) = (reader.u32()? as usize, self.spec().max_level());
        ensure!(
            level <= top,
            Malformed,
            "a ciphertext claims level {level}, above the top of the chain, {top}"
        );
        let mut read = |modulus| self.read_limb(modulus, reader.take(self.limb_bytes(modulus))?);
        self.primes[..=level]
            .iter()
            .map(|modulus| (0..parts).map(|_| read(modulus)).collect())
            .collect()
    }
}
