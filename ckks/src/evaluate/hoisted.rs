//! Sums of products of plaintexts with the rotations of one ciphertext.
//!
//! Each limb of a rotation is used while it is in cache, so no rotation is ever held whole.

use std::sync::Arc;

use super::decomposed::{Decomposed, Raised, Switch};
use super::{LINEAR, transpose};
use crate::context::meter::Event;
use crate::kernel::{Weigh, WeighedRow};
use crate::key_plan::Purpose;
use crate::pool::Limb;
use crate::{Ciphertext, Context, EvalKeys, Form, Plaintext, Result};

/// The rotations of a limb that are held at once.
const BATCH: usize = 8;

/// The products of one sum: the index of a rotation, and an extended plaintext.
pub(crate) type Products<'a> = Vec<(usize, &'a Plaintext)>;

impl Context {
    /// One extended sum for each row, none of which is empty. A step of `None` is the source itself.
    pub(crate) fn rotate_dots(
        &self,
        keys: &EvalKeys,
        source: &Ciphertext,
        steps: &[Option<u32>],
        rows: &[Products],
        level: usize,
    ) -> Result<Vec<Ciphertext>> {
        source.check(self, level, LINEAR)?;
        rows.iter().flatten().try_for_each(|term| term.1.check(self, level, true))?;
        let find = |step: u32| self.find_switch(keys, Purpose::Rotate(step), level);
        let switches = steps.iter().map(|step| step.map(find).transpose());
        let switches: Vec<_> = switches.collect::<Result<_>>()?;
        let decomposed =
            switches.iter().flatten().next().map(|any| Decomposed::new(self, source, level, any));

        let at_position = |position: usize, raised: Option<Raised>| {
            let rotated = |switch: &Option<Switch>| match (switch, &raised) {
                (Some(switch), Some(raised)) => Ok(raised.switched(switch)?.map(Arc::new).to_vec()),
                _ => {
                    let mut parts = self.lifted(source, 2, Form::Extended, level, position);
                    parts.resize_with(2, || self.zero_limb().into());
                    Ok(parts)
                }
            };
            let mut sums = Vec::from_iter(rows.iter().map(|_| None));
            for (index, batch) in switches.chunks(BATCH).enumerate() {
                let inputs: Vec<_> = batch.iter().map(rotated).collect::<Result<_>>()?;
                self.add_products(&inputs, index * BATCH, rows, (level, position), &mut sums);
            }
            Ok(Vec::from_iter(sums.into_iter().flatten()))
        };
        let groups = self.map(self.groups(self.positions(level, true)), |group| {
            let mut raised = decomposed.iter().flat_map(|it| it.raise(group.clone()));
            Vec::from_iter(group.clone().map(|position| at_position(position, raised.next())))
        });
        let limbs: Vec<_> = groups.into_iter().flatten().collect::<Result<_>>()?;
        let sum = |limbs| Ciphertext::new(self, level, Form::Extended, limbs);
        Ok(transpose(limbs).into_iter().map(sum).collect())
    }

    /// Adds the products with `inputs`, the rotations from `first` on, to one limb of each sum.
    fn add_products(
        &self,
        inputs: &[Vec<Arc<Limb>>],
        first: usize,
        rows: &[Products],
        (level, position): (usize, usize),
        sums: &mut [Option<[Limb; 2]>],
    ) {
        let mut weighed = Vec::new();
        for (row, sum) in rows.iter().zip(sums) {
            let terms = row.iter().filter(|term| (first..first + inputs.len()).contains(&term.0));
            let terms = terms.map(|term| (term.0 - first, term.1.limb(self, level, position)));
            let terms = Vec::from_iter(terms);
            if !terms.is_empty() {
                self.count(Event::Multiplied, 2 * terms.len() * self.degree());
                self.count(Event::Streamed, terms.iter().map(|term| term.1.size()).sum());
                let accumulate = sum.is_some();
                let sum = sum.get_or_insert_with(|| [self.limb(), self.limb()]);
                let output = sum.each_mut().map(|limb| &mut limb[..]);
                weighed.push(WeighedRow { terms, accumulate, output });
            }
        }
        let inputs = &Vec::from_iter(inputs.iter().map(|parts| [&parts[0][..], &parts[1][..]]));
        self.kernel.run(Weigh {
            modulus: self.modulus(level, position),
            inputs,
            rows: &mut weighed,
        });
    }
}
