//! One key, and the sums of its digits.

use std::collections::HashMap;
use std::sync::Arc;

use memmap2::Mmap;

use crate::context::sample::Seed;
use crate::digits::Digit;
use crate::kernel::{AddPacked, Modulus, Pack, PackedLimb, Strand, packed_size};
use crate::key_plan::KeyPlan;
use crate::pool::Buffer;
use crate::{Context, Error, Result};

/// Both halves of one digit, modulo one prime.
pub(crate) type Halves = Arc<Buffer<u8>>;

/// The numbers of the key's digits that one digit of a switch is the sum of.
pub(crate) type Members = Vec<usize>;

/// The digits that are at hand, modulo one prime.
pub(super) type KeyLimb = HashMap<Members, Halves>;

pub(super) enum Storage {
    /// By prime.
    Resident(Vec<KeyLimb>),
    Mapped {
        file: Arc<Mmap>,
        offset: usize,
    },
}

pub(crate) struct Key {
    pub plan: KeyPlan,
    pub(super) storage: Storage,
}

impl Key {
    /// The digits of a switch at `level`, as the context merges them.
    pub fn members(&self, context: &Context, level: usize) -> Vec<Members> {
        let members = |digit: Digit| {
            let primes = digit.positions.into_iter().map(|at| context.primes[at].value);
            let mut members = Vec::from_iter(primes.filter_map(|prime| self.plan.digit_of(prime)));
            members.dedup();
            members
        };
        context.spec().merged_digits(level, context.most_digits).into_iter().map(members).collect()
    }

    /// These digits at one of its primes. Sums that are not at hand are made for the occasion.
    pub fn limb(
        &self,
        context: &Context,
        modulus: &Modulus,
        digits: &[Members],
    ) -> Result<Vec<Halves>> {
        let index = self.index_of(modulus);
        let limb = match &self.storage {
            Storage::Resident(limbs) => &limbs[index],
            Storage::Mapped { file, offset } => {
                &expand(context, &self.plan, &file[*offset..], index, modulus)?
            }
        };
        let digit = |members: &Members| {
            limb.get(members).cloned().or_else(|| sum(context, modulus, limb, members)).ok_or_else(
                || {
                    let purpose = self.plan.purpose;
                    Error::MissingKey(format!("the key {purpose} was loaded for other digits"))
                },
            )
        };
        digits.iter().map(digit).collect()
    }

    /// Those of them that are in memory as they are.
    pub fn at_hand<'a>(
        &'a self,
        modulus: &Modulus,
        digits: &'a [Members],
    ) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let limb = match &self.storage {
            Storage::Resident(limbs) => Some(&limbs[self.index_of(modulus)]),
            Storage::Mapped { .. } => None,
        };
        digits.iter().filter_map(move |members| Some(&limb?.get(members)?[..]))
    }

    /// Keeps the digits of the switches in these contexts and at these levels, and no others.
    pub(super) fn keep(&mut self, uses: &[(&Context, usize)]) -> Result<()> {
        let Storage::Resident(limbs) = &self.storage else { return Ok(()) };
        let mut kept = vec![KeyLimb::new(); limbs.len()];
        for &(context, level) in uses {
            let members = self.members(context, level);
            let limbs = context.map(0..context.positions(level, true), |position| {
                let modulus = context.modulus(level, position);
                Ok((self.index_of(modulus), self.limb(context, modulus, &members)?))
            });
            for (index, digits) in limbs.into_iter().collect::<Result<Vec<_>>>()? {
                kept[index].extend(members.iter().cloned().zip(digits));
            }
        }
        self.storage = Storage::Resident(kept);
        Ok(())
    }

    fn index_of(&self, modulus: &Modulus) -> usize {
        self.plan.primes().take_while(|&prime| prime != modulus.value).count()
    }
}

/// A limb with each of the key's own digits.
pub(super) fn unmerged(digits: Vec<Buffer<u8>>) -> KeyLimb {
    digits.into_iter().enumerate().map(|(digit, halves)| (vec![digit], halves.into())).collect()
}

/// None if one of the members is no longer at hand.
fn sum(context: &Context, modulus: &Modulus, limb: &KeyLimb, members: &[usize]) -> Option<Halves> {
    let terms: Vec<_> =
        members.iter().map(|&digit| limb.get(&[digit][..])).collect::<Option<_>>()?;
    let (degree, factor) = (context.degree(), 1.0);
    let totals = Strand::HALVES.map(|half| {
        terms.iter().fold(context.zero_limb(), |addend, halves| {
            let limb = PackedLimb::new(modulus, (halves, half), [degree; 2], false);
            let mut sum = context.limb();
            context.kernel.run(AddPacked {
                modulus,
                limb,
                factor,
                addend: &addend,
                output: &mut sum,
            });
            sum
        })
    });
    Some(pack(context, modulus, [&totals[0], &totals[1]]).into())
}

pub(super) fn pack(context: &Context, modulus: &Modulus, halves: [&[f64]; 2]) -> Buffer<u8> {
    let mut bytes = context.shared.pool.take(packed_size(modulus, 2 * context.degree()));
    for (residues, strand) in halves.into_iter().zip(Strand::HALVES) {
        context.kernel.run(Pack { modulus, residues, strand, bytes: &mut bytes });
    }
    bytes
}

/// Expands the limb of a serialized key's prime number `index`.
pub(super) fn expand(
    context: &Context,
    plan: &KeyPlan,
    bytes: &[u8],
    index: usize,
    modulus: &Modulus,
) -> Result<KeyLimb> {
    let seed: Seed = std::array::from_fn(|i| bytes[i]);
    let halves = bytes[plan.offset(index) as usize..].chunks(context.limb_bytes(modulus));
    let digit = |(digit, bytes)| {
        let (body, mask) =
            (context.read_limb(modulus, bytes)?, context.uniform(&seed, digit, modulus));
        Ok(pack(context, modulus, [&body, &mask]))
    };
    halves.take(plan.digits.len()).enumerate().map(digit).collect::<Result<_>>().map(unmerged)
}
