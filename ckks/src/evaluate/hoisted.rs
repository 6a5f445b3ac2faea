//! Sums of products of plaintexts with hoisted rotations, none of which is ever held whole.

use std::sync::Arc;

use super::decomposed::{Decomposed, Raised, Switch};
use super::{LINEAR, transpose};
use crate::context::meter::Event;
use crate::error::ensure;
use crate::kernel::{Rotation, Rotations, Weigh, WeighedRow};
use crate::key_plan::Purpose;
use crate::pool::Limb;
use crate::{Ciphertext, Context, EvalKeys, Form, Plaintext, Result};

/// The products of one sum: the index of a rotation, and an extended plaintext.
type Products<'a> = Vec<(usize, &'a Plaintext)>;

enum Input<'a> {
    Still(&'a Ciphertext),
    /// With the index of its source's decomposition.
    Rotated(usize, Switch<'a>),
}

struct Product<'a> {
    context: &'a Context,
    inputs: &'a [Input<'a>],
    rows: &'a [Products<'a>],
    level: usize,
}

impl Context {
    /// [`Context::dots`] of ciphertexts, each rotated left by its step if it has one. Inputs that
    /// refer to the same ciphertext share its decomposition. The sums are extended.
    #[doc(hidden)]
    pub fn rotate_dots(
        &self,
        keys: &EvalKeys,
        rotations: &[(&Ciphertext, Option<u32>)],
        rows: &[Products],
        level: usize,
    ) -> Result<Vec<Ciphertext>> {
        self.check_level(level)?;
        for row in rows {
            let is_whole = !row.is_empty() && row.iter().all(|term| term.0 < rotations.len());
            ensure!(is_whole, Operand, "a sum of products is empty, or lacks an input");
            row.iter().try_for_each(|term| term.1.check(self, level, true))?;
        }
        let (mut sources, mut inputs) = (Vec::<(&Ciphertext, usize)>::new(), Vec::new());
        for &(source, step) in rotations {
            source.check(self, level, LINEAR)?;
            let Some(step) = step else {
                inputs.push(Input::Still(source));
                continue;
            };
            let known = sources.iter().position(|known| std::ptr::eq(known.0, source));
            let index = known.unwrap_or_else(|| {
                sources.push((source, inputs.len()));
                sources.len() - 1
            });
            inputs
                .push(Input::Rotated(index, self.find_switch(keys, Purpose::Rotate(step), level)?));
        }
        self.count(Event::MulPlain, rows.iter().map(Vec::len).sum());
        let decomposed = self.map(sources, |(source, first)| match &inputs[first] {
            Input::Rotated(_, switch) => (Decomposed::new(self, source, level, switch), switch),
            Input::Still(_) => unreachable!("a source is listed with its first rotation"),
        });

        let product = Product { context: self, inputs: &inputs, rows, level };
        let groups = self.map(self.groups(self.positions(level, true)), |group| {
            let mut raised = self.map(&decomposed, |(source, first)| {
                source.raise(group.clone(), &source.upcoming(group.start, first, None)).into_iter()
            });
            let at = |position| {
                let raised = raised.iter_mut().flat_map(Iterator::next);
                product.at(position, &Vec::from_iter(raised.map(Raised::extended)))
            };
            Vec::from_iter(group.map(at))
        });
        let limbs: Vec<_> = groups.into_iter().flatten().collect::<Result<_>>()?;
        let sum = |limbs| Ciphertext::new(self, level, Form::Extended, limbs);
        Ok(transpose(limbs).into_iter().map(sum).collect())
    }
}

impl Product<'_> {
    /// One limb of each sum, given that of each decomposition.
    fn at(&self, position: usize, raised: &[Raised]) -> Result<Vec<[Limb; 2]>> {
        let Self { context, level, .. } = *self;
        let (mut keys, mut still) = (Vec::new(), Vec::new());
        for input in self.inputs {
            match input {
                Input::Rotated(source, switch) => keys.push(raised[*source].key(switch)?),
                Input::Still(source) => {
                    let mut parts = context.lifted(source, 2, Form::Extended, level, position);
                    if parts.is_empty() {
                        parts.resize(2, Arc::new(context.zero_limb()));
                    }
                    still.push(parts);
                }
            }
        }
        let (mut keys, mut still) = (keys.iter(), still.iter());
        let rotations = Vec::from_iter(self.inputs.iter().filter_map(|input| match input {
            Input::Rotated(source, switch) => Some(raised[*source].rotation(switch, keys.next()?)),
            Input::Still(_) => still.next().map(|parts| Rotation::Still([&parts[0], &parts[1]])),
        }));
        let mut sums = Vec::from_iter(self.rows.iter().map(|_| [context.limb(), context.limb()]));
        self.weigh(position, &rotations, &mut sums);
        Ok(sums)
    }

    /// Each thread takes a few shares of the limb, since a ring may have fewer limbs than there are threads.
    fn weigh(&self, position: usize, rotations: &[Rotation], sums: &mut [[Limb; 2]]) {
        let Self { context, level, .. } = *self;
        let (modulus, length) = (context.modulus(level, position), context.degree());
        let stretch = Rotations::stretch_for(rotations.len(), length);
        let shares = if context.threads() > 1 { 4 * context.threads() } else { 1 };
        let share = (length / 2 / shares.next_power_of_two()).max(stretch);
        let rows = self.rows.iter().zip(sums).map(|(row, sum)| {
            let terms = row.iter().map(|term| (term.0, term.1.limb(context, level, position)));
            let terms = Vec::from_iter(terms);
            context.count(Event::Multiplied, 2 * terms.len() * length);
            context.count(Event::Streamed, terms.iter().map(|term| term.1.size()).sum());
            let [first, second] = sum.each_mut().map(|limb| {
                let (front, back) = limb.split_at_mut(length / 2);
                front.chunks_mut(share).zip(back.rchunks_mut(share)).map(<[_; 2]>::from)
            });
            let row = |parts: (_, _)| WeighedRow {
                terms: terms.clone(),
                accumulate: false,
                output: parts.into(),
            };
            first.zip(second).map(row).collect()
        });
        context.map(transpose(rows).into_iter().enumerate(), |(index, mut rows)| {
            // The pool keeps buffers by size, so there should be few sizes.
            let size = Rotations::scratch_length(rotations.len(), stretch).next_power_of_two();
            let scratch = &mut context.shared.pool.take(size)[..];
            let inputs =
                &mut Rotations::new(context.kernel, modulus, rotations, [length, stretch], scratch);
            let front = index * share..(index + 1) * share;
            context.kernel.run(Weigh { modulus, length, front, inputs, rows: &mut rows });
        });
    }
}
