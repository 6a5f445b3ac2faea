//! From an ONNX file to a [`Graph`].
//!
//! The importer walks the model once. Tensors that don't depend on an input are computed on the
//! spot. Transposes, reshapes, slices and the like only rearrange a *view*, which names the graph
//! element behind each ONNX element. Elementwise operators wait in *chains*, so that SiLU spelled
//! as Sigmoid and Mul comes out as one function. Only the rest makes nodes.

mod batch;
mod call;
mod chain;
mod decode;
mod file;
mod frame;
mod leftovers;
mod lowering;
mod ops;
mod ports;
mod structure;
mod tensor;
mod walk;

use std::path::Path;

use prost::Message;
use slotwise_ir::client::Pixels;
use slotwise_ir::graph::{Graph, OnnxNode};
use tract_onnx::pb::{GraphProto, ModelProto};

pub(crate) use decode::decode;
pub(crate) use ports::declared_inputs;
pub(crate) use structure::logit_names;

use crate::Result;

/// An ONNX model with all its weights in memory.
#[derive(Clone, Debug)]
pub struct Model {
    /// Everything but the graph.
    header: ModelProto,
    /// With functions inlined, and its live nodes named and in topological order.
    pub(crate) graph: GraphProto,
    /// The version of the standard operator set.
    pub(crate) opset: i64,
}

impl Model {
    /// Reads a model, and the external data beside it.
    ///
    /// # Errors
    /// If a file cannot be read or is not well-formed ONNX. Checkpoints and other formats that get
    /// mistaken for it are named.
    pub fn load(path: impl AsRef<Path>) -> Result<Model> {
        structure::normalize(file::load(path.as_ref())?)
    }

    /// Reads a model that has no external data. Fails as [`Model::load`] does.
    pub fn from_bytes(bytes: &[u8]) -> Result<Model> {
        structure::normalize(file::parse(bytes, "the model", None)?)
    }

    /// The model as one ONNX file, external data included.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.to_proto().encode_to_vec()
    }

    pub(crate) fn to_proto(&self) -> ModelProto {
        ModelProto { graph: Some(self.graph.clone()), ..self.header.clone() }
    }

    /// The operations on the way from the inputs to the outputs, in topological order.
    pub fn onnx_nodes(&self) -> Vec<OnnxNode> {
        structure::data_flow(&self.graph)
    }

    /// How pixels are scaled unless the user says otherwise: not at all where the model takes
    /// integers. `input_shapes` is as for [`Model::graph`].
    pub fn default_pixels(&self, input_shapes: &[(String, Vec<usize>)]) -> Pixels {
        let inputs = declared_inputs(&self.graph, input_shapes);
        let takes_integers = inputs.is_ok_and(|inputs| inputs.iter().all(|input| input.integer));
        if takes_integers { Pixels { divide: 1.0, ..Pixels::default() } } else { Pixels::default() }
    }

    /// The simplified graph of one sample. `input_shapes` gives inputs' dimensions by name, where
    /// the model leaves more than the batch open; an empty name means the only input.
    ///
    /// # Errors
    /// Lists every node that is unsupported, malformed or past the limits on size.
    pub fn graph(&self, input_shapes: &[(String, Vec<usize>)]) -> Result<Graph> {
        batch::lower_one_sample(self, &declared_inputs(&self.graph, input_shapes)?)
    }
}
