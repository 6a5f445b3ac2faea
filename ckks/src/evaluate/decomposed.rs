//! The digits of a key switch.
//!
//! They are raised to a few primes at a time and used at once, while they are in cache.

use std::ops::Range;
use std::sync::Arc;

use super::transpose;
use crate::context::convert::Lifted;
use crate::context::meter::Event;
use crate::digits::Digit;
use crate::kernel::{Base, Dot, Modulus, Permutation, Rotation, Term, Upcoming};
use crate::key_plan::{Purpose, destinations};
use crate::keys::{Halves, Key, Members};
use crate::pool::Limb;
use crate::{Ciphertext, Context, EvalKeys, Form, Result};

/// A key, and the permutation that follows it.
pub(super) struct Switch<'a> {
    key: &'a Key,
    permutation: Option<Arc<Permutation>>,
}

/// A ciphertext whose last part is split into digits.
pub(super) struct Decomposed<'a> {
    context: &'a Context,
    source: &'a Ciphertext,
    level: usize,
    /// The last part, at the positions of the digits.
    whole: Vec<Arc<Limb>>,
    /// The special primes that the key has and the chain lacks. The key serves if the source is
    /// divided by them.
    spare: &'a [u64],
    /// The positions of each, and its way to the others, if there are any.
    digits: Vec<(Vec<usize>, Option<Lifted>)>,
    /// For each, the digits of a key that it is made of.
    members: Vec<Members>,
}

impl<'a> Decomposed<'a> {
    /// For keys like that of `switch`.
    pub fn new(
        context: &'a Context,
        source: &'a Ciphertext,
        level: usize,
        switch: &Switch<'a>,
    ) -> Self {
        let (plan, last) = (&switch.key.plan, source.form().parts() - 1);
        if plan.factor.is_some() {
            let positions = 0..context.positions(level, true);
            let whole =
                positions.clone().map(|position| Arc::clone(&source.at(level, position)[last]));
            return Self {
                context,
                source,
                level,
                whole: whole.collect(),
                spare: &[],
                digits: vec![(positions.collect(), None)],
                members: vec![vec![0]],
            };
        }
        let whole = context.reduce_part(source, last, 0, level);
        let spare = &plan.special[context.special.len()..];
        let merged = context.spec().merged_digits(level, context.most_digits);
        let members = switch.key.members(context, level);
        let digits = context.map(merged, |Digit { positions, .. }| {
            let limbs = positions.iter().map(|&at| (&*context.primes[at], &whole[at][..]));
            let times = |modulus: &Modulus| reciprocal(modulus, spare);
            let lifted = context.lift(&Vec::from_iter(limbs), times, &Upcoming::default());
            (positions, Some(lifted))
        });
        Self { context, source, level, whole, spare, digits, members }
    }

    /// What the product with this key reads at a position beside the digits, if it adds `base`.
    pub fn upcoming(
        &self,
        position: usize,
        switch: &Switch,
        base: Option<&Ciphertext>,
    ) -> Upcoming {
        let Self { context, source, level, ref members, .. } = *self;
        let kept = source.at(level, position).iter().take(source.form().parts() - 1);
        let limbs = base.into_iter().flat_map(|base| base.at(level, position)).chain(kept);
        let limbs = Upcoming::default().and(context.degree(), limbs.map(|limb| &limb[..]));
        limbs.and(context.degree(), switch.key.at_hand(context.modulus(level, position), members))
    }

    /// The limbs at each position of a group.
    pub fn raise(&self, group: Range<usize>, upcoming: &Upcoming) -> Vec<Raised<'_>> {
        let digits = transpose(self.digits.iter().map(|(own, lifted)| {
            let foreign = group.clone().filter(|position| !own.contains(position));
            let targets =
                foreign.map(|position| (self.context.modulus(self.level, position), None));
            let targets = Vec::from_iter(targets);
            let mut raised =
                lifted.iter().flat_map(|it| it.spread(self.context, &targets, upcoming));
            let limb = |position| match own.contains(&position) {
                true => Some(self.own_limb(position)),
                false => raised.next().map(Arc::new),
            };
            group.clone().filter_map(limb).collect()
        }));
        let raised = |(position, digits)| {
            let parts = self.source.at(self.level, position);
            let kept = parts[..parts.len().saturating_sub(1)].to_vec();
            let factor = self.context.lifting_factor(self.source, Form::Extended, position);
            Raised { decomposed: self, position, digits, kept, factor }
        };
        group.zip(digits).map(raised).collect()
    }

    /// A digit at one of its own positions.
    fn own_limb(&self, position: usize) -> Arc<Limb> {
        let (limb, modulus) = (&self.whole[position], self.context.modulus(self.level, position));
        self.context.scaled(modulus, limb, modulus.centre(reciprocal(modulus, self.spare)))
    }
}

fn reciprocal(modulus: &Modulus, primes: &[u64]) -> u64 {
    if primes.is_empty() { 1 } else { modulus.invert(modulus.product(primes.iter().copied())) }
}

/// A decomposed ciphertext at one position.
pub(super) struct Raised<'a> {
    decomposed: &'a Decomposed<'a>,
    pub position: usize,
    digits: Vec<Arc<Limb>>,
    /// The parts that no key multiplies. None where they are zero.
    kept: Vec<Arc<Limb>>,
    /// What extends them.
    factor: f64,
}

impl Raised<'_> {
    /// Extends the kept parts now, which saves doing so in the product with each key.
    pub fn extended(mut self) -> Self {
        let Decomposed { context, level, .. } = self.decomposed;
        for part in &mut self.kept {
            *part = context.scaled(context.modulus(*level, self.position), part, self.factor);
        }
        Self { factor: 1.0, ..self }
    }

    /// The limb of a key at this position, for each digit.
    pub fn key(&self, switch: &Switch) -> Result<Vec<Halves>> {
        let Decomposed { context, level, members, .. } = self.decomposed;
        switch.key.limb(context, context.modulus(*level, self.position), members)
    }

    /// Each digit with its part of that limb. They are counted as multiplied.
    fn terms<'t>(&'t self, key: &'t [Halves]) -> Vec<Term<'t>> {
        let context = self.decomposed.context;
        let terms = self.digits.iter().zip(key).map(|(digit, halves)| (&digit[..], &halves[..]));
        let terms = Vec::from_iter(terms);
        context.count(Event::Multiplied, 2 * terms.len() * context.degree());
        context.count(Event::Streamed, terms.iter().map(|term| term.1.len()).sum());
        terms
    }

    /// This limb of a rotation, to be computed as it is used.
    pub fn rotation<'t>(&'t self, switch: &'t Switch, key: &'t [Halves]) -> Rotation<'t> {
        assert!(self.factor == 1.0, "hoisted rotations share their extended part");
        Rotation::Switched {
            terms: self.terms(key),
            addend: self.kept.first().map(|limb| &limb[..]),
            permutation: switch.permutation.as_deref().expect("a rotation permutes"),
        }
    }

    /// Writes this limb of the switched ciphertext, plus `base`.
    pub fn apply(&self, switch: &Switch, base: Base, output: &mut [Limb; 2]) -> Result<()> {
        let Decomposed { context, level, .. } = self.decomposed;
        let (modulus, key) = (context.modulus(*level, self.position), self.key(switch)?);
        let terms = self.terms(&key);
        context.kernel.run(Dot {
            modulus,
            terms: &terms,
            addends: [0, 1].map(|part| self.kept.get(part).map(|limb| &limb[..])),
            factor: self.factor,
            permutation: switch.permutation.as_deref(),
            base,
            output: output.each_mut().map(|limb| &mut limb[..]),
        });
        Ok(())
    }

    /// This limb of the switched ciphertext.
    pub fn switched(&self, switch: &Switch) -> Result<[Limb; 2]> {
        let mut output = [(); 2].map(|()| self.decomposed.context.limb());
        self.apply(switch, Base::Zero, &mut output).map(|()| output)
    }
}

impl Context {
    pub(super) fn find_switch<'a>(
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
}
