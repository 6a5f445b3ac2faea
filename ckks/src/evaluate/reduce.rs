//! Rounded division by primes.

use std::sync::Arc;

use super::{LINEAR, transpose};
use crate::kernel::{Modulus, Upcoming};
use crate::pool::Limb;
use crate::{Ciphertext, Context, Form, Result};

impl Context {
    /// Divides a normal or extended ciphertext by the special primes that it has and by the `drop`
    /// primes above `level`, with one rounding. The latter divide its scale. The result is normal.
    pub fn reduce(&self, source: &Ciphertext, drop: usize, level: usize) -> Result<Ciphertext> {
        source.check(self, level.saturating_add(drop), LINEAR)?;
        let parts = self.map(0..2, |part| self.reduce_part(source, part, drop, level));
        Ok(Ciphertext::new(self, level, Form::Normal, transpose(parts)))
    }

    /// Moves all of a normal or extended ciphertext of the chain `from` to the top of this one, which
    /// shares no prime with it. One rounding multiplies its scale by the ratio of the moduli.
    pub(crate) fn adopt(&self, from: &Context, source: &Ciphertext) -> Ciphertext {
        let (level, zero, nothing) = (source.level(), self.zero_limb(), &Upcoming::default());
        let chain = |modulus: &Modulus| modulus.product(self.spec().primes.iter().copied());
        let parts = self.map(0..2, |part| {
            let limbs = source.limbs.iter().enumerate();
            let limbs =
                limbs.map(|(position, parts)| (from.modulus(level, position), &parts[part][..]));
            let remainder = self.lift(&Vec::from_iter(limbs), chain, nothing);
            let groups = self.map(self.groups(self.primes.len()), |group| {
                let targets =
                    self.primes[group].iter().map(|modulus| (&**modulus, Some(&zero[..])));
                remainder.spread(self, &Vec::from_iter(targets), nothing)
            });
            Vec::from_iter(groups.into_iter().flatten())
        });
        Ciphertext::new(self, self.spec().max_level(), Form::Normal, transpose(parts))
    }

    pub(super) fn reduce_part(
        &self,
        source: &Ciphertext,
        part: usize,
        drop: usize,
        level: usize,
    ) -> Vec<Arc<Limb>> {
        let top = level + drop;
        let limb = |position: usize| &source.at(top, position)[part];
        let divisors = level + 1..self.positions(top, source.form() == Form::Extended);
        if divisors.is_empty() {
            return (0..=level).map(limb).cloned().collect();
        }
        let later = divisors.clone().skip(1).chain(0..=level).map(|position| &limb(position)[..]);
        let upcoming = &Upcoming::default().and(self.degree(), later);
        let divisors = divisors.map(|position| (self.modulus(top, position), &limb(position)[..]));
        let remainder = self.lift(&Vec::from_iter(divisors), |_| 1, upcoming);
        let groups = self.map(self.groups(level + 1), |group| {
            let targets =
                group.map(|position| (&*self.primes[position], Some(&limb(position)[..])));
            remainder.spread(self, &Vec::from_iter(targets), upcoming)
        });
        groups.into_iter().flatten().map(Arc::new).collect()
    }
}
