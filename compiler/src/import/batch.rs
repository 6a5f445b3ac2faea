//! Models that were exported with a fixed batch of more than one.
//!
//! Nothing in the file says whether a first axis of 8 counts samples. It does if the model also
//! works with 1 there, and then gives each sample what it gets among the 8.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_ir::graph::{Graph, OutputPort};

use super::Model;
use super::ports::DeclaredInput;
use super::walk::lower;
use crate::Result;

pub(super) fn lower_one_sample(model: &Model, inputs: &[DeclaredInput]) -> Result<Graph> {
    let batch = inputs[0].dims.first().copied().unwrap_or(1);
    let batched = |input: &DeclaredInput| {
        input.batch_axis.is_none() && input.dims.len() > 1 && input.dims[0] == batch
    };
    if !inputs.iter().all(batched) {
        return lower(model, inputs, None);
    }
    let mut singles = inputs.to_vec();
    singles.iter_mut().for_each(|input| (input.dims[0], input.batch_axis) = (1, Some(0)));
    let single = lower(model, &singles, Some(batch));
    let Some(single) =
        single.ok().filter(|graph| graph.outputs.iter().all(|o| o.batch_axis.is_some()))
    else {
        return lower(model, inputs, None);
    };
    // A batch too large to import whole could not be compiled as one sample either.
    let size: usize = single.nodes.iter().map(|node| node.shape.len()).sum();
    if size.saturating_mul(batch) > 1 << 22 {
        return Ok(single);
    }
    let whole = lower(model, inputs, None)?;
    Ok(if treats_samples_alone(&whole, &single, batch) { single } else { whole })
}

fn treats_samples_alone(whole: &Graph, single: &Graph, batch: usize) -> bool {
    let is_stacked = |(whole, single): (&OutputPort, &OutputPort)| {
        single.batch_axis == Some(0) && whole.dims == [&[batch], &single.dims[1..]].concat()
    };
    if !whole.outputs.iter().zip(&single.outputs).all(is_stacked) {
        return false;
    }
    let mut rng = StdRng::seed_from_u64(0);
    let inputs: Vec<Vec<f64>> = (whole.inputs.iter())
        .map(|port| port.order.iter().map(|_| rng.random_range(0.1..1.0)).collect())
        .collect();
    let expected = logits_and_outputs(whole, &inputs);
    let mut joined = vec![Vec::new(); expected.len()];
    for sample in 0..batch {
        let part =
            |all: &Vec<f64>| all[sample * (all.len() / batch)..][..all.len() / batch].to_vec();
        let results = logits_and_outputs(single, &inputs.iter().map(part).collect::<Vec<_>>());
        joined.iter_mut().zip(results).for_each(|(all, part)| all.extend(part));
    }
    let close = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-9 * (1.0 + b.abs());
    joined.iter().zip(&expected).all(|(a, b)| a.len() == b.len() && a.iter().zip(b).all(close))
}

fn logits_and_outputs(graph: &Graph, inputs: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let elements: Vec<_> = graph.inputs.iter().zip(inputs).map(|(p, x)| p.to_elements(x)).collect();
    let mut results = Vec::new();
    for (port, elements) in graph.outputs.iter().zip(graph.logits(&elements)) {
        let logits = (port.to_logits(&elements), port.dims.clone());
        results.push(logits.0.clone());
        results.push(port.tail.iter().fold(logits, |(x, dims), step| step.apply(&x, &dims)).0);
    }
    results
}
