//! Sums of products with plaintexts and scalars.

use std::sync::Arc;

use super::{ANY_FORM, transpose};
use crate::context::meter::Event;
use crate::error::ensure;
use crate::kernel::{Combine, Row, Weigh, WeighedRow, halves};
use crate::pool::Limb;
use crate::{Ciphertext, Context, Form, Plaintext, Result};

/// The most plaintexts that take turns. The caches must follow each as a stream of its own.
const MOST_STREAMS: usize = 320;

/// What a ciphertext is multiplied by.
#[derive(Clone, Copy, Debug)]
pub enum Factor<'a> {
    /// A number times its scale. It is rounded to an integer.
    Scalar(f64),
    /// Encoded values.
    Plain(&'a Plaintext),
}

/// Some rows of a product, at one prime.
struct Task<'a> {
    context: &'a Context,
    inputs: &'a [&'a Ciphertext],
    rows: &'a [Vec<(usize, Factor<'a>)>],
    form: Form,
    level: usize,
    position: usize,
}

impl<'a> Task<'a> {
    /// The parts of each row's sum.
    fn run(&self) -> Vec<Vec<Limb>> {
        let mut sums = Vec::from_iter(
            self.rows.iter().map(|_| Vec::from_iter((0..self.form.parts()).map(|_| None))),
        );
        for part in 0..self.form.parts() {
            self.add_scalar_terms(part, &mut sums);
        }
        let inputs = self.lifted_inputs();
        self.add_plain_terms::<2>(&inputs, 0, &mut sums);
        if self.form == Form::Quadratic {
            self.add_plain_terms::<1>(&inputs, 2, &mut sums);
        }
        let or_zero = |sum: Option<Limb>| sum.unwrap_or_else(|| self.context.zero_limb());
        sums.into_iter().map(|parts| parts.into_iter().map(or_zero).collect()).collect()
    }

    fn add_scalar_terms(&self, part: usize, sums: &mut [Vec<Option<Limb>>]) {
        let (context, modulus) = (self.context, self.context.modulus(self.level, self.position));
        let (mut inputs, mut indices) = (Vec::new(), vec![None; self.inputs.len()]);
        let mut term = |&(input, factor): &(usize, Factor)| {
            let Factor::Scalar(scalar) = factor else { return None };
            let limb = self.inputs[input].at(self.level, self.position).get(part)?;
            let index = *indices[input].get_or_insert_with(|| {
                inputs.push(&limb[..]);
                inputs.len() - 1
            });
            let weight = modulus.residue(scalar.round());
            Some(match context.lifting_factor(self.inputs[input], self.form, self.position) {
                1.0 => (index, weight),
                lift => (
                    index,
                    modulus.centre(modulus.mul(modulus.canonical(weight), modulus.canonical(lift))),
                ),
            })
        };
        let terms = Vec::from_iter(
            self.rows.iter().map(|row| Vec::from_iter(row.iter().filter_map(&mut term))),
        );
        let rows = terms.iter().zip(sums).filter(|(terms, _)| !terms.is_empty());
        let rows = &mut Vec::from_iter(rows.map(|(terms, sum)| Row {
            modulus,
            terms,
            output: sum[part].insert(context.limb()),
        }));
        context.combine(Combine {
            inputs: &inputs,
            bound: modulus.bound(),
            last_bound: None,
            rows,
        });
    }

    /// The parts, in the sum's form, of each input that meets a plaintext.
    fn lifted_inputs(&self) -> Vec<Vec<Arc<Limb>>> {
        let Self { context, form, level, position, .. } = *self;
        let mut lifted = vec![Vec::new(); self.inputs.len()];
        for &(input, factor) in self.rows.iter().flatten() {
            if matches!(factor, Factor::Plain(_)) && lifted[input].is_empty() {
                lifted[input] =
                    context.lifted(self.inputs[input], form.parts(), form, level, position);
            }
        }
        lifted
    }

    /// Adds to the `PARTS` parts from `first` on.
    fn add_plain_terms<const PARTS: usize>(
        &self,
        inputs: &[Vec<Arc<Limb>>],
        first: usize,
        sums: &mut [Vec<Option<Limb>>],
    ) {
        let (context, modulus) = (self.context, self.context.modulus(self.level, self.position));
        let group = (MOST_STREAMS / self.rows.iter().map(Vec::len).fold(1, usize::max)).max(1);
        let group = self.rows.len().div_ceil(self.rows.len().div_ceil(group));
        for (rows, sums) in self.rows.chunks(group).zip(sums.chunks_mut(group)) {
            let (mut used, mut indices) = (Vec::new(), vec![None; inputs.len()]);
            let mut term = |&(input, factor): &(usize, Factor<'a>)| {
                let Factor::Plain(plaintext) = factor else { return None };
                let parts: &[_; PARTS] = inputs[input].get(first..)?.first_chunk()?;
                let index = *indices[input].get_or_insert_with(|| {
                    used.push(parts.each_ref().map(|limb| &limb[..]));
                    used.len() - 1
                });
                Some((index, plaintext.limb(context, self.level, self.position)))
            };
            let mut weighed = Vec::new();
            for (row, sum) in rows.iter().zip(sums) {
                let terms = Vec::from_iter(row.iter().filter_map(&mut term));
                let sum = sum[first..].first_chunk_mut::<PARTS>().filter(|_| !terms.is_empty());
                let Some(sum) = sum else { continue };
                context.count(Event::Multiplied, PARTS * terms.len() * context.degree());
                context.count(Event::Streamed, terms.iter().map(|term| term.1.size()).sum());
                let accumulate = sum[0].is_some();
                let output =
                    sum.each_mut().map(|sum| halves(sum.get_or_insert_with(|| context.limb())));
                weighed.push(WeighedRow { terms, accumulate, output });
            }
            if !weighed.is_empty() {
                let (length, inputs, rows) = (context.degree(), &mut used, &mut weighed[..]);
                context.kernel.run(Weigh { modulus, length, front: 0..length / 2, inputs, rows });
            }
        }
    }
}

impl Context {
    /// One sum of products for each row, whose terms index `inputs`. An empty row gives zero.
    ///
    /// The results have the form of the sum of the inputs. Where that is extended, the plaintexts
    /// of extended inputs must be extended too.
    pub fn dots(
        &self,
        inputs: &[&Ciphertext],
        rows: &[Vec<(usize, Factor)>],
        level: usize,
    ) -> Result<Vec<Ciphertext>> {
        self.check_level(level)?;
        let mut form = Form::Normal;
        for input in inputs {
            input.check(self, level, ANY_FORM)?;
            form = form.join(input.form())?;
        }
        for &(input, factor) in rows.iter().flatten() {
            ensure!(
                input < inputs.len(),
                Operand,
                "a product takes input {input} of {}",
                inputs.len()
            );
            match factor {
                Factor::Plain(plaintext) => {
                    plaintext.check(self, level, inputs[input].form() == Form::Extended)?
                }
                Factor::Scalar(scalar) => {
                    ensure!(
                        scalar.is_finite(),
                        Operand,
                        "cannot multiply a ciphertext by {scalar}"
                    );
                }
            }
        }
        self.count(Event::MulPlain, rows.iter().map(Vec::len).sum());

        // Rows are split only as far as it takes to share the limbs evenly among the threads.
        let positions = self.positions(level, form == Form::Extended);
        let threads = self.threads();
        let splits = (1..threads).find(|splits| {
            (splits * positions).is_multiple_of(threads) || splits * positions >= 8 * threads
        });
        let chunks = rows.chunks(rows.len().div_ceil(splits.unwrap_or(threads)).max(1));
        let tasks = chunks.flat_map(|rows| {
            (0..positions).map(move |position| Task {
                context: self,
                inputs,
                rows,
                form,
                level,
                position,
            })
        });
        let mut limbs = self.map(tasks, |task| task.run()).into_iter();
        let mut results = Vec::with_capacity(rows.len());
        while limbs.len() > 0 {
            let sums = transpose(limbs.by_ref().take(positions));
            results.extend(sums.into_iter().map(|limbs| Ciphertext::new(self, level, form, limbs)));
        }
        Ok(results)
    }
}
