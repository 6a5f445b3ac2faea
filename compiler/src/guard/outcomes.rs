//! The logits of the samples, with the activations and with their series.

use rayon::prelude::*;
use slotwise_ir::extension::Compiled;
use slotwise_ir::graph::Graph;

use crate::samples::{Tested, affordable, spaced};

/// The most samples that are run.
const MOST_SAMPLES: usize = 512;
/// The predicted error is the largest of many, at about this many deviations.
const PREDICTED_DEVIATIONS: f64 = 6.0;

/// One tensor for each input or each output, row-major and in the model's units.
pub(super) type Tensors = Vec<Vec<f64>>;

pub(super) struct Outcomes {
    /// For each sample.
    pub exact: Vec<Tensors>,
    /// The same with the series, but without noise.
    pub fitted: Vec<Tensors>,
    /// The deviation of each logit's noise.
    pub noise: Tensors,
}

impl Outcomes {
    /// Runs some of the samples through both graphs.
    pub fn run(compiled: &Compiled, exact: &Graph, samples: &[&Tensors]) -> Self {
        let results = |graph: &Graph, sample: &Tensors| {
            let inputs = graph.inputs.iter().zip(compiled.protocol.to_circuit(sample));
            graph.estimate(&Vec::from_iter(inputs.map(|it| it.0.to_elements(&it.1))))
        };
        let samples = Vec::from_iter(spaced(samples, affordable(exact).min(MOST_SAMPLES)).copied());
        let test = |(index, sample): (usize, &&Tensors)| Tested {
            index,
            exact: results(exact, sample),
            fitted: results(&compiled.circuit.graph, sample),
        };
        let tested: Vec<Tested> = samples.par_iter().enumerate().map(test).collect();
        Self::of(compiled, &Vec::from_iter(&tested))
    }

    pub fn of(compiled: &Compiled, tested: &[&Tested]) -> Self {
        let (circuit, protocol) = (&compiled.circuit, &compiled.protocol);
        let logits = |results: &[Vec<f64>]| {
            let outputs = circuit.graph.outputs.iter().zip(results);
            protocol.to_logits(&Vec::from_iter(outputs.map(|it| it.0.to_logits(it.1))))
        };
        let (exact, fitted) =
            tested.iter().map(|it| (logits(&it.exact), logits(&it.fitted))).unzip();
        let deviation = circuit.report.predicted.max_error / PREDICTED_DEVIATIONS;
        let noise = circuit.client.outputs.iter().enumerate().map(|(index, output)| {
            let units = protocol.output_units(index);
            (0..output.places.len()).map(|at| deviation * units.at(at).1).collect()
        });
        Self { exact, fitted, noise: noise.collect() }
    }
}
