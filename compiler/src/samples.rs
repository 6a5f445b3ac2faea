//! The user's sample inputs, as the passes take them.

use slotwise_ir::graph::{Graph, Op};

use crate::{Error, Options, Result};

/// Each of a model's inputs, in element order.
pub type Sample = Vec<Vec<f64>>;

/// The user's samples in element order, once they have been checked.
pub fn checked(graph: &Graph, options: &Options) -> Result<Vec<Sample>> {
    let convert = |(index, sample): (usize, &Sample)| {
        let fail = |why: String| {
            Err(Error::new(format!("calibration sample {index} {why}"))
                .help("pass samples as the model takes them, scaled as in training"))
        };
        if sample.len() != graph.inputs.len() {
            return fail(format!(
                "has {} inputs, but the model takes {}",
                sample.len(),
                graph.inputs.len()
            ));
        }
        for (values, port) in sample.iter().zip(&graph.inputs) {
            if values.len() != port.order.len() {
                return fail(format!(
                    "has {} values for the input {:?} of {:?}",
                    values.len(),
                    port.name,
                    port.dims
                ));
            }
            if let Some(value) = values.iter().find(|value| !value.is_finite()) {
                return fail(format!("has the value {value}"));
            }
        }
        Ok(sample
            .iter()
            .zip(&graph.inputs)
            .map(|(values, port)| port.to_elements(values))
            .collect())
    };
    options.calibration.iter().enumerate().map(convert).collect()
}

/// How many samples a pass that only gathers statistics may run through this network.
pub fn affordable(graph: &Graph) -> usize {
    const MOST_PRODUCTS: u64 = 1 << 33;
    const FEWEST_SAMPLES: u64 = 64;
    let products = graph.nodes.iter().map(|node| match &node.op {
        Op::Affine { terms, .. } => terms.iter().map(|term| term.1.nonzeros() as u64).sum(),
        _ => node.shape.len() as u64,
    });
    (MOST_PRODUCTS / products.sum::<u64>().max(1)).clamp(FEWEST_SAMPLES, u32::MAX.into()) as usize
}

/// At most `most` of the samples, evenly spaced, since they may be sorted by class.
pub fn spaced<T>(samples: &[T], most: usize) -> impl Iterator<Item = &T> {
    let count = samples.len().min(most);
    (0..count).map(move |step| &samples[step * samples.len() / count])
}
