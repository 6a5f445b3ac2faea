//! Key generation.

use std::sync::Arc;

use crate::context::sample::{self, Seed};
use crate::kernel::{Input, Modulus};
use crate::key_plan::{Chain, KeyPlan, Purpose, destinations};
use crate::pool::Limb;
use crate::security::SPARSE_WEIGHT;
use crate::{Context, Result, SecretKey};

pub(super) struct Generator<'a> {
    context: &'a Context,
    secret: &'a SecretKey,
    /// The temporary secret of bootstrapping, which is wiped with the generator.
    sparse: SecretKey,
}

impl<'a> Generator<'a> {
    pub fn new(context: &'a Context, secret: &'a SecretKey) -> Result<Self> {
        context.check_identity(secret.identity, "secret key")?;
        let weight = if context.spec().bootstrap.is_some() { SPARSE_WEIGHT } else { 0 };
        let sparse =
            sample::sparse(&mut context.shared.entropy.generator()?, context.degree(), weight);
        Ok(Self { context, secret, sparse: SecretKey::new(context, sparse) })
    }

    /// The secret that a key switches from, and the negative of the one that it switches to.
    ///
    /// A rotation's key switches to the secret that its automorphism then turns into the real one,
    /// so that many rotations can share one decomposition and permute only their results.
    fn secrets(&self, plan: &KeyPlan, order: Option<&[u32]>, modulus: &Modulus) -> [Arc<Limb>; 2] {
        let context = self.context;
        let (own, negated) =
            (self.secret.limb(context, modulus), self.secret.negated_limb(context, modulus));
        if let Some(order) = order {
            let mut permuted = context.limb().secret();
            permuted.iter_mut().zip(order).for_each(|(to, &from)| *to = negated[from as usize]);
            let is_sparse = plan.chain == Chain::Raised;
            return [
                if is_sparse { self.sparse.limb(context, modulus) } else { own },
                permuted.into(),
            ];
        }
        match plan.purpose {
            Purpose::ToSparse => [own, self.sparse.negated_limb(context, modulus)],
            Purpose::FromSparse => [self.sparse.limb(context, modulus), negated],
            _ => {
                let operands = [Input::Limb(&own), Input::Limb(&own), Input::Constant(0.0)];
                [context.affine(modulus, operands).secret().into(), negated]
            }
        }
    }

    /// A key's seed, and what `store` makes of its two halves, by prime and by digit.
    pub fn key<T: Send>(
        &self,
        plan: &KeyPlan,
        store: impl Fn(&Modulus, [&[f64]; 2]) -> T + Sync,
    ) -> Result<(Seed, Vec<Vec<T>>)> {
        let (context, entropy) = (self.context, &self.context.shared.entropy);
        let seed = entropy.seed()?;
        let mut generators: Vec<_> =
            plan.digits.iter().map(|_| entropy.generator()).collect::<Result<_>>()?;
        let errors = context.map(&mut generators, |generator| context.error(generator));
        let order = plan
            .purpose
            .galois(context.degree())
            .map(|galois| destinations(context.degree(), galois));
        let limbs = context.map(plan.primes(), |prime| {
            let modulus = &*context.tables(prime);
            let [from, to] = self.secrets(plan, order.as_deref(), modulus);
            let digit = |(digit, error): (usize, &Limb)| {
                let (mut body, mask) =
                    (context.transformed(modulus, error), context.uniform(&seed, digit, modulus));
                context.affine_into(
                    modulus,
                    [Input::Limb(&mask), Input::Limb(&to), Input::Output],
                    &mut body,
                );
                if plan.factor.is_some() || plan.digit_of(prime) == Some(digit) {
                    let factors =
                        plan.factor.as_ref().map_or(&plan.special[..], std::slice::from_ref);
                    let factor = modulus.centre(modulus.product(factors.iter().copied()));
                    context.affine_into(
                        modulus,
                        [Input::Limb(&from), Input::Constant(factor), Input::Output],
                        &mut body,
                    );
                }
                store(modulus, [&body, &mask])
            };
            errors.iter().enumerate().map(digit).collect()
        });
        Ok((seed, limbs))
    }
}
