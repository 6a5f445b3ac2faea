//! A circuit's graph on whole tensors, with noise after each node.

use slotwise_ir::file::Interface;
use slotwise_ir::graph::{Graph, NodeId, Op};

use crate::Sample;
use crate::backend::noise::{Noise, Tails, mix, seed_of};
use crate::slots::Opened;

/// The longest stretch of noise that is drawn at once.
const STRETCH: usize = 1 << 14;

pub(super) struct Tensors {
    graph: Graph,
    /// For each node, the last one that reads it, unless it is an output.
    last_readers: Vec<Option<NodeId>>,
    noise: Noise,
    /// For each node, the deviation of the noise that arises in each channel, or nothing.
    pub deviations: Vec<Vec<f64>>,
    /// For each output, the deviation of its imaginary parts.
    pub imaginary: Vec<f64>,
}

/// A sample as the inputs of the circuit's graph.
pub(crate) fn elements(interface: &Interface, graph: &Graph, sample: &Sample) -> Vec<Vec<f64>> {
    let sample = interface.protocol.to_circuit(sample);
    graph.inputs.iter().zip(&sample).map(|(port, values)| port.to_elements(values)).collect()
}

/// Whether a circuit's graph has periodic bootstraps, whose noise dwarfs single precision's rounding.
pub(crate) fn is_coarse(graph: &Graph) -> bool {
    graph.nodes.iter().any(|node| matches!(node.op, Op::Function { .. }))
}

impl Tensors {
    /// Without noise as yet.
    pub fn new(graph: &Graph) -> Self {
        let mut last_readers =
            Vec::from_iter(graph.consumers().iter().map(|it| it.last().copied()));
        graph.outputs.iter().for_each(|port| last_readers[port.node.index()] = None);
        Self {
            graph: graph.clone(),
            last_readers,
            noise: Noise::new(4 * STRETCH),
            deviations: vec![Vec::new(); graph.nodes.len()],
            imaginary: vec![0.0; graph.outputs.len()],
        }
    }

    /// What decryption would give for an admitted sample. Its noise depends on the sample alone.
    pub fn respond(&self, interface: &Interface, sample: &Sample) -> Option<Vec<Opened>> {
        let (spec, seed) = (&interface.file.spec, seed_of(std::slice::from_ref(sample)));
        let outputs = self.evaluate(interface, sample, |node, values| {
            let (deviations, seed) = (&self.deviations[node], mix(seed, node as u64));
            let channels = values.chunks_mut(self.graph.nodes[node].shape.pixels());
            for (channel, (values, &deviation)) in channels.zip(deviations).enumerate() {
                self.disturb(values, deviation, mix(seed, channel as u64));
            }
        })?;
        let zeros = || vec![0.0; spec.width as usize];
        let empty = |_| Opened { real: zeros(), imaginary: zeros(), fill: 0.0 };
        let mut parts = Vec::from_iter(spec.response.iter().map(empty));
        for (index, (output, logits)) in spec.outputs.iter().zip(outputs).enumerate() {
            let mut imaginary = vec![0.0; logits.len()];
            self.disturb(&mut imaginary, self.imaginary[index], mix(!seed, index as u64));
            for ((&(part, slot), real), imaginary) in
                output.places.iter().zip(logits).zip(imaginary)
            {
                let (part, slot) = (&mut parts[part as usize], slot as usize);
                (part.real[slot], part.imaginary[slot]) = (real, imaginary);
            }
        }
        Some(parts)
    }

    fn disturb(&self, values: &mut [f64], deviation: f64, seed: u64) {
        for (index, stretch) in values.chunks_mut(STRETCH).enumerate() {
            self.noise.add(stretch, Tails::Gaussian, deviation, mix(seed, index as u64));
        }
    }

    /// The graph's row-major outputs, where `adjust` may change each node's elements.
    ///
    /// None if a polynomial's argument leaves its interval. The noise then grows as the value does,
    /// and a bootstrap may wrap it round, which only the slots show.
    pub fn evaluate(
        &self,
        interface: &Interface,
        sample: &Sample,
        mut adjust: impl FnMut(usize, &mut Vec<f64>),
    ) -> Option<Vec<Vec<f64>>> {
        let graph = &self.graph;
        let is_coarse = is_coarse(graph);
        let mut values = vec![Vec::new(); graph.nodes.len()];
        for (port, input) in graph.inputs.iter().zip(elements(interface, graph, sample)) {
            values[port.node.index()] = input;
        }
        for (index, node) in graph.nodes.iter().enumerate() {
            match node.op {
                Op::Input => {}
                Op::Polynomial { operand, bounded: true, .. }
                    if !values[operand.index()].iter().all(|x| x.abs() <= 1.0) =>
                {
                    return None;
                }
                _ if is_coarse => values[index] = node.op.estimate(|id| &values[id.index()]),
                _ => values[index] = node.op.evaluate(|id| &values[id.index()]),
            }
            adjust(index, &mut values[index]);
            for operand in node.operands() {
                if self.last_readers[operand.index()] == Some(NodeId(index as u32)) {
                    values[operand.index()] = Vec::new();
                }
            }
        }
        Some(graph.outputs.iter().map(|port| port.to_logits(&values[port.node.index()])).collect())
    }
}
