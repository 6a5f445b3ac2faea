//! Lowers each step to instructions.
//!
//! A result that only a sum reads is left unrelinearised, unrescaled or undivided for as long as the
//! sum can take it so, since one such operation after the sum then does for all its terms.

use std::collections::BTreeMap;
use std::ops::Range;

use slotwise_ckks::BootstrapShape;
use slotwise_ir::extension::{Operations, Shortcuts};
use slotwise_ir::graph::{Field, FourierSeries};
use slotwise_ir::schedule::{Form, Op, Schedule, Stage, Value, ValueId};
use slotwise_ir::weights::{Constant, Weight, Weights};

use super::builder::{Builder, Row};
use super::linear;
use crate::parameters::{Parameters, Placement};
use crate::program::{Factor, Product, Program, StepId, StepOp, SumRows, Term};
use crate::rotations::KeySet;

pub struct Emitted {
    pub schedule: Schedule,
    pub weights: Weights,
    pub operations: Operations,
    pub shortcuts: Shortcuts,
    /// The transforms of each stage.
    pub transforms: Vec<Range<u32>>,
    /// The steps that the client encrypts, in the order of the request.
    pub inputs: Vec<StepId>,
    /// Each step that is an output, once, with its first ciphertext in the response.
    pub responses: BTreeMap<StepId, u32>,
}

/// What a step's only reader still does for it.
#[derive(Clone, Copy, PartialEq)]
enum Reader {
    /// Nothing.
    Any,
    /// Divides by the special primes.
    Rotation,
    /// Everything.
    Addition,
}

struct Emitter<'a> {
    program: &'a Program,
    builder: Builder,
    weights: Weights,
    operations: Operations,
    /// For each step so far, its ciphertexts and the primes that they have yet to drop.
    results: Vec<(Vec<ValueId>, u32)>,
    requests: u32,
}

pub fn emit(program: &Program, parameters: &Parameters, keys: Option<KeySet>) -> Emitted {
    let builder = Builder {
        primes: parameters.spec.primes.clone(),
        keys,
        digits: None,
        shortcuts: Shortcuts::default(),
        values: Vec::new(),
        instructions: Vec::new(),
    };
    let mut emitter = Emitter {
        program,
        builder,
        weights: Weights::default(),
        operations: Operations::default(),
        results: Vec::new(),
        requests: 0,
    };
    let consumers = program.consumers();
    let (mut stages, mut transforms) = (Vec::new(), Vec::new());
    for layer in &program.layers {
        let first = emitter.weights.transforms.len() as u32;
        let is_refresh = |id: &StepId| program.steps[*id].op.is_bootstrap();
        for id in layer.steps.clone().take_while(|id| !is_refresh(id)) {
            let reader = match consumers[id][..] {
                [only] if !program.outputs.contains(&id) => match &program.steps[only].op {
                    StepOp::Sum { rows, .. } if rotates(rows) => Reader::Rotation,
                    StepOp::Sum { .. } => Reader::Addition,
                    StepOp::Linear { terms, .. } if terms.iter().all(takes_extended) => {
                        Reader::Rotation
                    }
                    _ => Reader::Any,
                },
                _ => Reader::Any,
            };
            emitter.step(id, parameters, reader);
        }
        if let Some(shape) = parameters.shapes.get(&stages.len()) {
            emitter.refresh(layer.steps.clone().filter(is_refresh), *shape, parameters);
        }
        transforms.push(first..emitter.weights.transforms.len() as u32);
        stages.push(Stage {
            name: layer.report.name.clone(),
            instructions: std::mem::take(&mut emitter.builder.instructions),
            results: emitter.results[layer.steps.end - 1].0.clone(),
        });
    }
    let (mut outputs, mut responses) = (Vec::new(), BTreeMap::new());
    for &output in &program.outputs {
        responses.entry(output).or_insert_with(|| {
            let first = outputs.len() as u32;
            outputs.extend(&emitter.results[output].0);
            first
        });
    }
    let inputs = (0..program.steps.len())
        .filter(|&id| matches!(program.steps[id].op, StepOp::Input { .. }))
        .collect();
    let schedule = Schedule { values: emitter.builder.values, stages, outputs };
    Emitted {
        schedule,
        weights: emitter.weights,
        operations: emitter.operations,
        shortcuts: emitter.builder.shortcuts,
        transforms,
        inputs,
        responses,
    }
}

fn rotates(rows: &SumRows) -> bool {
    rows.iter().flatten().any(|term| term.1 != 0)
}

/// Whether a term is best given its source undivided: its products are over the special primes anyway,
/// or so few that one division does for its source and its result.
fn takes_extended(Term { split, rotations, transform, .. }: &Term) -> bool {
    let parts = transform.input.parts();
    (split.double_hoisted && rotations.rotated_inputs == parts)
        || (rotations.keys.is_empty() && rotations.diagonals <= parts)
}

impl Emitter<'_> {
    fn step(&mut self, id: StepId, parameters: &Parameters, reader: Reader) {
        let (placement, digits) = (parameters.placements[id], parameters.digits[id]);
        let (step, Placement { level, scale, .. }) = (&self.program.steps[id], placement);
        let drop = match step.op {
            StepOp::Sum { source, .. } => self.results[source].1,
            _ => placement.drop,
        };
        // A sum without rotations may relinearise in the place of the product that it adds up.
        self.builder.digits = match &step.op {
            StepOp::Sum { rows, .. } if rotates(rows) => digits.settled,
            _ => parameters.digits[self.program.owner(id)].early,
        };
        let finish = |builder: &mut Builder, value: ValueId| match reader {
            Reader::Addition => value,
            Reader::Rotation if drop == 0 => builder.relinearize(value),
            _ => builder.settle(value, drop),
        };
        let parts = 0..step.layout.parts();
        let values = match &step.op {
            StepOp::Input { .. } => {
                let indices = self.requests..self.requests + parts.len() as u32;
                self.requests = indices.end;
                indices
                    .map(|index| {
                        self.builder
                            .push(Op::Input { index }, Value { level, scale, form: Form::Normal })
                    })
                    .collect()
            }
            StepOp::Linear { terms, .. } => {
                let terms: Vec<_> =
                    terms.iter().map(|term| (term, &self.results[term.source].0[..])).collect();
                linear::emit(
                    &mut self.builder,
                    &mut self.weights,
                    &terms,
                    (placement, digits),
                    finish,
                )
            }
            StepOp::Sum { source, rows } => self.sum(*source, rows, level + drop, finish),
            StepOp::Slotwise { products, terms } => {
                let terms: Vec<_> = terms
                    .iter()
                    .map(|(source, factor)| (*source, self.weights_of(factor, id)))
                    .collect();
                let part = |part| {
                    let sum = self.slotwise(products, &terms, part, placement);
                    finish(&mut self.builder, sum)
                };
                parts.map(part).collect()
            }
            StepOp::Add { linear, carried } => {
                let pairs = self.results[*carried].0.iter().zip(&self.results[*linear].0);
                pairs.map(|(&carried, &linear)| self.builder.add(carried, linear, level)).collect()
            }
            StepOp::Bias { source, factor } => {
                let weights = self.weights_of(factor, id);
                let add = |(&source, weight)| {
                    let result = Value { level, ..self.builder.value(source) };
                    self.builder.push(Op::AddPlain { source, weight }, result)
                };
                self.results[*source].0.iter().zip(weights).map(add).collect()
            }
            StepOp::Bootstrap { .. } | StepOp::Fourier { .. } => {
                unreachable!("a layer's bootstraps are emitted together")
            }
        };
        self.results.push((values, if reader == Reader::Addition { drop } else { 0 }));
    }

    /// Bootstraps the ciphertexts of these steps, two at a time.
    fn refresh(
        &mut self,
        steps: impl Iterator<Item = StepId> + Clone,
        shape: BootstrapShape,
        parameters: &Parameters,
    ) {
        let of_step = |id: StepId| {
            let result = Value {
                level: shape.level,
                scale: parameters.placements[id].scale,
                form: Form::Normal,
            };
            let sources = self.program.steps[id]
                .op
                .operands()
                .into_iter()
                .flat_map(|source| &self.results[source].0);
            sources.map(move |&source| (source, result))
        };
        let (sources, types): (Vec<ValueId>, Vec<Value>) = steps.clone().flat_map(of_step).unzip();
        let mut refreshed = Vec::new();
        for (sources, types) in sources.chunks(2).zip(types.chunks(2)) {
            let op = Op::Bootstrap { sources: sources.to_vec(), log_slots: shape.log_slots };
            refreshed.extend(self.builder.push_all(op, types.iter().copied()));
        }
        for id in steps {
            let results = Vec::from_iter(refreshed.drain(..self.program.steps[id].layout.parts()));
            if let StepOp::Fourier { series, .. } = &self.program.steps[id].op {
                let constants = self.coefficients(series, id);
                for (&result, part) in results.iter().zip(0..) {
                    self.operations.set_series(result, constants.clone(), part);
                }
            }
            self.results.push((results, 0));
        }
    }

    /// The constants a_0, a_1, b_1, a_2, b_2 and so on.
    fn coefficients(
        &mut self,
        FourierSeries { cosines, sines }: &FourierSeries,
        id: StepId,
    ) -> Vec<u32> {
        let pairs = cosines[1..].iter().zip(sines).flat_map(<[&Field; 2]>::from);
        cosines[..1].iter().chain(pairs).map(|field| self.constant(field, id)).collect()
    }

    /// Stores a constant in the layout of a step, and gives its number.
    fn constant(&mut self, field: &Field, id: StepId) -> u32 {
        let (layout, field) = (self.program.steps[id].layout.clone(), field.clone());
        self.weights.constants.push(Constant { layout, field });
        self.weights.constants.len() as u32 - 1
    }

    /// A factor's weight for each ciphertext of a step.
    fn weights_of(&mut self, factor: &Factor, id: StepId) -> Vec<Weight> {
        let layout = &self.program.steps[id].layout;
        match factor {
            Factor::Scalar(value) => vec![Weight::Scalar(*value); layout.parts()],
            Factor::Field(field) if layout.width == 1 => {
                let (elements, mut weights) =
                    (field.to_elements(), vec![Weight::Scalar(0.0); layout.parts()]);
                layout
                    .for_each(|part, _, element| weights[part] = Weight::Scalar(elements[element]));
                weights
            }
            Factor::Field(field) => {
                let constant = self.constant(field, id);
                (0..layout.parts() as u32).map(|part| Weight::Constant { constant, part }).collect()
            }
        }
    }

    fn sum(
        &mut self,
        source: StepId,
        rows: &SumRows,
        level: u32,
        finish: impl Fn(&mut Builder, ValueId) -> ValueId,
    ) -> Vec<ValueId> {
        let (builder, sources) = (&mut self.builder, &self.results[source].0);
        let mut uses: BTreeMap<u32, Vec<(usize, u32)>> = BTreeMap::new();
        for (index, row) in rows.iter().enumerate() {
            row.iter()
                .filter(|term| term.1 != 0)
                .for_each(|term| uses.entry(term.0).or_default().push((index, term.1)));
        }
        // A sum decomposes each of its sources once, so only a source of several sums is rotated ahead.
        let mut hoisted = BTreeMap::new();
        for (part, uses) in
            uses.into_iter().filter(|(_, uses)| uses.iter().any(|other| other.0 != uses[0].0))
        {
            let mut steps: Vec<u32> = uses.into_iter().map(|used| used.1).collect();
            steps.sort_unstable();
            steps.dedup();
            let rotated = builder.rotate(sources[part as usize], steps.clone(), level);
            hoisted.extend(steps.into_iter().map(|step| (part, step)).zip(rotated));
        }
        let term = |term: &(u32, u32)| {
            hoisted.get(term).map_or((sources[term.0 as usize], term.1), |&value| (value, 0))
        };
        let row = |row: &Vec<(u32, u32)>| {
            let sum = builder.sum(row.iter().map(term).collect(), level);
            finish(builder, sum)
        };
        rows.iter().map(row).collect()
    }

    fn slotwise(
        &mut self,
        products: &[Product],
        terms: &[(StepId, Vec<Weight>)],
        part: usize,
        placement: Placement,
    ) -> ValueId {
        let (builder, Placement { level, raw, .. }) = (&mut self.builder, placement);
        let of = |source: StepId| self.results[source].0[part];
        let mut summands = Vec::new();
        for product in products {
            let mut value = builder.mul(of(product.left), of(product.right), level);
            if product.factor != 1.0 || (raw / builder.value(value).scale - 1.0).abs() > 1e-10 {
                value = builder.dots(
                    &[vec![(value, Weight::Scalar(product.factor))]],
                    value,
                    level,
                    raw,
                )[0];
            }
            summands.push((value, 0));
        }
        if let Some(first) = terms.first() {
            let row: Row =
                terms.iter().map(|(source, weights)| (of(*source), weights[part])).collect();
            summands.push((builder.dots(&[row], of(first.0), level, raw)[0], 0));
        }
        builder.sum(summands, level)
    }
}
