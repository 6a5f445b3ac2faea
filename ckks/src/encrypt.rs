//! Encryption and decryption.

use std::fmt;
use std::sync::Arc;

use crate::bits::write_limb;
use crate::context::sample::Seed;
use crate::error::ensure;
use crate::kernel::{Combine, Input, MAX_NTT_INPUT, Modulus, Row};
use crate::plaintext::{Integers, largest_magnitude};
use crate::pool::Limb;
use crate::wire::{Reader, put_u32};
use crate::{Ciphertext, Context, Form, Result, SecretKey};

/// Decrypted coefficients are cut off here, so that garbage under a large modulus stays finite.
const HUGE: f64 = 1e150;

/// A fresh ciphertext, whose random half is a seed.
#[derive(Clone)]
pub struct SeededCiphertext {
    identity: u64,
    seed: Seed,
    body: Vec<Arc<Limb>>,
    /// The primes, which writing needs.
    chain: Vec<Arc<Modulus>>,
}

impl fmt::Debug for SeededCiphertext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SeededCiphertext").field("level", &self.level()).finish_non_exhaustive()
    }
}

impl SeededCiphertext {
    fn new(context: &Context, seed: Seed, body: impl IntoIterator<Item = Limb>) -> Self {
        let body = Vec::from_iter(body.into_iter().map(Arc::new));
        Self {
            identity: context.identity,
            seed,
            chain: context.primes[..body.len()].to_vec(),
            body,
        }
    }

    /// It lives modulo primes 0 to this.
    pub fn level(&self) -> usize {
        self.body.len() - 1
    }

    /// The normal ciphertext that it stands for.
    pub fn expand(&self, context: &Context) -> Result<Ciphertext> {
        context.check_identity(self.identity, "ciphertext")?;
        let limbs = context.map(self.body.iter().zip(&self.chain), |(body, modulus)| {
            [Arc::clone(body), Arc::new(context.uniform(&self.seed, 0, modulus))]
        });
        Ok(Ciphertext::new(context, self.level(), Form::Normal, limbs))
    }

    /// It as [`crate::ParameterSpec::seeded_ciphertext_bytes`] bytes.
    pub fn to_bytes(&self, context: &Context) -> Vec<u8> {
        let mut out =
            Vec::with_capacity(context.spec().seeded_ciphertext_bytes(self.level()) as usize);
        put_u32(&mut out, self.level() as u32);
        for (limb, modulus) in self.body.iter().zip(&self.chain) {
            write_limb(modulus, limb, &mut out);
        }
        out.extend(self.seed);
        out
    }

    /// Reads what [`Self::to_bytes`] wrote, and checks every residue.
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "ciphertext");
        let (body, seed) = (context.read_limbs(&mut reader, 1)?, reader.array()?);
        reader.finish()?;
        Ok(Self::new(context, seed, body.into_iter().flatten()))
    }
}

/// The slots of a ciphertext, with their noise.
#[derive(Clone, Debug, PartialEq)]
pub struct Decrypted {
    /// The value of each slot.
    pub real: Vec<f64>,
    /// The imaginary parts. Where only real values were encoded, they are noise.
    pub imaginary: Vec<f64>,
    /// The largest coefficient over the modulus: near 1/2 after an overflow or with a wrong key.
    pub fill: f64,
}

impl Context {
    /// The coefficients of values that are to be encrypted, if `level` has room for them.
    pub(crate) fn message(&self, values: &[f64], scale: f64, level: usize) -> Result<Integers> {
        self.check_level(level)?;
        let message = self.real_coefficients(values, scale, self.degree())?.secret();
        let (bits, room) = (largest_magnitude(&message).log2(), self.spec().log_q(level) - 1.0);
        ensure!(
            !bits.is_finite() || bits < room,
            Operand,
            "the values need {bits:.1} bits at this scale, but level {level} holds {room:.1}"
        );
        Integers::new(self, message)
    }

    /// Encrypts one period of real values, a power of two of them, at `scale`.
    pub fn encrypt(
        &self,
        secret: &SecretKey,
        values: &[f64],
        scale: f64,
        level: usize,
    ) -> Result<SeededCiphertext> {
        self.check_identity(secret.identity, "secret key")?;
        let message = self.message(values, scale, level)?;
        let error = self.error(&mut self.shared.entropy.generator()?);
        let seed = self.shared.entropy.seed()?;
        let body = self.map(&self.primes[..=level], |modulus| {
            // The error joins after reduction: a large coefficient would round it away.
            let noisy = message.modulo(self, modulus, |message| {
                self.affine(
                    modulus,
                    [Input::Limb(message), Input::Constant(1.0), Input::Limb(&error)],
                )
                .secret()
            });
            let mut body = self.transformed(modulus, &noisy);
            let (mask, secret) =
                (self.uniform(&seed, 0, modulus), secret.negated_limb(self, modulus));
            self.affine_into(
                modulus,
                [Input::Limb(&mask), Input::Limb(&secret), Input::Output],
                &mut body,
            );
            body
        });
        Ok(SeededCiphertext::new(self, seed, body))
    }

    /// Decrypts a ciphertext of any form whose slots have `scale`.
    pub fn decrypt(
        &self,
        secret: &SecretKey,
        ciphertext: &Ciphertext,
        scale: f64,
    ) -> Result<Decrypted> {
        self.check_identity(secret.identity, "secret key")?;
        ensure!(
            scale.is_finite() && scale > 0.0,
            Operand,
            "the scale {scale} is not a positive number"
        );
        if ciphertext.form() == Form::Extended {
            return self.decrypt(secret, &self.reduce(ciphertext, 0, ciphertext.level())?, scale);
        }
        ciphertext.check(self, 0, &[Form::Normal, Form::Quadratic])?;
        let digits = self.mixed_radix(self.phase(secret, ciphertext));

        let (mut values, mut fractions) = (self.zero_limb().secret(), self.zero_limb().secret());
        for (digit, modulus) in digits.iter().zip(&self.primes) {
            let reciprocal = 1.0 / modulus.value as f64;
            fractions.iter_mut().zip(digit.iter()).for_each(|(f, d)| *f = (*f + d) * reciprocal);
        }
        for (digit, modulus) in digits.iter().zip(&self.primes).rev() {
            let prime = modulus.value as f64;
            values
                .iter_mut()
                .zip(digit.iter())
                .for_each(|(v, d)| *v = (*v * prime + d).clamp(-HUGE, HUGE));
        }
        let embedding = self.embedding(self.spec().slots());
        let (real, imaginary) =
            embedding.evaluate(&values).map(|slot| (slot.re / scale, slot.im / scale)).unzip();
        Ok(Decrypted { real, imaginary, fill: largest_magnitude(&fractions) })
    }

    /// The coefficients of the noisy message modulo each prime.
    pub(crate) fn phase(&self, secret: &SecretKey, ciphertext: &Ciphertext) -> Vec<Limb> {
        self.map(ciphertext.limbs.iter().zip(&self.primes), |(parts, modulus)| {
            let (secret, mut sum) = (secret.limb(self, modulus), self.zero_limb().secret());
            for part in parts.iter().rev() {
                self.affine_into(
                    modulus,
                    [Input::Output, Input::Limb(&secret), Input::Limb(part)],
                    &mut sum,
                );
            }
            self.coefficients(modulus, &sum, 1).secret()
        })
    }

    /// Garner's algorithm: the digits d of x = d0 + q0·(d1 + q1·(…)), each centred.
    fn mixed_radix(&self, mut limbs: Vec<Limb>) -> Vec<Limb> {
        for i in 1..limbs.len() {
            let modulus = &*self.primes[i];
            let radix = |j: usize| modulus.product(self.spec().primes[..j].iter().copied());
            let inverse = modulus.invert(radix(i));
            let lower = (0..i).map(|j| (j, -modulus.centre(modulus.mul(radix(j), inverse))));
            let terms = Vec::from_iter(lower.chain([(i, modulus.centre(inverse))]));
            let inputs = Vec::from_iter(limbs[..=i].iter().map(|limb| &limb[..]));
            let mut digit = self.limb().secret();
            let rows = &mut [Row { modulus, terms: &terms, output: &mut digit }];
            self.combine(Combine { inputs: &inputs, bound: MAX_NTT_INPUT, last_bound: None, rows });
            limbs[i] = digit;
        }
        limbs
    }
}
