//! Where a graph meets the tensors of its ONNX model.

use super::{NodeId, Tail};

/// An input of the model.
#[derive(Clone, Debug, PartialEq)]
pub struct InputPort {
    /// The model's name for it.
    pub name: String,
    /// Its [`Op::Input`](super::Op::Input) node.
    pub node: NodeId,
    /// The ONNX dimensions of one sample, with 1 on the batch axis.
    pub dims: Vec<usize>,
    /// The axis of `dims` that counts samples, if any does.
    pub batch_axis: Option<usize>,
    /// The axis of `dims` that counts an image's channels, if any does.
    pub channel_axis: Option<usize>,
    /// For each row-major index of `dims`, its element of the node. A permutation.
    pub order: Vec<u32>,
}

impl InputPort {
    /// A row-major sample in element order.
    pub fn to_elements(&self, sample: &[f64]) -> Vec<f64> {
        let mut elements = vec![0.0; self.order.len()];
        for (&element, &value) in self.order.iter().zip(sample) {
            elements[element as usize] = value;
        }
        elements
    }
}

/// An output of the model.
#[derive(Clone, Debug, PartialEq)]
pub struct OutputPort {
    /// The model's name for it.
    pub name: String,
    /// The node that holds its logits.
    pub node: NodeId,
    /// The ONNX dimensions of one sample's logits, with 1 on the batch axis.
    pub dims: Vec<usize>,
    /// The axis of `dims` that counts samples, if any does.
    pub batch_axis: Option<usize>,
    /// For each row-major index of `dims`, its element of the node. A permutation.
    pub order: Vec<u32>,
    /// What the client applies to the logits, in order, to get the model's output.
    pub tail: Vec<Tail>,
}

impl OutputPort {
    /// The node's elements as row-major logits.
    pub fn to_logits(&self, elements: &[f64]) -> Vec<f64> {
        self.order.iter().map(|&element| elements[element as usize]).collect()
    }
}
