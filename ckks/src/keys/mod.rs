//! Evaluation keys, in memory or in a mapped file.
//!
//! A key from secret s to secret t holds, for each digit, (e − a·t + P·g·s, a), where g is 1 modulo
//! the digit's primes and 0 modulo the others. It therefore also serves any subset of its primes.
//! In a file it is the seed of every a, then the first halves by prime and by digit.

mod generate;
mod key;

use std::collections::HashMap;
use std::fmt;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::sync::Arc;

use memmap2::MmapOptions;

use crate::bits::write_limb;
use crate::kernel::Modulus;
use crate::key_plan::{Chain, KeyPlan, Purpose};
use crate::{Context, Error, KeyRequest, Result, SecretKey};
use generate::Generator;
pub(crate) use key::{Halves, Key, Members};
use key::{Storage, expand, unmerged};

/// The public keys that rotations, relinearisation and bootstrapping need.
#[derive(Default)]
pub struct EvalKeys {
    identity: u64,
    keys: HashMap<(Chain, Purpose), Key>,
}

impl fmt::Debug for EvalKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EvalKeys").field("keys", &self.keys.len()).finish_non_exhaustive()
    }
}

fn truncated(request: &KeyRequest, context: &Context) -> Error {
    let bytes = request.bytes(context.spec());
    Error::Malformed(format!("the evaluation keys are truncated: they should have {bytes} bytes"))
}

impl EvalKeys {
    fn build(
        context: &Context,
        request: &KeyRequest,
        mut store: impl FnMut(&KeyPlan) -> Result<Storage>,
    ) -> Result<Self> {
        request.validate(context.spec())?;
        let keys = request.plans(context.spec()).into_iter().map(|plan| {
            let storage = store(&plan)?;
            Ok(((plan.chain, plan.purpose), Key { plan, storage }))
        });
        Ok(Self { identity: context.identity, keys: keys.collect::<Result<_>>()? })
    }

    /// Generates keys in memory, where they take [`KeyRequest::memory`].
    pub fn generate(context: &Context, secret: &SecretKey, request: &KeyRequest) -> Result<Self> {
        let generator = Generator::new(context, secret)?;
        Self::build(context, request, |plan| {
            let pack = |modulus: &Modulus, halves: [&[f64]; 2]| key::pack(context, modulus, halves);
            Ok(Storage::Resident(generator.key(plan, pack)?.1.into_iter().map(unmerged).collect()))
        })
    }

    /// Generates keys and writes them one at a time: [`KeyRequest::bytes`] bytes in all.
    pub fn write(
        context: &Context,
        secret: &SecretKey,
        request: &KeyRequest,
        out: &mut impl Write,
    ) -> Result<()> {
        Self::pieces(context, secret, request)?.try_for_each(|piece| Ok(out.write_all(&piece?)?))
    }

    /// The bytes of [`Self::write`], for a caller who must pause. A key is made when it is reached.
    #[doc(hidden)]
    pub fn pieces<'a>(
        context: &'a Context,
        secret: &'a SecretKey,
        request: &KeyRequest,
    ) -> Result<impl Iterator<Item = Result<Vec<u8>>> + use<'a>> {
        request.validate(context.spec())?;
        let generator = Generator::new(context, secret)?;
        Ok(request.plans(context.spec()).into_iter().flat_map(move |plan| {
            let key = generator.key(&plan, |modulus, [body, _]| {
                let mut bytes = Vec::new();
                write_limb(modulus, body, &mut bytes);
                bytes
            });
            match key {
                Ok((seed, limbs)) => {
                    [seed.to_vec()].into_iter().chain(limbs.into_iter().flatten()).map(Ok).collect()
                }
                Err(error) => vec![Err(error)],
            }
        }))
    }

    /// Reads what [`Self::write`] wrote into memory, and checks every residue.
    pub fn read(context: &Context, request: &KeyRequest, from: &mut impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        Self::build(context, request, |plan| {
            bytes.resize(plan.bytes() as usize, 0);
            from.read_exact(&mut bytes).map_err(|error| match error.kind() {
                ErrorKind::UnexpectedEof => truncated(request, context),
                _ => error.into(),
            })?;
            let limbs = context.map(plan.primes().enumerate(), |(index, prime)| {
                expand(context, plan, &bytes, index, &context.tables(prime))
            });
            Ok(Storage::Resident(limbs.into_iter().collect::<Result<_>>()?))
        })
    }

    /// Maps what [`Self::write`] wrote from `offset` on. Each use of a key then expands and checks
    /// it, which takes several times as long as its product. The file must not change meanwhile.
    pub fn map(context: &Context, request: &KeyRequest, file: &File, offset: u64) -> Result<Self> {
        request.validate(context.spec())?;
        let bytes = request.bytes(context.spec());
        if file.metadata()?.len().saturating_sub(offset) < bytes {
            return Err(truncated(request, context));
        }
        if bytes == 0 {
            return Ok(Self::default());
        }
        // SAFETY: the bytes are only ever copied out and checked, so no value of theirs is unsound;
        // that the file keeps its length is the documented condition.
        #[allow(unsafe_code)]
        let file =
            Arc::new(unsafe { MmapOptions::new().offset(offset).len(bytes as usize).map(file)? });
        let mut end = 0;
        Self::build(context, request, |plan| {
            let offset = end;
            end += plan.bytes() as usize;
            Ok(Storage::Mapped { file: Arc::clone(&file), offset })
        })
    }

    /// Adds up the digits of the key that rotates by `step`, or else relinearises, for the switches in
    /// these [contexts](Context::with_digits) and at these levels. It may then serve no others.
    #[doc(hidden)]
    pub fn specialise(&mut self, step: Option<u32>, uses: &[(&Context, usize)]) -> Result<()> {
        let purpose = step.map_or(Purpose::Relinearize, Purpose::Rotate);
        uses.iter()
            .try_for_each(|&(context, level)| self.get(context, purpose, level).map(drop))?;
        self.keys.get_mut(&(Chain::User, purpose)).map_or(Ok(()), |key| key.keep(uses))
    }

    /// The key for an operation at `level`.
    pub(crate) fn get(&self, context: &Context, purpose: Purpose, level: usize) -> Result<&Key> {
        let missing = || {
            Error::MissingKey(format!("the evaluation keys have no key {purpose} at level {level}"))
        };
        let key = self.keys.get(&(context.chain, purpose)).ok_or_else(missing)?;
        context.check_identity(self.identity, "set of evaluation keys")?;
        let serves =
            context.spec().primes_at(level).iter().all(|&prime| key.plan.digit_of(prime).is_some());
        if serves && key.plan.special.starts_with(&context.spec().special) {
            Ok(key)
        } else {
            Err(missing())
        }
    }
}
