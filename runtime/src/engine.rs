//! The one executor: a program and its weights, run on any backend.

mod dataflow;
mod store;

use std::sync::Arc;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::extension::Compiled;
use slotwise_ir::schedule::{Op, Term, ValueId};
use slotwise_ir::weights::Weight;

pub(crate) use dataflow::HEADROOM;
use store::{Encoded, Store};

use crate::backend::{Backend, Encoder, Factor, Row, Target, Typed};
use crate::program::{Program, Step};
use crate::{Error, ErrorKind, Monitor, Result};

/// The most plaintexts that one operation encodes at once, where they are not resident.
pub(crate) const PLAINTEXTS_AT_ONCE: usize = 32;

/// Sees each step once it has run, with its results and its time. An error stops the request.
pub(crate) type Observer<'a, C> = dyn Fn(&Step, &[C], Duration) -> Result<()> + Sync + 'a;

/// What all requests to one circuit share.
pub(crate) struct Engine<E: Encoder> {
    pub program: Program,
    pub encoder: E,
    store: Store<E>,
}

/// Refuses a circuit that could not be run safely.
pub(crate) fn verify(compiled: &Compiled) -> Result<()> {
    slotwise_ir::verify::compiled(compiled).map_err(invalid)
}

fn invalid(why: String) -> Error {
    Error::new(ErrorKind::File, format!("the circuit is invalid: {why}"))
}

/// A product, with its weight's place in the store unless that is a scalar.
type Product = (Term, Option<u32>);

/// The operands that a step's instruction names, given the results of the step's rotations.
fn inputs<'a, C>(step: &Step, read: &[&'a C], rotated: &'a FxHashMap<ValueId, C>) -> Vec<&'a C> {
    let named = step.instruction.op.operands().into_iter().zip(read);
    named.map(|(id, &read)| rotated.get(&id).unwrap_or(read)).collect()
}

impl<E: Encoder> Engine<E> {
    /// Prepares a verified circuit. Its weights are encoded as they are used, until they are kept.
    pub fn new(circuit: &Circuit, program: Program, encoder: E) -> Result<Self> {
        let store = Store::new(circuit.weights.expander().map_err(invalid)?);
        Ok(Self { program, encoder, store })
    }

    /// Encodes the weights once, as many as fit `budget` bytes.
    pub fn keep_weights(&mut self, budget: u64, monitor: &dyn Monitor) -> Result<()> {
        self.store.fill(&self.encoder, &self.program, budget, monitor)
    }

    /// Runs one request, and gives the ciphertexts of its response.
    pub fn run<B: Backend<Plain = E::Plain, Series = E::Series>>(
        &self,
        backend: &B,
        observe: &Observer<B::Cipher>,
    ) -> Result<Vec<Arc<B::Cipher>>> {
        dataflow::run(&self.program, &|step, operands| {
            let start = Instant::now();
            let results = self.step(backend, step, operands)?;
            observe(step, &results, start.elapsed()).map(|()| results)
        })
    }

    fn target(&self, step: &Step, id: ValueId) -> Target {
        Target { id, value: self.program.value(id), digits: step.digits }
    }

    fn step<B: Backend<Plain = E::Plain, Series = E::Series>>(
        &self,
        backend: &B,
        step: &Step,
        operands: &[&B::Cipher],
    ) -> Result<Vec<B::Cipher>> {
        let to = self.target(step, step.instruction.result);
        let types = step.operands.iter().map(|&id| self.program.value(id));
        let typed: Vec<Typed<B::Cipher>> = operands.iter().copied().zip(types).collect();
        let result = match &step.instruction.op {
            Op::Rotate { steps, .. } => return backend.rotate(typed[0], steps, to),
            Op::Dots { rows, .. } => return self.dots(backend, step, operands, rows),
            Op::Bootstrap { log_slots, .. } => {
                let series = step
                    .series
                    .clone()
                    .map(|index| self.store.series(&self.encoder, &self.program, index));
                let series = series.collect::<Result<Vec<_>>>()?;
                return backend.bootstrap(
                    &typed,
                    &Vec::from_iter(series.iter().map(|it| &**it)),
                    *log_slots,
                    to,
                );
            }
            Op::Input { index } => backend.input(*index as usize, to),
            Op::RotateSum { terms } => {
                backend.rotate_sum(&typed, &Vec::from_iter(terms.iter().map(|term| term.1)), to)
            }
            Op::Mul { .. } => backend.mul(operands[0], operands[1], to),
            Op::Relinearize { .. } => backend.relinearize(operands[0], to),
            Op::Reduce { drop, .. } => backend.reduce(typed[0], *drop, to),
            Op::Add { .. } => backend.add(operands[0], operands[1], to),
            Op::AddPlain { weight, .. } => {
                let plain = step.plains.first().copied();
                let fresh = self.encode_missing(plain)?;
                backend.add_plain(
                    operands[0],
                    self.factor(*weight, plain, fresh.as_ref(), to.value.scale),
                    to,
                )
            }
        };
        result.map(|result| vec![result])
    }

    fn dots<B: Backend<Plain = E::Plain, Series = E::Series>>(
        &self,
        backend: &B,
        step: &Step,
        operands: &[&B::Cipher],
        rows: &[Vec<Term>],
    ) -> Result<Vec<B::Cipher>> {
        let mut plains = step.plains.iter().copied();
        let rows = rows.iter().zip(step.instruction.results()).map(|(row, id)| {
            let is_plain = |term: &Term| !matches!(term.weight, Weight::Scalar(_));
            let product = |term: &Term| (*term, is_plain(term).then(|| plains.next()).flatten());
            (row.iter().map(product).collect::<Vec<Product>>(), self.target(step, id))
        });
        if step.plains.iter().all(|&plain| self.store.resident(plain).is_some()) {
            let rows: Vec<_> = rows.map(|(row, to)| self.row(step, &row, &[], to)).collect();
            let to = self.target(step, step.instruction.result);
            let rotations = Vec::from_iter(operands.iter().copied().zip(step.turns.clone()));
            if !step.rotations.is_empty()
                && let Some(sums) = backend.rotate_dots(&rotations, &rows, to)
            {
                return sums;
            }
            let rotated = self.rotate(backend, step, operands)?;
            return backend.dots(&inputs(step, operands, &rotated), &rows, to);
        }
        let rotated = self.rotate(backend, step, operands)?;
        let inputs = &inputs(step, operands, &rotated);
        let sum_of = |products: &[Product], to| {
            let fresh = products.par_iter().map(|product| self.encode_missing(product.1));
            let fresh = fresh.collect::<Result<Vec<_>>>()?;
            backend
                .dots(inputs, &[self.row(step, products, &fresh, to)], to)
                .map(|mut sums| sums.remove(0))
        };
        rows.map(|(row, to)| {
            let mut pieces = row.chunks(PLAINTEXTS_AT_ONCE);
            let first = sum_of(pieces.next().unwrap_or_default(), to)?;
            pieces.try_fold(first, |sum, piece| backend.add(&sum, &sum_of(piece, to)?, to))
        })
        .collect()
    }

    /// The results of a step's own rotations.
    fn rotate<B: Backend>(
        &self,
        backend: &B,
        step: &Step,
        operands: &[&B::Cipher],
    ) -> Result<FxHashMap<ValueId, B::Cipher>> {
        let rotated = step.rotations.par_iter().filter_map(|rotation| {
            let Op::Rotate { source, steps } = &rotation.op else { return None };
            let cipher = operands[step.operands.iter().position(|id| id == source)?];
            let typed = (cipher, self.program.value(*source));
            let results = backend.rotate(typed, steps, self.target(step, rotation.result));
            Some(results.map(|results| Vec::from_iter(rotation.results().zip(results))))
        });
        Ok(rotated.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// The factors of `products`. `fresh` holds, at the same positions, those that are not resident.
    fn row<'a>(
        &'a self,
        step: &Step,
        products: &[Product],
        fresh: &'a [Option<Encoded<E::Plain>>],
        to: Target,
    ) -> Row<'a, E::Plain> {
        let factor = |(at, &(term, plain)): (usize, &Product)| {
            let scale =
                to.value.scale / self.program.value(step.operands[term.input as usize]).scale;
            (
                term.input as usize,
                self.factor(term.weight, plain, fresh.get(at).and_then(Option::as_ref), scale),
            )
        };
        products.iter().enumerate().map(factor).collect()
    }

    fn encode_missing(&self, plain: Option<u32>) -> Result<Option<Encoded<E::Plain>>> {
        let missing = plain.filter(|&plain| self.store.resident(plain).is_none());
        let Some(plain) = missing else { return Ok(None) };
        Ok(self.store.encode(&self.encoder, &[self.program.plains[plain as usize]])?.pop())
    }

    fn factor<'a>(
        &'a self,
        weight: Weight,
        plain: Option<u32>,
        fresh: Option<&'a Encoded<E::Plain>>,
        scale: f64,
    ) -> Factor<'a, E::Plain> {
        match (weight, fresh.or_else(|| self.store.resident(plain?))) {
            (Weight::Scalar(value), _) | (_, Some(&Encoded::Scalar(value))) => {
                Factor::Scalar { value, scale }
            }
            (_, Some(Encoded::Plain(plain))) => Factor::Plain(plain),
            (_, None) => unreachable!("a weight that is not resident has just been encoded"),
        }
    }
}
