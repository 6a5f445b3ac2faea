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
mod functions;
mod leftovers;
mod link;
mod lowering;
mod observe;
mod ops;
mod ports;
mod problems;
mod quantised;
mod signature;
mod structure;
mod tensor;
mod walk;
pub(crate) mod writer;

use std::path::Path;
use std::rc::Rc;
use std::sync::{Arc, Mutex, PoisonError};

use prost::Message;
use slotwise_ir::client::Pixels;
use slotwise_ir::graph::{Graph, OnnxNode};
use tract_onnx::pb::{GraphProto, ModelProto, ValueInfoProto};

pub(crate) use decode::{decode, packed_bits};

use self::batch::OneSample;
use self::lowering::Samples;
use self::ports::declared_inputs;
use self::quantised::{Rounding, spell_out};
use self::walk::Prepared;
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
    /// Callers ask for the graph to learn its inputs' shapes, and then compile. It waits here, so
    /// that the model is imported once.
    imported: Arc<Mutex<Option<Imported>>>,
}

#[derive(Clone, Debug)]
struct Imported {
    input_shapes: Vec<(String, Vec<usize>)>,
    sample: OneSample,
    /// Whether calibration samples could change the graph.
    wants_samples: bool,
}

impl Model {
    /// Reads a model, and the external data beside it.
    ///
    /// # Errors
    /// If a file cannot be read or is not well-formed ONNX. Checkpoints and other formats that get
    /// mistaken for it are named.
    pub fn load(path: impl AsRef<Path>) -> Result<Model> {
        Model::new(file::load(path.as_ref())?)
    }

    /// Reads a model that has no external data. Fails as [`Model::load`] does.
    pub fn from_bytes(bytes: &[u8]) -> Result<Model> {
        Model::new(file::parse(bytes, "the model", None)?)
    }

    fn new((mut header, functions): file::Parsed) -> Result<Model> {
        let (graph, opset) = structure::normalize(&mut header, &functions)?;
        Ok(Model { header, graph, opset, imported: Arc::default() })
    }

    /// The model as one ONNX file, external data included.
    pub fn to_bytes(&self) -> Vec<u8> {
        ModelProto { graph: Some(self.graph.clone()), ..self.header.clone() }.encode_to_vec()
    }

    /// The model with its quantisation spelled out, rounding and all, and its logits for outputs.
    pub(crate) fn up_to_logits(&self) -> Result<ModelProto> {
        let logits = structure::logit_names(&*spell_out(&self.graph, self.opset, Rounding::Drop)?);
        let mut graph = self.graph.clone();
        let output = |name| ValueInfoProto { name, ..ValueInfoProto::default() };
        graph.output = logits.into_iter().map(output).collect();
        let graph = spell_out(&graph, self.opset, Rounding::Keep)?.into_owned();
        Ok(ModelProto { graph: Some(graph), ..self.header.clone() })
    }

    /// The dimensions that the model runs with: those of one sample, or of a fixed batch.
    pub(crate) fn input_dims(
        &self,
        input_shapes: &[(String, Vec<usize>)],
    ) -> Result<Vec<Vec<usize>>> {
        let mut inputs = declared_inputs(&self.graph, input_shapes)?;
        // Only importing tells whether an open axis keeps the length that it was given.
        if inputs.iter().any(|input| input.open_batch.flatten() > Some(1)) {
            inputs = self.import(input_shapes)?.sample.inputs;
        }
        Ok(inputs.into_iter().map(|input| input.dims).collect())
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
        let imported = self.import(input_shapes)?;
        let graph = imported.sample.graph.clone();
        *self.imported.lock().unwrap_or_else(PoisonError::into_inner) = Some(imported);
        Ok(graph)
    }

    /// The same, where `samples` decide which saturations of a quantised model matter, and how a
    /// Softmax inside the network is computed.
    pub(crate) fn calibrated_graph(
        &self,
        input_shapes: &[(String, Vec<usize>)],
        samples: &[Vec<Vec<f64>>],
    ) -> Result<Graph> {
        let Imported { sample, wants_samples, .. } = self.import(input_shapes)?;
        let mut values = observe::some_of(samples);
        // Calibration names the samples that are of no use.
        let lens = || sample.graph.inputs.iter().map(|port| port.order.len());
        values.retain(|inputs| {
            inputs.iter().map(Vec::len).eq(lens()) && inputs.iter().flatten().all(|x| x.is_finite())
        });
        if !wants_samples || values.is_empty() {
            return Ok(sample.graph);
        }
        walk::lower(&self.prepare(values)?, &sample.inputs, sample.fixed_batch)
    }

    fn prepare(&self, values: Vec<Vec<Vec<f64>>>) -> Result<Prepared<'_>> {
        let graph = spell_out(&self.graph, self.opset, Rounding::Drop)?;
        let samples = Rc::new(Samples { values, ..Samples::default() });
        Ok(Prepared { graph, opset: self.opset, samples })
    }

    fn import(&self, input_shapes: &[(String, Vec<usize>)]) -> Result<Imported> {
        let waiting = self.imported.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let Some(imported) = waiting.filter(|imported| imported.input_shapes == input_shapes) {
            return Ok(imported);
        }
        let (inputs, model) =
            (declared_inputs(&self.graph, input_shapes)?, self.prepare(Vec::new())?);
        let sample = batch::lower_one_sample(&model, inputs)?;
        let wants_samples = model.samples.are_wanted.get();
        Ok(Imported { input_shapes: input_shapes.to_vec(), sample, wants_samples })
    }
}
