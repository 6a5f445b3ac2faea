//! The model's inputs and outputs.

use rustc_hash::FxHashMap;
use slotwise_ir::extension::Protocol;
use slotwise_ir::graph::{Graph, InputPort, Node, Op, OutputPort, Tail};
use tract_onnx::pb::tensor_shape_proto::{Dimension, dimension};
use tract_onnx::pb::{GraphProto, ValueInfoProto, type_proto};

use super::client;
use super::decode::is_integer;
use super::frame::Frame;
use super::lowering::{InputLayout, Lowering};
use super::ops::{THROUGH_TFLITE, join};
use super::structure::malformed;
use super::tensor::{Tensor, checked_len};
use crate::{Error, Result};

/// A model, cut into the server's part and the client's.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Imported {
    /// The server's part, with the tails of format 1.
    pub graph: Graph,
    /// The rest of the client's.
    pub protocol: Protocol,
    /// For each output, the ONNX tensors that its logits hold, end to end.
    pub logit_tensors: Vec<Vec<String>>,
}

impl Imported {
    /// A mask of -inf stays with the server if trained numbers follow it or stand beside it. A
    /// finite one shuts out the same scores, and the units of the output take it out again.
    pub(super) fn make_masks_finite(&mut self) {
        const MASK: f64 = -1e30;
        let Self { graph, protocol, .. } = self;
        for (index, ending) in protocol.endings_of(graph).iter().enumerate() {
            let mut next = Some(graph.outputs[index].node).filter(|_| ending.chooses());
            while let Some(node) = next
                && let Op::Affine { terms, bias, .. } = &mut graph.nodes[node.index()].op
            {
                bias.values
                    .iter_mut()
                    .filter(|it| **it == f64::NEG_INFINITY)
                    .for_each(|it| *it = MASK);
                next = match &terms[..] {
                    [(operand, matrix)] => matrix.as_diagonal().map(|_| *operand),
                    _ => None,
                };
            }
        }
    }
}

/// An input that is no weight, with every dimension known.
#[derive(Clone, Debug)]
pub(crate) struct DeclaredInput {
    pub name: String,
    /// An open batch axis has length 1.
    pub dims: Vec<usize>,
    pub batch_axis: Option<usize>,
    /// Set if the model leaves the batch axis open, to the length that the user gave it, if any.
    pub open_batch: Option<Option<usize>>,
    pub integer: bool,
}

pub(super) fn about(subject: String) -> impl Fn(Error) -> Error {
    move |error| Error { message: format!("{subject} {}", error.message), ..error }
}

/// The inputs that no weight stands behind, with `shapes` filling their open axes.
pub(crate) fn declared_inputs(
    graph: &GraphProto,
    shapes: &[(String, Vec<usize>)],
) -> Result<Vec<DeclaredInput>> {
    let weights: rustc_hash::FxHashSet<_> = graph.initializer.iter().map(|w| &w.name).collect();
    let inputs: Vec<_> = graph.input.iter().filter(|i| !weights.contains(&i.name)).collect();
    let names: Vec<&String> = inputs.iter().map(|input| &input.name).collect();
    if inputs.is_empty() {
        return Err(malformed("it has no input".into()));
    }
    if let Some(layer) = names.iter().find_map(|name| name.strip_suffix("/Sqrt/x:0")) {
        let problem = "lost its mean and variance in the export, which turned them into inputs";
        return Err(Error::new(format!("the Keras layer {layer:?} {problem}")).help(THROUGH_TFLITE));
    }
    let is_for =
        |given: &String, name: &String| given == name || given.is_empty() && names.len() == 1;
    if let Some((given, _)) = shapes.iter().find(|s| !names.iter().any(|name| is_for(&s.0, name))) {
        return Err(Error::new(format!(
            "a shape is given for {given:?}, but the inputs are {names:?}"
        ))
        .help("name one of them: --input-shape NAME=1,3,32,32"));
    }
    let declare = |input: &&ValueInfoProto| {
        let given = shapes.iter().rfind(|shape| is_for(&shape.0, &input.name));
        declare(input, given.map(|shape| &shape.1[..]))
            .map_err(about(format!("input {:?}", input.name)))
    };
    inputs.iter().map(declare).collect()
}

fn declare(input: &ValueInfoProto, given: Option<&[usize]>) -> Result<DeclaredInput> {
    let Some(type_proto::Value::TensorType(tensor)) =
        input.r#type.as_ref().and_then(|t| t.value.as_ref())
    else {
        return Err(Error::new("is not a tensor").help("export a model that takes plain tensors"));
    };
    let unknown = vec![Dimension::default(); given.map_or(0, <[usize]>::len)];
    let axes = tensor.shape.as_ref().map_or(&unknown, |shape| &shape.dim);
    let fixed = |axis: &Dimension| match axis.value {
        Some(dimension::Value::DimValue(len @ 1..)) => Some(len as usize),
        _ => None,
    };
    let labels: Vec<String> = (axes.iter())
        .map(|axis| match &axis.value {
            Some(dimension::Value::DimParam(name)) => name.escape_debug().to_string(),
            _ => fixed(axis).map_or("?".into(), |len| len.to_string()),
        })
        .collect();
    let declared = format!("has the shape [{}]", labels.join(", "));
    let open = |axis: &usize| axes.get(*axis).is_some_and(|axis| fixed(axis).is_none());
    let batch_axis = (0..axes.len())
        .filter(open)
        .find(|&axis| labels[axis].to_lowercase().contains("batch"))
        .or(Some(0).filter(|axis| open(axis) && (axes.len() > 1 || given.is_none())));
    let mut dims: Vec<Option<usize>> = axes.iter().map(fixed).collect();
    let mut open_batch = batch_axis.map(|_| None);
    if let Some(given) = given {
        if given.len() == dims.len() {
            open_batch = batch_axis.map(|axis| Some(given[axis]));
        }
        let mut full = given.to_vec();
        if full.len() + 1 == dims.len() {
            full.insert(batch_axis.unwrap_or(0), 1);
        }
        let fits = |(dim, &len): (&Option<usize>, &usize)| len > 0 && dim.is_none_or(|d| d == len);
        if full.len() != dims.len() || !dims.iter().zip(&full).all(fits) {
            return Err(Error::new(format!("{declared}, which {given:?} does not fit"))
                .help("--input-shape sets only the axes that the model leaves open"));
        }
        dims = full.into_iter().map(Some).collect();
    }
    batch_axis.iter().for_each(|&axis| dims[axis] = Some(1));
    let known = tensor.shape.is_some() || given.is_some();
    let Some(dims) = dims.iter().copied().collect::<Option<Vec<usize>>>().filter(|_| known) else {
        let example: Vec<String> = dims.iter().map(|dim| dim.unwrap_or(32).to_string()).collect();
        let (problem, example) = match known {
            true => (format!("{declared}, with an open axis besides the batch"), example.join(",")),
            false => ("has no shape".into(), "1,3,32,32".into()),
        };
        let name = input.name.escape_debug();
        return Err(
            Error::new(problem).help(format!("fix it, as in --input-shape {name}={example}"))
        );
    };
    checked_len(&dims)?;
    let batch_axis = batch_axis.or(matches!(dims[..], [1, _, ..]).then_some(0));
    let integer = is_integer(tensor.elem_type)?;
    Ok(DeclaredInput { name: input.name.clone(), dims, batch_axis, open_batch, integer })
}

impl DeclaredInput {
    /// The layout until an operator asks for another: channels are the shorter of the two usual
    /// axes, and a single matrix with two long sides is a grey image.
    pub(super) fn guess_layout(&self) -> InputLayout {
        let dims = &self.dims;
        let frame = match dims[..] {
            [] | [_] | [_, _] => Frame::flat(dims.iter().product()),
            [1, rows, columns] if rows.min(columns) > 4 => Frame::along(dims, 0),
            [_, second, .., last] => {
                Frame::along(dims, if last < second { dims.len() - 1 } else { 1 })
            }
        };
        InputLayout { dims: dims.clone(), frame, settled: false }
    }
}

impl Lowering {
    /// Adds the node and the port of the next input.
    pub fn add_input(&mut self, input: &DeclaredInput) -> Tensor {
        let (name, dims) = (input.name.clone(), input.dims.clone());
        let frame = self.layouts[self.graph.inputs.len()].frame.clone();
        let node = Node {
            name: name.clone(),
            onnx_nodes: Vec::new(),
            shape: frame.shape.clone(),
            op: Op::Input,
        };
        let node = self.graph.push(node);
        let tensor = frame.tensor(self.start_chain(node), dims.clone());
        let batch_axis = input.batch_axis;
        let channel_axis = [1, dims.len().saturating_sub(1), 0].into_iter().find(|&axis| {
            dims.len() > 2 && Some(axis) != batch_axis && Frame::along(&dims, axis) == frame
        });
        let order = frame.order;
        self.graph.inputs.push(InputPort { name, node, dims, batch_axis, channel_axis, order });
        Tensor { integer: input.integer, ..tensor }
    }

    /// Adds the port of each output, and gives the graph with what the client does after it.
    pub fn with_outputs(mut self, outputs: &[(&String, Tensor)]) -> Result<Imported> {
        let (mut imported, mut joined) = (Imported::default(), FxHashMap::default());
        for (name, tensor) in outputs {
            self.add_output(name, tensor, &mut imported, &mut joined)
                .map_err(about(format!("output {name:?}")))?;
        }
        Ok(Imported { graph: self.graph, ..imported })
    }

    fn add_output(
        &mut self,
        name: &str,
        tensor: &Tensor,
        imported: &mut Imported,
        joined: &mut FxHashMap<Vec<String>, Tensor>,
    ) -> Result<()> {
        if tensor.values().is_some() {
            return Err(Error::new("does not depend on any input")
                .help("export the model without this output"));
        } else if !tensor.is_decrypted() {
            imported.logit_tensors.push(vec![name.to_owned()]);
            return self.add_port(name, tensor, Vec::new());
        }
        let parts = client::logits_of(tensor);
        let names = Vec::from_iter(parts.iter().map(|part| part.0.clone()));
        let logits = match (&parts[..], joined.get(&names)) {
            ([(_, only)], _) | (_, Some(only)) => only.clone(),
            _ => {
                let rows = parts.iter().map(|(_, part)| part.reshape(vec![1, part.len()]));
                join(&Vec::from_iter(&rows.collect::<Result<Vec<_>>>()?), 1)?
            }
        };
        let (index, program) =
            (self.graph.outputs.len(), client::program(tensor, &parts, &logits.dims)?);
        let tail = program.as_tail().filter(|_| tensor.labels().is_none());
        if tail.is_none() {
            imported.protocol.set_program(index, &program);
        }
        tensor.labels().into_iter().for_each(|it| imported.protocol.set_labels(index, it.clone()));
        self.add_port(name, &logits, tail.unwrap_or_default())?;
        imported.logit_tensors.push(names.clone());
        joined.insert(names, logits);
        Ok(())
    }

    fn add_port(&mut self, name: &str, logits: &Tensor, tail: Vec<Tail>) -> Result<()> {
        self.origin =
            if logits.via.is_empty() { vec![name.to_owned()] } else { logits.via.clone() };
        let (source, frame) = self.gather(logits)?;
        let node = self.realize(source);
        let batch_axis = (self.graph.inputs[0].batch_axis.into_iter())
            .flat_map(|axis| [axis, 0])
            .find(|&axis| logits.dims.get(axis) == Some(&1));
        let (name, dims, order) = (name.to_owned(), logits.dims.clone(), frame.order);
        self.graph.outputs.push(OutputPort { name, node, dims, batch_axis, order, tail });
        Ok(())
    }
}
