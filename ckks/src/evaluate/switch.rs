//! Hybrid key switching: rotations and relinearisation.
//!
//! Results stay extended, so that a sum of many is divided by P once.

use super::decomposed::{Decomposed, Raised, Switch};
use super::{LINEAR, transpose};
use crate::context::meter::Event;
use crate::error::ensure;
use crate::kernel::{Base, Input};
use crate::key_plan::Purpose;
use crate::pool::Limb;
use crate::{Ciphertext, Context, EvalKeys, Form, Result};

impl Context {
    /// One extended result for each key, from one decomposition.
    pub(crate) fn switch(
        &self,
        keys: &EvalKeys,
        source: &Ciphertext,
        purposes: impl IntoIterator<Item = Purpose>,
        level: usize,
    ) -> Result<Vec<Ciphertext>> {
        let switches = purposes.into_iter().map(|purpose| self.find_switch(keys, purpose, level));
        let switches: Vec<_> = switches.collect::<Result<_>>()?;
        if switches.is_empty() {
            return Ok(Vec::new());
        }
        let decomposed = Decomposed::new(self, source, level, &switches[0]);
        let groups = self.map(self.groups(self.positions(level, true)), |group| {
            let upcoming = decomposed.upcoming(group.start, &switches[0], None);
            self.map(decomposed.raise(group, &upcoming), |raised| {
                let raised = if switches.len() > 1 { raised.extended() } else { raised };
                switches.iter().map(|switch| raised.switched(switch)).collect::<Result<Vec<_>>>()
            })
        });
        let limbs: Vec<_> = groups.into_iter().flatten().collect::<Result<_>>()?;
        Ok(transpose(limbs)
            .into_iter()
            .map(|limbs| Ciphertext::new(self, level, Form::Extended, limbs))
            .collect())
    }

    pub(crate) fn switch_once(
        &self,
        keys: &EvalKeys,
        source: &Ciphertext,
        purpose: Purpose,
        level: usize,
    ) -> Result<Ciphertext> {
        Ok(self.switch(keys, source, [purpose], level)?.remove(0))
    }

    /// Turns a quadratic ciphertext into an extended one.
    pub fn relinearize(
        &self,
        keys: &EvalKeys,
        source: &Ciphertext,
        level: usize,
    ) -> Result<Ciphertext> {
        source.check(self, level, &[Form::Quadratic])?;
        self.count(Event::Relinearization, 1);
        self.switch_once(keys, source, Purpose::Relinearize, level)
    }

    /// Relinearises if need be, and drops a prime.
    pub(crate) fn settle(&self, keys: &EvalKeys, sum: &Ciphertext) -> Result<Ciphertext> {
        let level = sum.level();
        match sum.form() {
            Form::Quadratic => self.reduce(&self.relinearize(keys, sum, level)?, 1, level - 1),
            _ => self.reduce(sum, 1, level - 1),
        }
    }

    /// Hoisted left rotations of a normal or extended ciphertext: one extended result for each step.
    pub fn rotate(
        &self,
        keys: &EvalKeys,
        source: &Ciphertext,
        steps: &[u32],
        level: usize,
    ) -> Result<Vec<Ciphertext>> {
        source.check(self, level, LINEAR)?;
        self.switch(keys, source, steps.iter().copied().map(Purpose::Rotate), level)
    }

    /// The extended sum of normal or extended ciphertexts, each rotated left by its step, which may
    /// be 0. Terms that refer to the same ciphertext share its decomposition.
    pub fn rotate_sum(
        &self,
        keys: &EvalKeys,
        terms: &[(&Ciphertext, u32)],
        level: usize,
    ) -> Result<Ciphertext> {
        self.check_level(level)?;
        ensure!(!self.special.is_empty(), Operand, "rotations need parameters with special primes");
        let mut sources: Vec<(&Ciphertext, Vec<Switch>)> = Vec::new();
        for &(source, step) in terms {
            source.check(self, level, LINEAR)?;
            if step != 0 {
                let switch = self.find_switch(keys, Purpose::Rotate(step), level)?;
                match sources.iter_mut().find(|known| std::ptr::eq(known.0, source)) {
                    Some(known) => known.1.push(switch),
                    None => sources.push((source, vec![switch])),
                }
            }
        }

        // One extended term that stays in place joins the first product, which saves a pass.
        let mut unrotated = Vec::from_iter(terms.iter().filter(|it| it.1 == 0).map(|it| it.0));
        let joining = unrotated.iter().position(|term| term.form() == Form::Extended);
        let joining = joining.filter(|_| !sources.is_empty()).map(|at| unrotated.swap_remove(at));
        let add = |raised: &Raised, switch: &Switch, sum: &mut Option<[Limb; 2]>| {
            let base = match (&sum, joining.map(|term| term.at(level, raised.position))) {
                (Some(_), _) => Base::Output,
                (None, Some(parts)) => Base::Limbs([&parts[0], &parts[1]]),
                (None, None) => Base::Zero,
            };
            raised.apply(switch, base, sum.get_or_insert_with(|| [self.limb(), self.limb()]))
        };

        let mut sums = Vec::from_iter(
            self.groups(self.positions(level, true))
                .map(|group| (group.clone(), Vec::from_iter(group.map(|_| None)))),
        );
        for batch in sources.chunks(self.threads()) {
            let batch = self.map(batch, |(source, switches)| {
                (Decomposed::new(self, source, level, &switches[0]), switches)
            });
            let done = self.map(&mut sums, |(group, sums)| {
                for (decomposed, switches) in &batch {
                    let base = joining.filter(|_| sums[0].is_none());
                    let upcoming = decomposed.upcoming(group.start, &switches[0], base);
                    let limbs =
                        decomposed.raise(group.clone(), &upcoming).into_iter().zip(&mut *sums);
                    let added = self.map(limbs, |(raised, sum)| {
                        switches.iter().try_for_each(|switch| add(&raised, switch, sum))
                    });
                    added.into_iter().collect::<Result<()>>()?;
                }
                Ok(())
            });
            done.into_iter().collect::<Result<()>>()?;
        }

        let finish = |(position, sum): (usize, Option<[Limb; 2]>)| {
            let mut sum = sum.unwrap_or_else(|| [self.zero_limb(), self.zero_limb()]);
            for source in &unrotated {
                let factor = Input::Constant(self.lifting_factor(source, Form::Extended, position));
                for (sum, part) in sum.iter_mut().zip(source.at(level, position)) {
                    let operands = [Input::Limb(part), factor, Input::Output];
                    self.affine_into(self.modulus(level, position), operands, sum);
                }
            }
            sum
        };
        let sums = sums.into_iter().flat_map(|group| group.1).enumerate();
        let limbs =
            if unrotated.is_empty() { sums.map(finish).collect() } else { self.map(sums, finish) };
        Ok(Ciphertext::new(self, level, Form::Extended, limbs))
    }
}
