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

/// A sample that no fit saw, with the elements of each output's node.
#[derive(Clone, Debug, PartialEq)]
pub struct Tested {
    /// Its position among the user's.
    pub index: usize,
    pub exact: Vec<Vec<f64>>,
    /// With the series, but without noise.
    pub fitted: Vec<Vec<f64>>,
}

/// What fitting has found out about single samples.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Known {
    /// Those held out, where the network is too dear to run them again.
    pub tested: Vec<Tested>,
    /// The positions of a few that stand for all in how far noise moves the outputs, each with its
    /// share of the whole. Some networks have most of that in one sample of fifty.
    pub sensitive: Vec<(usize, f64)>,
    /// How many times as far noise moves the outputs of the most sensitive sample as on average, or 0.
    pub peak: f64,
}

/// The multiplications of one sample.
pub fn products(graph: &Graph) -> u64 {
    let products = graph.nodes.iter().map(|node| match &node.op {
        Op::Affine { terms, .. } => terms.iter().map(|term| term.1.nonzeros() as u64).sum(),
        _ => node.shape.len() as u64,
    });
    products.sum::<u64>().max(1)
}

/// How many samples a pass that only gathers statistics may run through this network.
pub fn affordable(graph: &Graph) -> usize {
    const MOST_PRODUCTS: u64 = 1 << 33;
    /// An output of so many values is a picture, and one sample of it tells more than a class does.
    const PICTURE: usize = 1 << 14;
    let has_pictures = graph.outputs.iter().all(|port| port.order.len() >= PICTURE);
    let fewest = if has_pictures { 24 } else { 64 };
    (MOST_PRODUCTS / products(graph)).clamp(fewest, u32::MAX.into()) as usize
}

/// Whether passes are so dear that the compiler makes as few as it can.
pub fn is_large(graph: &Graph) -> bool {
    affordable(graph) < 128
}

/// Whether so many samples, which have been run already, spare a pass of its own.
pub fn suffice(tested: usize, graph: &Graph) -> bool {
    2 * tested >= affordable(graph)
}

/// About `count` positions, each with how many it stands for. They are drawn at even steps through
/// the `sizes`, so one that matters much is always among them.
pub fn drawn_by_size(sizes: &[f64], count: usize) -> Vec<(usize, f64)> {
    let mean = (sizes.iter().sum::<f64>() / sizes.len() as f64).max(1e-300);
    let (mut drawn, mut passed) = (Vec::new(), 0.5);
    for (position, size) in sizes.iter().enumerate() {
        let chance = ((0.8 * size / mean + 0.2) * count as f64 / sizes.len() as f64).min(1.0);
        passed += chance;
        if passed >= 1.0 {
            passed -= 1.0;
            drawn.push((position, chance.recip()));
        }
    }
    drawn
}

/// At most `most` of the samples, evenly spaced, since they may be sorted by class.
pub fn spaced<T>(samples: &[T], most: usize) -> impl Iterator<Item = &T> {
    let count = samples.len().min(most);
    (0..count).map(move |step| &samples[step * samples.len() / count])
}
