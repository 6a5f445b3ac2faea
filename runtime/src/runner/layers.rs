//! The error after each layer.

use std::sync::Mutex;

use rustc_hash::FxHashMap;
use serde::Serialize;
use slotwise_ckks::Ciphertext;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::schedule::{Form, Value, ValueId};

use super::{Mode, Parties, Runner};
use crate::batches::spread;
use crate::guard::admit;
use crate::program::Step;
use crate::sample::largest;
use crate::simulator::elements;
use crate::{Result, Sample, sync};

/// One layer's result against the circuit's graph, for one sample.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LayerError {
    /// The layer's name, from the model.
    pub name: String,
    /// The largest magnitude of its exact result.
    pub largest_value: f64,
    /// The largest error of an element, that of the earlier layers included.
    pub max_error: f64,
    /// log2 of the first over the second.
    pub precision_bits: f64,
}

/// Runs one sample, and decrypts each layer's result on the way.
///
/// # Errors
/// If encryption refuses the sample.
pub fn layer_errors(
    runner: &Runner,
    circuit: &Circuit,
    sample: &Sample,
) -> Result<Vec<LayerError>> {
    admit(runner.interface(), sample)?;
    let Circuit { schedule, layouts, graph, .. } = circuit;
    let slots = stage_slots(runner, circuit, sample)?;
    let exact = graph.evaluate(&elements(runner.interface(), graph, sample));
    let mut errors = Vec::new();
    for (stage, layout) in schedule.stages.iter().zip(layouts) {
        // Where a layer was cut in two, only its second half has a node.
        let nodes = graph.nodes.iter().zip(&exact);
        let nodes = nodes
            .filter(|(node, exact)| node.name == stage.name && exact.len() == layout.shape.len());
        let measure = |(_, exact): (_, &Vec<f64>)| {
            let mut max_error = 0.0;
            layout.for_each(|part, slot, element| {
                max_error =
                    largest([max_error, slots[&stage.results[part]][slot] - exact[element]]);
            });
            let largest_value = largest(exact.iter().copied());
            let precision_bits =
                (largest_value / max_error).log2().min(f64::MANTISSA_DIGITS.into());
            LayerError { name: stage.name.clone(), largest_value, max_error, precision_bits }
        };
        errors.extend(nodes.map(measure).min_by(|a, b| a.max_error.total_cmp(&b.max_error)));
    }
    Ok(errors)
}

/// The sample's slots in every value that is a stage's result.
fn stage_slots(
    runner: &Runner,
    circuit: &Circuit,
    sample: &Sample,
) -> Result<FxHashMap<ValueId, Vec<f64>>> {
    let results = circuit.schedule.stages.iter().flat_map(|stage| &stage.results);
    let slots = Mutex::new(FxHashMap::from_iter(results.map(|&id| (id, Vec::new()))));
    let lock = || sync::lock(&slots);
    let keep = |step: &Step, real: &dyn Fn(usize, Value) -> Result<Vec<f64>>| {
        for (at, id) in
            step.instruction.results().enumerate().filter(|(_, id)| lock().contains_key(id))
        {
            let real = real(at, circuit.schedule.value(id))?;
            let stride = real.len() / circuit.client.width as usize;
            lock().insert(id, real.into_iter().step_by(stride).collect());
        }
        Ok(())
    };
    let batch = std::slice::from_ref(sample);
    match &runner.mode {
        Mode::Encrypted(parties) => {
            let request = parties.client.encrypt_batch(batch)?;
            let observe = |step: &Step, results: &[Ciphertext], _| {
                keep(step, &|at, value| parties.peek(&results[at], value))
            };
            parties.server.respond(&parties.keys, request, &observe)?;
        }
        Mode::Simulated(simulator) => {
            let width = circuit.client.width as usize;
            let observe = |step: &Step, results: &[Vec<f64>], _| {
                keep(step, &|at, _| Ok(results[at][..width].to_vec()))
            };
            spread(simulator.on_slots(batch, &observe), 1)?;
        }
    }
    Ok(std::mem::take(&mut lock()))
}

impl Parties {
    /// Decrypts a ciphertext of any form.
    fn peek(&self, cipher: &Ciphertext, value: Value) -> Result<Vec<f64>> {
        let cx = self.server.context();
        let normal = if value.form == Form::Quadratic {
            let level =
                value.level.min(self.server.file().spec.keys.relinearize.unwrap_or(0)) as usize;
            cx.reduce(&cx.relinearize(&self.keys, cipher, level)?, 0, level)?
        } else {
            cx.reduce(cipher, 0, value.level as usize)?
        };
        Ok(self.client.open_part(&normal, value.scale)?.real)
    }
}
