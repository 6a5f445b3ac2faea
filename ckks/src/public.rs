//! Encryption without the secret.
//!
//! A public key is (b, a) = (e − a·s, a) modulo Q·p, for one more prime p. With a ternary u, a
//! ciphertext is (b·u + e0 + p·m, a·u + e1) divided by p, which leaves only the noise of rounding.

use std::fmt;

use crate::bits::write_limb;
use crate::context::sample::{self, Seed};
use crate::deviation::{SIGMA, rounding};
use crate::kernel::{Input, Modulus};
use crate::key_plan::Chain;
use crate::parameters::SEED_BYTES;
use crate::pool::Limb;
use crate::primes::{bit_length, prime_above};
use crate::wire::Reader;
use crate::{Ciphertext, Context, Form, ParameterSpec, Result, SecretKey, max_modulus_bits};

impl ParameterSpec {
    /// The prime p. A chain without special primes takes the ring's least unused prime, if the
    /// security table has room for it. Files depend on this choice.
    fn public_divisor(&self) -> Option<u64> {
        self.special.first().copied().or_else(|| {
            let most = f64::from(max_modulus_bits(self.log_degree, self.security)?);
            prime_above(self.log_degree, self.degree() as f64, &self.primes)
                .filter(|&prime| self.log_qp() + (prime as f64).log2() <= most)
        })
    }

    /// The size of [`PublicKey::to_bytes`].
    #[doc(hidden)]
    pub fn public_key_bytes(&self, level: usize) -> u64 {
        let primes = self.primes_at(level).iter().copied().chain(self.public_divisor());
        let bits: u64 = primes.map(|prime| bit_length(prime) as u64).sum();
        SEED_BYTES as u64 + bits * self.degree() as u64 / 8
    }

    /// The [noise](crate::noise) of an encryption under a public key, without that of encoding.
    #[doc(hidden)]
    pub fn public_noise(&self) -> f64 {
        let degree = self.degree() as f64;
        let undivided = SIGMA * (degree / 2.0 * (1.0 + degree * 4.0 / 3.0)).sqrt();
        let divided = |prime| (undivided / prime as f64).hypot(rounding(self.log_degree));
        self.public_divisor().map_or(undivided, divided)
    }
}

/// Encrypts at the levels up to its own, for the holder of one [`SecretKey`].
pub struct PublicKey {
    /// The chain up to its level, with p as the only special prime.
    context: Context,
    seed: Seed,
    /// b and a, by position.
    limbs: Vec<[Limb; 2]>,
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PublicKey").finish_non_exhaustive()
    }
}

fn moduli(context: &Context) -> impl Iterator<Item = &Modulus> {
    context.primes.iter().chain(&context.special).map(|modulus| &**modulus)
}

impl PublicKey {
    fn context(context: &Context, level: usize) -> Result<Context> {
        context.check_level(level)?;
        let spec = context.spec();
        let chain = spec.chain(spec.primes_at(level).into(), spec.public_divisor().as_slice(), &[]);
        Ok(context.with_chain(Chain::User, chain))
    }

    /// Draws a public key for `secret`.
    pub fn generate(context: &Context, secret: &SecretKey, level: usize) -> Result<Self> {
        context.check_identity(secret.identity, "secret key")?;
        let context = Self::context(context, level)?;
        let seed = context.shared.entropy.seed()?;
        let error = context.error(&mut context.shared.entropy.generator()?);
        let limbs = context.map(moduli(&context), |modulus| {
            let (mut body, mask) =
                (context.transformed(modulus, &error), context.uniform(&seed, 0, modulus));
            let negated = secret.negated_limb(&context, modulus);
            let operands = [Input::Limb(&mask), Input::Limb(&negated), Input::Output];
            context.affine_into(modulus, operands, &mut body);
            [body, mask]
        });
        Ok(Self { context, seed, limbs })
    }

    /// The seed of a, then each limb of b.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = self.seed.to_vec();
        for (modulus, [body, _]) in moduli(&self.context).zip(&self.limbs) {
            write_limb(modulus, body, &mut out);
        }
        out
    }

    /// Reads what [`Self::to_bytes`] wrote of a key of `level`, and checks every residue.
    pub fn from_bytes(context: &Context, level: usize, bytes: &[u8]) -> Result<Self> {
        let context = Self::context(context, level)?;
        let mut reader = Reader::new(bytes, "public key");
        let seed = reader.array()?;
        let read = |modulus| {
            let body = context.read_limb(modulus, reader.take(context.limb_bytes(modulus))?)?;
            Ok([body, context.uniform(&seed, 0, modulus)])
        };
        let limbs = moduli(&context).map(read).collect::<Result<_>>()?;
        reader.finish()?;
        Ok(Self { context, seed, limbs })
    }

    /// Encrypts one period of real values, a power of two of them, at `scale`.
    pub fn encrypt(&self, values: &[f64], scale: f64, level: usize) -> Result<Ciphertext> {
        let context = &self.context;
        let message = context.message(values, scale, level)?;
        let generator = &mut context.shared.entropy.generator()?;
        let blind = SecretKey::new(context, sample::ternary(generator, context.degree()));
        let errors = [context.error(generator), context.error(generator)];
        let limbs = context.map(0..context.positions(level, true), |position| {
            let modulus = context.modulus(level, position);
            let key = &self.limbs[if position <= level { position } else { self.limbs.len() - 1 }];
            let blind = blind.limb(context, modulus);
            let mut parts = [0, 1].map(|part| {
                let mut limb = context.transformed(modulus, &errors[part]);
                let operands = [Input::Limb(&key[part]), Input::Limb(&blind), Input::Output];
                context.affine_into(modulus, operands, &mut limb);
                limb
            });
            if position <= level {
                let transform = |it: &[f64]| context.transformed(modulus, it).secret();
                let message = message.modulo(context, modulus, transform);
                let divisor = Input::Constant(context.special_product[position]);
                let operands = [Input::Limb(&message), divisor, Input::Output];
                context.affine_into(modulus, operands, &mut parts[0]);
            }
            parts
        });
        context.reduce(&Ciphertext::new(context, level, Form::Extended, limbs), 0, level)
    }
}
