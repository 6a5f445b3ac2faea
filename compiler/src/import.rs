//! From an ONNX file to a [`Graph`].
//!
//! The importer walks the model once. Tensors that don't depend on an input are computed on the
//! spot. Transposes, reshapes, slices and the like only rearrange a *view*, which names the graph
//! element behind each ONNX element. Elementwise operators wait in *chains*, so that SiLU spelled
//! as Sigmoid and Mul comes out as one function. Only the rest makes nodes.

mod batch;
mod call;
mod chain;
mod client;
mod cut;
mod decode;
mod file;
mod frame;
mod functions;
mod leftovers;
mod link;
mod lowering;
mod ml;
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
use slotwise_ir::extension::Protocol;
use slotwise_ir::graph::{Graph, OnnxNode, OutputPort};
use tract_onnx::pb::{GraphProto, ModelProto};

pub(crate) use decode::{decode, packed_bits};
#[doc(hidden)]
pub use ports::Imported;

use self::batch::OneSample;
use self::lowering::Samples;
use self::ports::declared_inputs;
use self::quantised::{Rounding, spell_out};
use self::walk::Prepared;
use crate::{Error, Options, Result};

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
    imported: Arc<Mutex<Option<Waiting>>>,
}

#[derive(Clone, Debug)]
struct Waiting {
    input_shapes: Vec<(String, Vec<usize>)>,
    has_programs: bool,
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

    /// The model up to these tensors, with its quantisation spelled out, rounding and all.
    pub(crate) fn up_to(&self, tensors: &[String]) -> Result<ModelProto> {
        let graph = structure::with_outputs(self.graph.clone(), tensors);
        let graph = structure::pruned(spell_out(&graph, self.opset, Rounding::Keep)?.into_owned())?;
        Ok(ModelProto { graph: Some(graph), ..self.header.clone() })
    }

    /// For each output, the tensor before its tail of format 1: that of `ports`, if they are given.
    pub(crate) fn logit_tensors(&self, ports: Option<&[OutputPort]>) -> Result<Vec<Vec<String>>> {
        let may_begin = |output: usize, operator: &str| {
            let port = ports.and_then(|ports| ports.get(output));
            port.is_none_or(|port| cut::may_begin(&port.tail, operator))
        };
        let graph = spell_out(&self.graph, self.opset, Rounding::Drop)?;
        Ok(cut::Cut::logit_names(&graph, may_begin).into_iter().map(|name| vec![name]).collect())
    }

    /// The dimensions that the model runs with: those of one sample, or of a fixed batch.
    pub(crate) fn input_dims(
        &self,
        input_shapes: &[(String, Vec<usize>)],
    ) -> Result<Vec<Vec<usize>>> {
        let mut inputs = declared_inputs(&self.graph, input_shapes)?;
        // Only importing tells whether an open axis keeps the length that it was given.
        if inputs.iter().any(|input| input.open_batch.flatten() > Some(1)) {
            inputs = self.lower(input_shapes, true)?.sample.inputs;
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
        Ok(self.import(input_shapes, 1)?.graph)
    }

    /// The same with all that a client of that `format` can take over from the server.
    #[doc(hidden)]
    pub fn import(&self, input_shapes: &[(String, Vec<usize>)], format: u32) -> Result<Imported> {
        let waiting = self.lower_for(input_shapes, format)?;
        let imported = waiting.sample.imported.clone();
        *self.imported.lock().unwrap_or_else(PoisonError::into_inner) = Some(waiting);
        Ok(imported)
    }

    /// The same, where samples decide which saturations of a quantised model matter, and how a
    /// Softmax inside the network is computed.
    pub(crate) fn import_calibrated(&self, options: &Options) -> Result<Imported> {
        let Waiting { sample, wants_samples, has_programs, .. } =
            self.lower_for(&options.input_shapes, options.format)?;
        let mut values = observe::some_of(&options.calibration);
        // Calibration names the samples that are of no use.
        let lens = || sample.imported.graph.inputs.iter().map(|port| port.order.len());
        values.retain(|inputs| {
            inputs.iter().map(Vec::len).eq(lens()) && inputs.iter().flatten().all(|x| x.is_finite())
        });
        if !wants_samples || values.is_empty() {
            return Ok(sample.imported);
        }
        walk::lower(&self.prepare(values, has_programs)?, &sample.inputs, sample.fixed_batch)
    }

    fn prepare(&self, values: Vec<Vec<Vec<f64>>>, has_programs: bool) -> Result<Prepared<'_>> {
        let graph = spell_out(&self.graph, self.opset, Rounding::Drop)?;
        let samples = Rc::new(Samples { values, ..Samples::default() });
        Ok(Prepared { graph, opset: self.opset, samples, has_programs })
    }

    fn lower_for(&self, input_shapes: &[(String, Vec<usize>)], format: u32) -> Result<Waiting> {
        let needs_format_2 = || {
            Error::new("the model's last operations need a client of format 2")
                .help("compile with --format 2, or export the model up to its scores")
        };
        match self.lower(input_shapes, format > 1) {
            lowered if format > 1 => lowered,
            Ok(lowered) if lowered.sample.imported.protocol == Protocol::default() => Ok(lowered),
            Ok(_) => Err(needs_format_2()),
            Err(error) => Err(self.lower(input_shapes, true).map_or(error, |_| needs_format_2())),
        }
    }

    fn lower(&self, input_shapes: &[(String, Vec<usize>)], has_programs: bool) -> Result<Waiting> {
        let waiting = self.imported.lock().unwrap_or_else(PoisonError::into_inner).take();
        let is_same =
            |it: &Waiting| it.input_shapes == input_shapes && it.has_programs == has_programs;
        if let Some(waiting) = waiting.filter(is_same) {
            return Ok(waiting);
        }
        ml::refuse_by_kind(&self.graph, &self.header.producer_name)?;
        let inputs = declared_inputs(&self.graph, input_shapes)?;
        let model = self.prepare(Vec::new(), has_programs)?;
        let sample = batch::lower_one_sample(&model, inputs)?;
        let wants_samples = model.samples.are_wanted.get();
        Ok(Waiting { input_shapes: input_shapes.to_vec(), has_programs, sample, wants_samples })
    }
}
