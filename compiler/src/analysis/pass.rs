//! Runs a program forward on clear slots, then backward from its outputs.
//!
//! The square of the derivative that reaches a slot is the variance that a unit of noise in that slot
//! adds to the outputs. Junk slots take part like any other.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_ir::layout::Layout;
use slotwise_ir::transform::{Diagonal, Diagonals};

use super::gains::{Gains, TermGains};
use super::{direct, fourier};
use crate::program::{Factor, Layer, Program, StepId, StepOp, Term};
use crate::samples::Sample;
use crate::slots::{first_copies, spread};

/// Samples that are run side by side.
pub const TOGETHER: usize = 4;
type Slot = [f64; TOGETHER];

/// About this many diagonals stand for all in the gains of a larger term.
const WEIGHED_DIAGONALS: usize = 1024;

/// A term's exact diagonals.
pub type Indexed = (Diagonals, Vec<Diagonal>);

/// The slopes that Chebyshev series are taken to have.
#[derive(Clone, Copy, PartialEq)]
pub enum Slopes {
    Actual,
    /// Not flat in the slot that matters most. A ReLU that is off hides all the noise before it, and
    /// on another input it is on.
    Steep,
}

/// The gains of each step, summed over the samples. `weight` gives each logit's derivative in each
/// sample, by the logit's place among the elements of all outputs.
pub fn gains(
    program: &Program,
    indexed: &[Vec<Indexed>],
    (samples, slopes): (&[&Sample], Slopes),
    mut weight: impl FnMut(usize, usize) -> f64,
) -> Vec<Gains> {
    let pass = Pass { slopes, ..Pass::new(program, indexed, samples) };
    let (mut derivatives, mut logit) = (vec![Vec::new(); program.steps.len()], 0);
    for &output in &program.outputs {
        let (layout, slots) =
            (&program.steps[output].layout, pass.derivative(&mut derivatives, output));
        for (part, slot) in first_copies(layout) {
            let slot = &mut slots[(part * layout.width + slot) as usize];
            (0..samples.len()).for_each(|sample| slot[sample] += weight(sample, logit));
            logit += 1;
        }
    }
    pass.backward(derivatives, |_, _| ())
}

/// The same for the top of every series in place of the logits: the mean over its occupied slots,
/// plus that over its empty ones.
pub fn series_gains(
    program: &Program,
    indexed: &[Vec<Indexed>],
    samples: &[&Sample],
) -> Vec<Gains> {
    let (pass, mut rng) = (Pass::new(program, indexed, samples), StdRng::seed_from_u64(0));
    let largest = pass.largest.clone();
    pass.backward(vec![Vec::new(); program.steps.len()], |id, slots| {
        let step = &program.steps[id];
        if program.layers[program.layer_of(id)].highest_power != Some(id) {
            return;
        }
        let (mut is_occupied, width) = (vec![false; slots.len()], step.layout.width as usize);
        step.layout.for_each(|part, slot, _| is_occupied[part * width + slot] = true);
        let occupied = is_occupied.iter().filter(|&&is| is).count();
        let weights = [slots.len() - occupied, occupied]
            .map(|count| 1.0 / (count as f64).sqrt() / largest[id].max(1.0));
        for (slot, is_occupied) in slots.iter_mut().zip(is_occupied) {
            let weight = weights[usize::from(is_occupied)];
            for derivative in &mut slot[..samples.len()] {
                *derivative += if rng.random() { weight } else { -weight };
            }
        }
    })
}

/// The most slots of values that a pass holds at once.
pub fn slots_held(program: &Program) -> usize {
    let (mut kept, mut widest_passing) = (0, 0);
    for (step, is_passing) in program.steps.iter().zip(passing(program)) {
        match is_passing {
            true => widest_passing = step.slots().max(widest_passing),
            false => kept += step.slots(),
        }
    }
    kept + widest_passing
}

/// Whether each step is read only by a sum that follows it within its layer, as the stages of a fold
/// are. The way back needs no such value, and no bootstrap can take it.
fn passing(program: &Program) -> Vec<bool> {
    let mut reads = vec![0; program.steps.len()];
    let operands = program.steps.iter().flat_map(|step| step.op.operands());
    operands.chain(program.outputs.iter().copied()).for_each(|id| reads[id] += 1);
    let is_passing = |id: StepId| {
        let next = program.steps.get(id + 1).map(|step| &step.op);
        matches!(next, Some(&StepOp::Sum { source, .. }) if source == id)
            && reads[id] == 1
            && program.layer_of(id) == program.layer_of(id + 1)
    };
    (0..program.steps.len()).map(is_passing).collect()
}

struct Pass<'a> {
    program: &'a Program,
    indexed: &'a [Vec<Indexed>],
    samples: usize,
    slopes: Slopes,
    /// For each step, its ciphertexts one after another.
    values: Vec<Vec<Slot>>,
    /// For each step, the largest magnitude in any slot.
    largest: Vec<f64>,
}

fn add(sum: &mut Slot, factor: f64, value: &Slot) {
    sum.iter_mut().zip(value).for_each(|(sum, value)| *sum += factor * value);
}

fn times(a: &Slot, b: &Slot) -> Slot {
    std::array::from_fn(|sample| a[sample] * b[sample])
}

fn energy(slots: impl Iterator<Item = Slot>) -> f64 {
    let mut sum = Slot::default();
    slots.for_each(|slot| add(&mut sum, 1.0, &times(&slot, &slot)));
    sum.iter().sum()
}

/// The slots of ciphertext `part`, rotated left by `offset`.
fn rotated(part: u32, offset: u32, width: usize) -> impl Iterator<Item = usize> {
    let start = part as usize * width;
    (0..width).map(move |slot| start + ((slot + offset as usize) & (width - 1)))
}

fn slots_of(factor: &Factor, layout: &Layout) -> Vec<f64> {
    match factor {
        Factor::Scalar(value) => vec![*value; layout.parts() * layout.width as usize],
        Factor::Field(field) => spread(field, layout),
    }
}

impl<'a> Pass<'a> {
    fn new(program: &'a Program, indexed: &'a [Vec<Indexed>], samples: &[&Sample]) -> Self {
        let mut pass = Self {
            program,
            indexed,
            samples: samples.len(),
            slopes: Slopes::Actual,
            values: Vec::new(),
            largest: Vec::new(),
        };
        pass.forward(samples);
        pass
    }

    fn forward(&mut self, samples: &[&Sample]) {
        let passing = passing(self.program);
        for (step, indexed) in self.program.steps.iter().zip(self.indexed) {
            let (layout, width, values) = (&step.layout, step.layout.width as usize, &self.values);
            let mut result = vec![Slot::default(); step.slots()];
            let mut accumulate = |term: &dyn Fn(usize) -> (f64, Slot)| {
                for (index, sum) in result.iter_mut().enumerate() {
                    let (factor, value) = term(index);
                    add(sum, factor, &value);
                }
            };
            match &step.op {
                StepOp::Input { port, gather } => layout.for_each(|part, slot, element| {
                    let element =
                        gather.as_ref().map_or(Some(element as u32), |gather| gather[element]);
                    for (value, sample) in result[part * width + slot].iter_mut().zip(samples) {
                        *value = element.map_or(0.0, |element| sample[*port][element as usize]);
                    }
                }),
                StepOp::Linear { terms, .. } => {
                    for (term, (diagonals, list)) in terms.iter().zip(indexed) {
                        if direct::applies(&term.transform) {
                            direct::forward(&term.transform, &values[term.source], &mut result);
                            continue;
                        }
                        for &diagonal in list {
                            let output = &mut result[diagonal.output as usize * width..][..width];
                            let input =
                                &values[term.source][diagonal.input as usize * width..][..width];
                            diagonals.for_each(diagonal, |slot, weight| {
                                add(
                                    &mut output[slot],
                                    weight,
                                    &input[(slot + diagonal.offset as usize) & (width - 1)],
                                );
                            });
                        }
                    }
                }
                StepOp::Sum { source, rows } => {
                    for (row, output) in rows.iter().zip(result.chunks_mut(width)) {
                        for &(part, offset) in row {
                            let terms = output.iter_mut().zip(rotated(part, offset, width));
                            terms.for_each(|(sum, index)| add(sum, 1.0, &values[*source][index]));
                        }
                    }
                }
                StepOp::Slotwise { products, terms } => {
                    for product in products {
                        let (left, right) = (&values[product.left], &values[product.right]);
                        accumulate(&|index| (product.factor, times(&left[index], &right[index])));
                    }
                    for (source, factor) in terms {
                        let factors = slots_of(factor, layout);
                        accumulate(&|index| (factors[index], values[*source][index]));
                    }
                }
                StepOp::Bias { source, factor } => {
                    let constants = slots_of(factor, layout);
                    accumulate(&|index| {
                        (1.0, values[*source][index].map(|value| value + constants[index]))
                    });
                }
                StepOp::Fourier { source, series } => {
                    result = fourier::values(series, layout, &values[*source])
                }
                StepOp::Add { .. } | StepOp::Bootstrap { .. } => {
                    step.op
                        .operands()
                        .into_iter()
                        .for_each(|source| accumulate(&|index| (1.0, values[source][index])));
                }
            }
            // Where samples run short, the rest must not count toward the largest value.
            result.iter_mut().for_each(|slot| slot[samples.len()..].fill(0.0));
            let magnitudes = result.iter().flatten().map(|value| value.abs());
            self.largest.push(magnitudes.fold(f64::MIN_POSITIVE, f64::max));
            if let StepOp::Sum { source, .. } = step.op
                && passing[source]
            {
                self.values[source] = Vec::new();
            }
            self.values.push(result);
        }
    }

    /// `seed` adds to the derivative of each step as the pass reaches it.
    fn backward(
        mut self,
        mut derivatives: Vec<Vec<Slot>>,
        mut seed: impl FnMut(StepId, &mut [Slot]),
    ) -> Vec<Gains> {
        let steps = &self.program.steps;
        let mut gains = vec![Gains::default(); steps.len()];
        let mut of_series = Vec::new();
        for id in (0..steps.len()).rev() {
            let mut own = std::mem::take(self.derivative(&mut derivatives, id));
            seed(id, &mut own);
            gains[id] = self.step_back(id, &own, &mut derivatives);
            let layer = &self.program.layers[self.program.layer_of(id)];
            if self.slopes == Slopes::Steep && layer.highest_power.is_some() {
                if id + 1 == layer.steps.end {
                    of_series.clone_from(&own);
                }
                self.steepen(layer, id, &of_series, &mut derivatives);
            }
            gains[id].result = energy(own.iter().copied());
            let peak = |peak: Slot, own: &Slot| std::array::from_fn(|i| own[i].abs().max(peak[i]));
            gains[id].peak = energy([own.iter().fold(Slot::default(), peak)].into_iter());
            let (values, largest) = (self.values.pop().unwrap_or_default(), self.largest[id]);
            let mut cubes = Slot::default();
            for (own, value) in own.iter().zip(&values) {
                add(
                    &mut cubes,
                    1.0,
                    &times(own, &value.map(|value| value * (value / largest).powi(2))),
                );
            }
            gains[id].cubes = energy([cubes].into_iter());
            gains[id].largest = if largest > f64::MIN_POSITIVE { largest } else { 0.0 };
        }
        gains
    }

    /// Once the way back has passed the first product of a series, whose result has the derivative `own`.
    fn steepen(&self, layer: &Layer, id: StepId, own: &[Slot], derivatives: &mut [Vec<Slot>]) {
        let steps = &self.program.steps;
        if layer.steps.clone().find(|&id| matches!(steps[id].op, StepOp::Slotwise { .. }))
            != Some(id)
        {
            return;
        }
        let argument = steps[id].op.operands()[0];
        let slope = self.largest[layer.steps.end - 1] / self.largest[argument].max(0.5);
        let back = self.derivative(derivatives, argument);
        for sample in 0..self.samples {
            let slots =
                own.iter().zip(&mut *back).map(|(own, back)| (own[sample], &mut back[sample]));
            let peak = slots.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
            if let Some((own, back)) = peak.filter(|(own, back)| back.abs() < slope * own.abs()) {
                *back = slope * own;
            }
        }
    }

    fn derivative<'d>(&self, derivatives: &'d mut [Vec<Slot>], id: StepId) -> &'d mut Vec<Slot> {
        derivatives[id].resize(self.program.steps[id].slots(), Slot::default());
        &mut derivatives[id]
    }

    /// Passes a step's derivative on to its operands.
    fn step_back(&self, id: StepId, own: &[Slot], derivatives: &mut [Vec<Slot>]) -> Gains {
        let (step, mut gains) = (&self.program.steps[id], Gains::default());
        let width = step.layout.width as usize;
        let part_energies: Vec<f64> =
            own.chunks(width).map(|part| energy(part.iter().copied())).collect();
        match &step.op {
            StepOp::Linear { terms, .. } => {
                for (term, indexed) in terms.iter().zip(&self.indexed[id]) {
                    let back = self.derivative(derivatives, term.source);
                    gains.terms.push(self.term_back(term, indexed, own, back));
                    let giant = |diagonal: &Diagonal| {
                        (diagonal.output, term.split.steps(diagonal.offset, width as u32).1)
                    };
                    let mut giants: Vec<_> =
                        indexed.1.iter().map(giant).filter(|giant| giant.1 != 0).collect();
                    giants.sort_unstable();
                    giants.dedup();
                    gains.rotations +=
                        giants.iter().map(|giant| part_energies[giant.0 as usize]).sum::<f64>();
                }
            }
            StepOp::Sum { source, rows } => {
                let back = self.derivative(derivatives, *source);
                for ((row, own), own_energy) in
                    rows.iter().zip(own.chunks(width)).zip(part_energies)
                {
                    for &(part, offset) in row {
                        rotated(part, offset, width)
                            .zip(own)
                            .for_each(|(index, own)| add(&mut back[index], 1.0, own));
                        gains.rotations += if offset == 0 { 0.0 } else { own_energy };
                    }
                }
            }
            StepOp::Slotwise { products, terms } => {
                for product in products {
                    for (this, other) in
                        [(product.left, product.right), (product.right, product.left)]
                    {
                        let slots = self
                            .derivative(derivatives, this)
                            .iter_mut()
                            .zip(own)
                            .zip(&self.values[other]);
                        slots.for_each(|((back, own), other)| {
                            add(back, product.factor, &times(own, other))
                        });
                    }
                }
                for (source, factor) in terms {
                    let factors = slots_of(factor, &step.layout);
                    let slots =
                        self.derivative(derivatives, *source).iter_mut().zip(own).zip(&factors);
                    slots.for_each(|((back, own), &factor)| add(back, factor, own));
                    gains.terms.push(TermGains {
                        weights: energy(
                            own.iter()
                                .zip(&self.values[*source])
                                .map(|(own, value)| times(own, value)),
                        ),
                        babies: 0.0,
                        largest_weight: factors
                            .iter()
                            .fold(0.0, |largest, factor| factor.abs().max(largest)),
                    });
                }
            }
            StepOp::Fourier { source, series } => {
                let arguments = &self.values[*source];
                let (angular, radial) = fourier::slopes(series, &step.layout, arguments);
                let reached = |slopes: &[Slot]| {
                    energy(own.iter().zip(slopes).map(|(own, slope)| times(own, slope)))
                };
                (gains.angular, gains.radial) = (reached(&angular), reached(&radial));
                gains.source_rms = (energy(arguments.iter().copied())
                    / (self.samples * arguments.len()) as f64)
                    .sqrt();
                let slots = self.derivative(derivatives, *source).iter_mut().zip(own).zip(&angular);
                slots.for_each(|((back, own), slope)| add(back, 1.0, &times(own, slope)));
            }
            op => {
                for source in op.operands() {
                    self.derivative(derivatives, source)
                        .iter_mut()
                        .zip(own)
                        .for_each(|(back, own)| add(back, 1.0, own));
                }
            }
        }
        gains
    }

    fn term_back(
        &self,
        term: &Term,
        (diagonals, list): &Indexed,
        own: &[Slot],
        back: &mut [Slot],
    ) -> TermGains {
        let (width, mut gains) = (term.transform.input.width as usize, TermGains::default());
        let weights = term.transform.matrix.blocks.iter().flatten();
        gains.largest_weight = weights.fold(0.0, |largest, weight| weight.abs().max(largest));
        if direct::applies(&term.transform) {
            direct::backward(&term.transform, own, back);
        } else {
            for &diagonal in list {
                let own = &own[diagonal.output as usize * width..][..width];
                let back = &mut back[diagonal.input as usize * width..][..width];
                diagonals.for_each(diagonal, |slot, weight| {
                    add(
                        &mut back[(slot + diagonal.offset as usize) & (width - 1)],
                        weight,
                        &own[slot],
                    );
                });
            }
        }
        // An odd step meets every residue of a power of two.
        let step = (list.len() / WEIGHED_DIAGONALS) | 1;
        for &diagonal in list.iter().step_by(step) {
            let own = &own[diagonal.output as usize * width..][..width];
            if term.split.steps(diagonal.offset, width as u32).0 != 0 {
                let mut reached = Slot::default();
                diagonals.for_each(diagonal, |slot, weight| {
                    add(&mut reached, weight * weight, &times(&own[slot], &own[slot]));
                });
                gains.babies += step as f64 * reached.iter().sum::<f64>();
            }
            // Encoding errs in every slot, also in those whose weight is zero.
            let inputs = rotated(diagonal.input, diagonal.offset, width)
                .map(|index| &self.values[term.source][index]);
            gains.weights +=
                step as f64 * energy(own.iter().zip(inputs).map(|(own, input)| times(own, input)));
        }
        gains
    }
}
