//! The graph of a circuit file, and the ports that it shares with the client file.

use prost::Message;

use super::runs::{Budget, Decoded, narrow, narrow_all, pack, widen};
use super::weights::{FieldMessage, Shared, Tables, open_shape, shape_numbers};
use crate::graph::{FourierSeries, Graph, InputPort, Matrix, Node, NodeId, Op, OutputPort, Tail};

const INPUT: u32 = 1;
const AFFINE: u32 = 2;
const SQUARE: u32 = 3;
const PRODUCT: u32 = 4;
const POLYNOMIAL: u32 = 5;
const BOUNDED_POLYNOMIAL: u32 = 6;
const FOURIER_SERIES: u32 = 7;
/// What a verified circuit never holds.
const UNKNOWN: u32 = 0;

/// The name and axes of an input or an output.
#[derive(Clone, PartialEq, Message)]
pub(super) struct PortMessage {
    #[prost(string, tag = 1)]
    pub name: String,
    #[prost(uint64, repeated, tag = 2)]
    dims: Vec<u64>,
    #[prost(uint64, optional, tag = 3)]
    batch_axis: Option<u64>,
    #[prost(uint64, optional, tag = 4)]
    channel_axis: Option<u64>,
    /// Each step as JSON.
    #[prost(string, repeated, tag = 5)]
    tail: Vec<String>,
}

impl PortMessage {
    pub fn input(name: &str, dims: &[usize], batch: Option<usize>, channel: Option<usize>) -> Self {
        Self {
            name: name.to_owned(),
            dims: widen(dims),
            batch_axis: batch.map(|axis| axis as u64),
            channel_axis: channel.map(|axis| axis as u64),
            tail: Vec::new(),
        }
    }

    pub fn output(name: &str, dims: &[usize], batch: Option<usize>, tail: &[Tail]) -> Self {
        let tail = tail.iter().map(|step| serde_json::json!(step).to_string()).collect();
        Self { tail, ..Self::input(name, dims, batch, None) }
    }

    pub fn sizes(&self) -> Vec<usize> {
        narrow_all(&self.dims)
    }

    pub fn batch(&self) -> Option<usize> {
        self.batch_axis.map(narrow)
    }

    pub fn channel(&self) -> Option<usize> {
        self.channel_axis.map(narrow)
    }

    pub fn steps(&self) -> Decoded<Vec<Tail>> {
        let unknown = |step| format!("the final operation {step:?} is unknown");
        self.tail.iter().map(|step| serde_json::from_str(step).map_err(|_| unknown(step))).collect()
    }
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct GraphMessage {
    #[prost(message, repeated, tag = 1)]
    nodes: Vec<NodeMessage>,
    #[prost(message, repeated, tag = 2)]
    inputs: Vec<BindingMessage>,
    #[prost(message, repeated, tag = 3)]
    outputs: Vec<BindingMessage>,
}

/// A port and its node.
#[derive(Clone, PartialEq, Message)]
struct BindingMessage {
    #[prost(message, required, tag = 1)]
    port: PortMessage,
    #[prost(uint32, tag = 2)]
    node: u32,
    #[prost(sint64, repeated, tag = 3)]
    order: Vec<i64>,
}

#[derive(Clone, PartialEq, Message)]
struct NodeMessage {
    #[prost(string, tag = 1)]
    name: String,
    #[prost(string, repeated, tag = 2)]
    onnx_nodes: Vec<String>,
    #[prost(uint64, repeated, tag = 3)]
    shape: Vec<u64>,
    #[prost(uint32, tag = 4)]
    op: u32,
    #[prost(uint32, repeated, tag = 5)]
    operands: Vec<u32>,
    #[prost(uint32, repeated, tag = 6)]
    matrices: Vec<u32>,
    /// The bias, or the coefficients: of a Fourier series the cosines', and then the sines'.
    #[prost(message, repeated, tag = 7)]
    fields: Vec<FieldMessage>,
    #[prost(string, tag = 8)]
    kind: String,
}

impl GraphMessage {
    pub fn new(graph: &Graph, tables: &mut Tables) -> Self {
        let bind = |port, node: NodeId, order: &[u32]| BindingMessage {
            port,
            node: node.0,
            order: pack(order.iter().copied()),
        };
        let input =
            |InputPort { name, node, dims, batch_axis, channel_axis, order }: &InputPort| {
                bind(PortMessage::input(name, dims, *batch_axis, *channel_axis), *node, order)
            };
        let output = |OutputPort { name, node, dims, batch_axis, order, tail }: &OutputPort| {
            bind(PortMessage::output(name, dims, *batch_axis, tail), *node, order)
        };
        Self {
            nodes: graph.nodes.iter().map(|node| NodeMessage::new(node, tables)).collect(),
            inputs: graph.inputs.iter().map(input).collect(),
            outputs: graph.outputs.iter().map(output).collect(),
        }
    }

    pub fn open(self, shared: &Shared, budget: &mut Budget) -> Decoded<Graph> {
        let mut graph = Graph::default();
        for node in self.nodes {
            graph.nodes.push(node.open(shared, budget)?);
        }
        for BindingMessage { port, node, order } in self.inputs {
            graph.inputs.push(InputPort {
                node: NodeId(node),
                dims: port.sizes(),
                batch_axis: port.batch(),
                channel_axis: port.channel(),
                order: budget.unpack(&order)?,
                name: port.name,
            });
        }
        for BindingMessage { port, node, order } in self.outputs {
            graph.outputs.push(OutputPort {
                node: NodeId(node),
                dims: port.sizes(),
                batch_axis: port.batch(),
                order: budget.unpack(&order)?,
                tail: port.steps()?,
                name: port.name,
            });
        }
        Ok(graph)
    }
}

impl NodeMessage {
    fn new(node: &Node, tables: &mut Tables) -> Self {
        let mut message = Self {
            name: node.name.clone(),
            onnx_nodes: node.onnx_nodes.clone(),
            shape: shape_numbers(&node.shape),
            operands: node.operands().iter().map(|id| id.0).collect(),
            ..Self::default()
        };
        message.op = match &node.op {
            Op::Input => INPUT,
            Op::Affine { terms, bias, kind } => {
                message.matrices = terms.iter().map(|term| tables.matrix(&term.1)).collect();
                message.fields = vec![FieldMessage::new(bias)];
                message.kind.clone_from(kind);
                AFFINE
            }
            Op::Square { .. } => SQUARE,
            Op::Product { .. } => PRODUCT,
            Op::Polynomial { coefficients, bounded, .. } => {
                message.fields = coefficients.iter().map(FieldMessage::new).collect();
                if *bounded { BOUNDED_POLYNOMIAL } else { POLYNOMIAL }
            }
            Op::Function { function, .. } => function.fourier().map_or(UNKNOWN, |series| {
                let fields = series.cosines.iter().chain(&series.sines);
                message.fields = fields.map(FieldMessage::new).collect();
                FOURIER_SERIES
            }),
            Op::Max { .. } => UNKNOWN,
        };
        message
    }

    fn open(self, shared: &Shared, budget: &mut Budget) -> Decoded<Node> {
        let operands: Vec<_> = self.operands.into_iter().map(NodeId).collect();
        let mut fields: Vec<_> =
            self.fields.into_iter().map(|field| field.open(budget)).collect::<Decoded<_>>()?;
        let op = match (self.op, &operands[..]) {
            (INPUT, []) => Op::Input,
            (AFFINE, _) if fields.len() == 1 && operands.len() == self.matrices.len() => {
                let mut terms = Vec::new();
                for (&operand, &number) in operands.iter().zip(&self.matrices) {
                    let matrix = shared.matrix(number)?;
                    budget.spend(numbers(&matrix))?;
                    terms.push((operand, Matrix::clone(&matrix)));
                }
                Op::Affine { terms, bias: fields.remove(0), kind: self.kind }
            }
            (SQUARE, &[operand]) => Op::Square { operand },
            (PRODUCT, &[left, right]) => Op::Product { left, right },
            (POLYNOMIAL | BOUNDED_POLYNOMIAL, &[operand]) => {
                let bounded = self.op == BOUNDED_POLYNOMIAL;
                Op::Polynomial { operand, coefficients: fields, bounded }
            }
            (FOURIER_SERIES, &[operand]) if fields.len() > 1 && fields.len() % 2 == 1 => {
                let sines = fields.split_off(fields.len().div_ceil(2));
                // Each frequency gets a constant of this size.
                let size = fields[0].channels.saturating_add(fields[0].classes.len());
                budget.spend(size.saturating_mul(sines.len()) as u64)?;
                let function = FourierSeries { cosines: fields, sines }.into_function();
                Op::Function { operand, function }
            }
            _ => return Err(format!("node {:?} has an unknown operation", self.name)),
        };
        Ok(Node {
            name: self.name,
            onnx_nodes: self.onnx_nodes,
            shape: open_shape(&self.shape)?,
            op,
        })
    }
}

/// The size of a copy.
fn numbers(matrix: &Matrix) -> u64 {
    let taps = matrix.stencils.iter().map(|taps| taps.len() + 1);
    let weights = matrix.blocks.iter().map(|block| block.len() + 1);
    (matrix.rows.len() + matrix.pattern.len() + taps.chain(weights).sum::<usize>()) as u64
}
