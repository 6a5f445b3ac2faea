//! Hybrid key switching: rotations and relinearisation.
//!
//! The digits are raised to a few primes at a time and used at once, while they are in cache.
//! Results stay extended, so that a sum of many is divided by P once.

use std::ops::Range;
use std::sync::Arc;

use super::{LINEAR, transpose};
use crate::convert::Lifted;
use crate::error::ensure;
use crate::kernel::{Dot, Input, PackedLimb, Permutation};
use crate::keys::{Key, Purpose, destinations};
use crate::meter::Event;
use crate::pool::Limb;
use crate::{Ciphertext, Context, EvalKeys, Form, Result};

/// A key, and the permutation that follows it.
struct Switch<'a> {
    key: &'a Key,
    permutation: Option<Arc<Permutation>>,
}

/// A ciphertext whose last part is split into digits.
struct Decomposed<'a> {
    context: &'a Context,
    source: &'a Ciphertext,
    level: usize,
    /// The last part, not extended.
    whole: Vec<Arc<Limb>>,
    digits: Vec<(Range<usize>, Lifted)>,
}

impl<'a> Decomposed<'a> {
    fn new(context: &'a Context, source: &'a Ciphertext, level: usize) -> Self {
        let whole = context.reduce_part(source, source.form().parts() - 1, 0, level);
        let digits = context.map(context.spec().digit_ranges(level), |range| {
            let limbs =
                range.clone().map(|position| (&*context.primes[position], &whole[position][..]));
            (range, context.lift(&Vec::from_iter(limbs)))
        });
        Self { context, source, level, whole, digits }
    }

    /// Every digit at each position of a group.
    fn raise(&self, group: Range<usize>) -> Vec<Vec<Arc<Limb>>> {
        transpose(self.digits.iter().map(|(own, lifted)| {
            let foreign = group.clone().filter(|position| !own.contains(position));
            let targets =
                foreign.map(|position| (self.context.modulus(self.level, position), None));
            let mut raised = lifted.spread(self.context, &Vec::from_iter(targets)).into_iter();
            let limb = |position| match own.contains(&position) {
                true => Some(Arc::clone(&self.whole[position])),
                false => raised.next().map(Arc::new),
            };
            group.clone().filter_map(limb).collect()
        }))
    }

    /// Adds one limb of the switched ciphertext to `sum`, where `None` is zero.
    fn apply(
        &self,
        switch: &Switch,
        position: usize,
        raised: &[Arc<Limb>],
        sum: &mut Option<[Limb; 2]>,
    ) -> Result<()> {
        let (context, degree) = (self.context, self.context.degree());
        let modulus = context.modulus(self.level, position);
        let key = switch.key.limb(context, modulus)?;
        let indices = self
            .digits
            .iter()
            .filter_map(|(own, _)| switch.key.plan.digit_of(context.primes[own.start].value));
        let halves = |index: usize| {
            key[index].each_ref().map(|half| PackedLimb::new(modulus, half, degree, degree, false))
        };
        let terms = Vec::from_iter(
            raised.iter().zip(indices).map(|(digit, index)| (&digit[..], halves(index))),
        );
        context.count(Event::Multiplied, 2 * terms.len() * degree);
        context.count(Event::Streamed, 2 * terms.len() * terms[0].1[0].size());

        let kept =
            self.source.at(self.level, position).split_last().map_or(&[][..], |parts| parts.1);
        let factor = context.lifting_factor(self.source, Form::Extended, position);
        let accumulate = sum.is_some();
        let output = sum.get_or_insert_with(|| [context.limb(), context.limb()]);
        context.kernel.run(Dot {
            modulus,
            terms: &terms,
            addends: [0, 1].map(|part| kept.get(part).map(|limb| (&limb[..], factor))),
            permutation: switch.permutation.as_deref(),
            accumulate,
            output: output.each_mut().map(|limb| &mut limb[..]),
        });
        Ok(())
    }
}

impl Context {
    fn find_switch<'a>(
        &self,
        keys: &'a EvalKeys,
        purpose: Purpose,
        level: usize,
    ) -> Result<Switch<'a>> {
        let key = keys.get(self, purpose, level)?;
        let permutation = purpose.galois(self.degree()).map(|galois| {
            self.count(Event::Rotation, 1);
            let make = || Permutation::new(self.kernel, &destinations(self.degree(), galois));
            self.shared.permutations.get(galois, make)
        });
        Ok(Switch { key, permutation })
    }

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
        let decomposed = Decomposed::new(self, source, level);
        let groups = self.map(self.groups(self.positions(level, true)), |group| {
            let limbs = group.clone().zip(decomposed.raise(group)).map(|(position, raised)| {
                let mut results = Vec::with_capacity(switches.len());
                for switch in &switches {
                    let mut result = None;
                    decomposed.apply(switch, position, &raised, &mut result)?;
                    results.extend(result);
                }
                Ok(results)
            });
            Vec::from_iter(limbs)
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

        let positions = self.positions(level, true);
        let mut sums = Vec::from_iter(
            self.groups(positions)
                .map(|group| (group.clone(), Vec::from_iter(group.map(|_| None)))),
        );
        for batch in sources.chunks(self.threads()) {
            let batch = self
                .map(batch, |(source, switches)| (Decomposed::new(self, source, level), switches));
            let done = self.map(&mut sums, |(group, sums)| {
                for (decomposed, switches) in &batch {
                    for ((position, raised), sum) in
                        group.clone().zip(decomposed.raise(group.clone())).zip(sums.iter_mut())
                    {
                        switches.iter().try_for_each(|switch| {
                            decomposed.apply(switch, position, &raised, sum)
                        })?;
                    }
                }
                Ok(())
            });
            done.into_iter().collect::<Result<()>>()?;
        }

        let limbs =
            self.map(sums.into_iter().flat_map(|group| group.1).enumerate(), |(position, sum)| {
                let mut sum = sum.unwrap_or_else(|| [self.zero_limb(), self.zero_limb()]);
                for (source, _) in terms.iter().filter(|term| term.1 == 0) {
                    let factor =
                        Input::Constant(self.lifting_factor(source, Form::Extended, position));
                    for (sum, part) in sum.iter_mut().zip(source.at(level, position)) {
                        self.affine_into(
                            self.modulus(level, position),
                            [Input::Limb(part), factor, Input::Output],
                            sum,
                        );
                    }
                }
                sum
            });
        Ok(Ciphertext::new(self, level, Form::Extended, limbs))
    }
}
