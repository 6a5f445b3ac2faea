//! Hybrid key switching: rotations and relinearisation.
//!
//! The digits are raised to a few primes at a time and used at once, while they are in cache.
//! Results stay extended, so that a sum of many is divided by P once.

use std::ops::Range;
use std::sync::Arc;

use super::{LINEAR, transpose};
use crate::convert::Lifted;
use crate::error::ensure;
use crate::kernel::{Base, Dot, Input, PackedLimb, Permutation};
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

    /// The limbs at each position of a group.
    fn raise(&self, group: Range<usize>) -> Vec<Raised<'_>> {
        let digits = transpose(self.digits.iter().map(|(own, lifted)| {
            let foreign = group.clone().filter(|position| !own.contains(position));
            let targets =
                foreign.map(|position| (self.context.modulus(self.level, position), None));
            let mut raised = lifted.spread(self.context, &Vec::from_iter(targets)).into_iter();
            let limb = |position| match own.contains(&position) {
                true => Some(Arc::clone(&self.whole[position])),
                false => raised.next().map(Arc::new),
            };
            group.clone().filter_map(limb).collect()
        }));
        let raised = |(position, digits)| {
            let others = self.source.form().parts() - 1;
            let kept =
                self.context.lifted(self.source, others, Form::Extended, self.level, position);
            Raised { decomposed: self, position, digits, kept }
        };
        group.zip(digits).map(raised).collect()
    }
}

/// A decomposed ciphertext at one position.
struct Raised<'a> {
    decomposed: &'a Decomposed<'a>,
    position: usize,
    digits: Vec<Arc<Limb>>,
    /// The parts that no key multiplies, extended. None where they are zero.
    kept: Vec<Arc<Limb>>,
}

impl Raised<'_> {
    /// Writes this limb of the switched ciphertext, plus `base`.
    fn apply(&self, switch: &Switch, base: Base, output: &mut [Limb; 2]) -> Result<()> {
        let Decomposed { context, level, digits, .. } = self.decomposed;
        let (modulus, degree) = (context.modulus(*level, self.position), context.degree());
        let key = switch.key.limb(context, modulus)?;
        let indices = digits
            .iter()
            .filter_map(|(own, _)| switch.key.plan.digit_of(context.primes[own.start].value));
        let halves = |index: usize| {
            key[index].each_ref().map(|half| PackedLimb::new(modulus, half, degree, degree, false))
        };
        let terms = Vec::from_iter(
            self.digits.iter().zip(indices).map(|(digit, index)| (&digit[..], halves(index))),
        );
        context.count(Event::Multiplied, 2 * terms.len() * degree);
        context.count(Event::Streamed, 2 * terms.len() * terms[0].1[0].size());
        context.kernel.run(Dot {
            modulus,
            terms: &terms,
            addends: [0, 1].map(|part| self.kept.get(part).map(|limb| &limb[..])),
            permutation: switch.permutation.as_deref(),
            base,
            output: output.each_mut().map(|limb| &mut limb[..]),
        });
        Ok(())
    }

    /// This limb of the switched ciphertext.
    fn switched(&self, switch: &Switch) -> Result<[Limb; 2]> {
        let mut output = [(); 2].map(|()| self.decomposed.context.limb());
        self.apply(switch, Base::Zero, &mut output).map(|()| output)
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
            let limbs = decomposed.raise(group).into_iter().map(|raised| {
                switches.iter().map(|switch| raised.switched(switch)).collect::<Result<Vec<_>>>()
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
            let batch = self
                .map(batch, |(source, switches)| (Decomposed::new(self, source, level), switches));
            let done = self.map(&mut sums, |(group, sums)| {
                for (decomposed, switches) in &batch {
                    for (raised, sum) in decomposed.raise(group.clone()).into_iter().zip(&mut *sums)
                    {
                        switches.iter().try_for_each(|switch| add(&raised, switch, sum))?;
                    }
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
