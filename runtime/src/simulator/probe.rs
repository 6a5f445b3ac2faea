//! How much noise each node of the graph adds, measured on the slots for made-up inputs.
//!
//! The graph runs beside the schedule. Wherever a stage's result is a node's, their difference is
//! the noise that arose since the last such place, and the graph goes on from the stage's values.
//! So nothing here knows how the schedule computes a layer.

use std::sync::Mutex;

use rustc_hash::FxHashMap;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::file::Interface;
use slotwise_ir::graph::Op;
use slotwise_ir::guard::Grid;
use slotwise_ir::schedule::ValueId;

use super::Simulator;
use super::tensors::Tensors;
use crate::backend::noise::{Noise, Tails, mix};
use crate::guard::{admit, unpack};
use crate::monitor::Meter;
use crate::program::Step;
use crate::slots::Opened;
use crate::{Monitor, Phase, Result, Sample, sync};

/// The least number of values that a deviation is taken from.
const DRAWS: usize = 8;
/// The strengths of a probe, as shares of the inputs' spread. The first that fits is taken.
const STRENGTHS: [f64; 4] = [0.5, 0.2, 0.05, 0.0];
/// A difference beyond this share of a tensor's size is no noise: the stage holds something else.
const MISMATCH: f64 = 0.1;

/// None where no probe stays inside the intervals and passes the guards, or if the schedule does
/// not give the graph's outputs.
pub(super) fn measure(
    simulator: &Simulator,
    circuit: &Circuit,
    monitor: &dyn Monitor,
) -> Result<Option<Tensors>> {
    let (interface, graph) = (&simulator.interface, &circuit.graph);
    let mut tensors = Tensors::new(graph);
    // A Fourier series gives each channel its own noise, and a probe draws that once for each pixel.
    let series = graph.nodes.iter().filter(|node| matches!(node.op, Op::Function { .. }));
    let series = series.map(|node| node.shape.pixels());
    let fewest =
        graph.outputs.iter().map(|port| port.order.len()).chain(series).min().unwrap_or(DRAWS);
    let rounds = DRAWS.div_ceil(fewest);
    let meter = Meter::new(monitor, Phase::Weights, rounds as u64 * simulator.engine.program.work);
    let mut variances = vec![Vec::new(); graph.nodes.len()];
    for round in 0..rounds {
        let fits = |probe: &Sample| {
            admit(interface, probe).is_ok()
                && tensors.evaluate(interface, probe, |_, _| {}).is_some()
        };
        let mut probes = STRENGTHS.into_iter().map(|strength| probe(interface, strength, round));
        let Some(probe) = probes.find(fits) else { return Ok(None) };
        let (mut stages, response) = observe(simulator, circuit, &probe, &meter)?;
        if !unpack(interface, &response, 1).is_ok_and(|answers| answers[0].is_ok()) {
            return Ok(None);
        }
        let mut outputs = Vec::new();
        for ((port, output), sum) in
            graph.outputs.iter().zip(&circuit.client.outputs).zip(&mut tensors.imaginary)
        {
            let mut elements = vec![0.0; port.order.len()];
            for (&element, &(part, slot)) in port.order.iter().zip(&output.places) {
                let (part, slot) = (&response[part as usize], slot as usize);
                elements[element as usize] = part.real[slot];
                *sum += part.imaginary[slot].powi(2) / (rounds * port.order.len()) as f64;
            }
            outputs.push((port.node.index(), elements));
        }
        let (mut agrees, usual) = (true, circuit.client.promise.largest_logit.unwrap_or(0.0));
        let followed = tensors.evaluate(interface, &probe, |index, values| {
            let node = &graph.nodes[index];
            let output = outputs.iter().find(|output| output.0 == index);
            let seen = match output {
                Some((_, seen)) => take_nearest(values, &mut vec![seen.clone()], usual),
                None => stages.get_mut(&node.name[..]).and_then(|it| take_nearest(values, it, 0.0)),
            };
            agrees &= seen.is_some() || output.is_none();
            if let Some(seen) = seen {
                add_variances(&mut variances[index], values, &seen, node.shape.pixels(), rounds);
                *values = seen;
            }
        });
        if followed.is_none() || !agrees {
            return Ok(None);
        }
    }
    variances.iter_mut().flatten().chain(&mut tensors.imaginary).for_each(|it| *it = it.sqrt());
    tensors.deviations = variances;
    Ok(Some(tensors))
}

/// Noise about the mean of the samples or, where that is not known, about the value nearest zero.
fn probe(interface: &Interface, strength: f64, round: usize) -> Sample {
    let (spec, noise) = (&interface.file.spec, Noise::new(1));
    let profiles = interface.advice.guard.as_ref().map_or(&[][..], |guard| &guard.inputs);
    let mut sample = Vec::new();
    for (index, grid) in Grid::inputs(spec).enumerate() {
        let value = |at: usize| {
            let (low, high) = interface.range(index, at);
            let (centre, spread) = match profiles.get(index) {
                Some(it) => {
                    (it.means[grid.channel(at)].into(), it.deviations[grid.channel(at)].into())
                }
                None => (0f64.max(low).min(high), (high - low) / 4.0),
            };
            let (mut value, seed) = ([centre], mix(mix(round as u64, index as u64), at as u64));
            noise.add(&mut value, Tails::Gaussian, strength * spread, seed);
            value[0].max(low).min(high)
        };
        sample.push((0..grid.channels() * grid.pixels()).map(value).collect());
    }
    sample
}

/// The tensors that the stages of each name compute, in element order.
type Stages<'a> = FxHashMap<&'a str, Vec<Vec<f64>>>;

fn observe<'a>(
    simulator: &Simulator,
    circuit: &'a Circuit,
    probe: &Sample,
    meter: &Meter,
) -> Result<(Stages<'a>, Vec<Opened>)> {
    let (stages, width) = (&circuit.schedule.stages, circuit.client.width as usize);
    let results = stages.iter().flat_map(|stage| &stage.results);
    let slots: FxHashMap<ValueId, Mutex<Vec<f64>>> =
        results.map(|&id| (id, Mutex::default())).collect();
    let keep = |step: &Step, results: &[Vec<f64>], _| {
        for (id, result) in step.instruction.results().zip(results) {
            slots
                .get(&id)
                .into_iter()
                .for_each(|kept| *sync::lock(kept) = result[..width].to_vec());
        }
        simulator.engine.program.advance(meter, step)
    };
    let response = simulator.respond(std::slice::from_ref(probe), &keep)?;
    let mut tensors = Stages::default();
    for (stage, layout) in stages.iter().zip(&circuit.layouts) {
        let mut elements = vec![0.0; layout.shape.len()];
        layout.for_each(|part, slot, element| {
            elements[element] = sync::lock(&slots[&stage.results[part]])[slot];
        });
        tensors.entry(&stage.name).or_default().push(elements);
    }
    Ok((tensors, response))
}

/// The candidate that is `values` but for noise, given the least size that they count as having. It
/// is removed, since a later node may resemble it and still have no stage of its own.
fn take_nearest(
    values: &[f64],
    candidates: &mut Vec<Vec<f64>>,
    least_size: f64,
) -> Option<Vec<f64>> {
    let size = (values.iter().map(|x| x * x).sum::<f64>() / values.len() as f64).sqrt();
    let alike = candidates.iter().enumerate().filter(|it| it.1.len() == values.len());
    let errors = alike.map(|(at, candidate)| (variance(values, candidate).sqrt(), at));
    let near = errors.filter(|(error, _)| *error <= MISMATCH * size.max(least_size));
    let (_, at) = near.min_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(candidates.swap_remove(at))
}

fn variance(values: &[f64], seen: &[f64]) -> f64 {
    values.iter().zip(seen).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / values.len() as f64
}

/// Adds one round's share to each channel's variance. Channels of few draws have a common one.
fn add_variances(sums: &mut Vec<f64>, values: &[f64], seen: &[f64], pixels: usize, rounds: usize) {
    sums.resize(values.len() / pixels, 0.0);
    let common = variance(values, seen);
    for (sum, (values, seen)) in sums.iter_mut().zip(values.chunks(pixels).zip(seen.chunks(pixels)))
    {
        *sum +=
            if pixels * rounds < DRAWS { common } else { variance(values, seen) } / rounds as f64;
    }
}
