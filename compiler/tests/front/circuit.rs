//! Imported graphs through the rest of the compiler, on clear slots.

use slotwise_compiler::{Options, compile_graph};
use slotwise_ir::circuit::Circuit;
use slotwise_ir::graph::Graph;
use slotwise_runtime::Simulator;

use crate::onnx::Builder;
use crate::plain::{self, Tensors};
use crate::random::for_networks;

fn compile(graph: &Graph, samples: &[Tensors]) -> Result<Circuit, String> {
    let mut options = Options::default();
    (options.calibration, options.activation_degree) = (samples.to_vec(), Some(7));
    compile_graph(graph.clone(), &options).map_err(|error| error.message)
}

fn simulate(circuit: &Circuit, samples: &[Tensors]) -> Result<Vec<Tensors>, String> {
    let simulator = Simulator::exact(circuit).map_err(|error| error.to_string())?;
    samples.iter().map(|sample| simulator.logits(sample).map_err(|e| e.to_string())).collect()
}

/// Each sample's logits, from a circuit that was calibrated on these samples.
pub fn logits(graph: &Graph, samples: &[Tensors]) -> Result<Vec<Tensors>, String> {
    simulate(&compile(graph, samples)?, samples)
}

#[test]
fn random_graphs_compile_to_what_they_compute() {
    for_networks(2000..2050, |_, graph, samples| {
        let circuit = compile(&graph, samples)?;
        let actual = simulate(&circuit, &samples[..1])?;
        plain::compare(&actual[0], &plain::logits(&circuit.graph, &samples[0]), 1e-7)
    });
}

#[test]
fn a_network_that_gives_only_zeros_compiles() {
    let mut b = Builder::new(0);
    let x = b.input(&[1, 6]);
    let zero = b.op("Sub", &[&x, &x], &[]);
    let (low, high) = (b.scalar(-1.0), b.scalar(1.0));
    let y = b.op("Clip", &[&zero, &low, &high], &[]);
    let graph = b.model(&[&y]).graph(&[]).unwrap();
    let samples: Vec<_> = (0..32).map(|_| plain::sample(&graph, &mut b.rng)).collect();
    let circuit = compile(&graph, &samples).unwrap();
    assert_eq!(circuit.client.promise.largest_logit, Some(1.0));
    assert!(simulate(&circuit, &samples).unwrap()[0][0].iter().all(|logit| logit.abs() < 1e-9));
}
