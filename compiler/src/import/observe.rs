//! The values that tensors take on calibration samples, for the few lowerings that depend on them.

use rayon::prelude::*;
use slotwise_ir::graph::{NodeId, Op};

use super::lowering::Lowering;
use super::tensor::{Cell, Tensor};
use crate::Result;

/// Every node's values are kept for each sample, so only as many are taken as have about this many
/// elements together.
const INPUT_ELEMENTS: usize = 1 << 16;
const FEWEST_SAMPLES: usize = 4;
const MOST_SAMPLES: usize = 128;

/// Evenly spaced samples, few enough to observe.
pub(super) fn some_of(samples: &[Vec<Vec<f64>>]) -> Vec<Vec<Vec<f64>>> {
    let elements: usize = samples.iter().take(1).flatten().map(Vec::len).sum();
    let most = (INPUT_ELEMENTS / elements.max(1)).clamp(FEWEST_SAMPLES, MOST_SAMPLES);
    samples.iter().step_by(samples.len().div_ceil(most).max(1)).cloned().collect()
}

impl Lowering {
    /// A tensor's row-major values on each sample. There may be no samples.
    pub fn observe(&mut self, tensor: &Tensor) -> Result<Vec<Vec<f64>>> {
        self.samples.are_wanted.set(true);
        let (view, samples) = (tensor.view()?, self.samples.clone());
        if samples.values.is_empty() {
            return Ok(Vec::new());
        }
        let mut locate = |cell: &Cell| match *cell {
            Cell::Element { source, element } => Ok((self.realize(source), element as usize)),
            Cell::Constant(value) => Err(value),
        };
        let places: Vec<_> = view.cells.iter().map(&mut locate).collect();
        let graph = &self.graph;
        self.observed.resize(samples.values.len(), Vec::new());
        let observe = |(nodes, sample): (&mut Vec<Vec<f64>>, &Vec<Vec<f64>>)| {
            for (index, node) in graph.nodes.iter().enumerate().skip(nodes.len()) {
                let values = match node.op {
                    Op::Input => graph.inputs[index].to_elements(&sample[index]),
                    ref op => op.evaluate(|id| &nodes[id.index()]),
                };
                nodes.push(values);
            }
            let value = |place: &Result<(NodeId, usize), f64>| match *place {
                Ok((node, element)) => nodes[node.index()][element],
                Err(constant) => constant,
            };
            places.iter().map(value).collect()
        };
        Ok(self.observed.par_iter_mut().zip(&samples.values).map(observe).collect())
    }
}
