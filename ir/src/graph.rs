//! A network as a DAG of affine maps and elementwise polynomials.
//!
//! Every tensor is one sample, seen as a grid of pixels × channels. Element `channel * pixels +
//! pixel` is the only order inside a graph; the ports translate from and to the order of ONNX.

mod field;
mod flow;
mod function;
mod matrix;
mod port;
mod real;
mod shape;
mod summary;
mod tail;
mod text;
mod verify;

pub use field::Field;
#[doc(hidden)]
pub use function::FourierSeries;
pub use function::{Binary, Function, Step, Unary};
pub use matrix::{Matrix, Row, Tap, Window};
pub use port::{InputPort, OutputPort};
use real::Real;
pub use shape::Shape;
pub use summary::{Approximation, Loss, OnnxNode};
pub use tail::Tail;
pub(crate) use tail::lanes;

/// A node's position in [`Graph::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u32);

impl NodeId {
    /// The position as an index.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a node computes.
#[derive(Clone, Debug, PartialEq)]
pub enum Op {
    /// The tensor behind an [`InputPort`].
    Input,
    /// A sum of linear maps and a constant.
    Affine {
        /// Each operand with the map that it goes through.
        terms: Vec<(NodeId, Matrix)>,
        /// The constant.
        bias: Field,
        /// For people: "conv 5×5", "dense".
        kind: String,
    },
    /// Each element squared.
    Square {
        /// The tensor to square.
        operand: NodeId,
    },
    /// The elementwise product of two tensors of one shape.
    Product {
        /// One factor.
        left: NodeId,
        /// The other.
        right: NodeId,
    },
    /// A polynomial of degree 3 or more, which may differ from element to element.
    Polynomial {
        /// The argument.
        operand: NodeId,
        /// Entry k multiplies the Chebyshev polynomial T_k.
        coefficients: Vec<Field>,
        /// Whether it approximates a function on [-1, 1], so that leaving the interval is a failure.
        bounded: bool,
    },
    /// An elementwise function that is yet to be approximated, or a Fourier series that stands for one.
    Function {
        /// The argument.
        operand: NodeId,
        /// The function.
        function: Function,
    },
    /// An elementwise maximum that is yet to be approximated.
    Max {
        /// Two or more tensors, each a linear map of a node.
        candidates: Vec<(NodeId, Matrix)>,
    },
}

impl Op {
    /// The nodes that this one reads, in order and with repeats.
    pub fn operands(&self) -> Vec<NodeId> {
        match self {
            Op::Input => Vec::new(),
            Op::Affine { terms, .. } | Op::Max { candidates: terms } => {
                terms.iter().map(|term| term.0).collect()
            }
            Op::Square { operand }
            | Op::Polynomial { operand, .. }
            | Op::Function { operand, .. } => vec![*operand],
            Op::Product { left, right } => vec![*left, *right],
        }
    }

    /// The same as [`Op::operands`], for rewiring.
    pub fn operands_mut(&mut self) -> Vec<&mut NodeId> {
        match self {
            Op::Input => Vec::new(),
            Op::Affine { terms, .. } | Op::Max { candidates: terms } => {
                terms.iter_mut().map(|term| &mut term.0).collect()
            }
            Op::Square { operand }
            | Op::Polynomial { operand, .. }
            | Op::Function { operand, .. } => vec![operand],
            Op::Product { left, right } => vec![left, right],
        }
    }

    /// Whether this is a Fourier series.
    #[doc(hidden)]
    pub fn is_fourier(&self) -> bool {
        matches!(self, Op::Function { function, .. } if function.is_fourier())
    }

    /// The result, given each operand's elements. An input has none of its own.
    pub fn evaluate<'a>(&self, value: impl Fn(NodeId) -> &'a [f64]) -> Vec<f64> {
        self.compute::<f64>(value)
    }

    /// The same for statistics: large convolutions and Fourier series have single precision.
    #[doc(hidden)]
    pub fn estimate<'a>(&self, value: impl Fn(NodeId) -> &'a [f64]) -> Vec<f64> {
        self.compute::<f32>(value)
    }

    fn compute<'a, T: Real>(&self, value: impl Fn(NodeId) -> &'a [f64]) -> Vec<f64> {
        match self {
            Op::Input => Vec::new(),
            Op::Affine { terms, bias, .. } => {
                let mut sum = bias.to_elements();
                for (operand, matrix) in terms {
                    matrix.multiply::<T>(value(*operand), &mut sum, false);
                }
                sum
            }
            Op::Square { operand } => value(*operand).iter().map(|x| x * x).collect(),
            Op::Product { left, right } => {
                value(*left).iter().zip(value(*right)).map(|(x, y)| x * y).collect()
            }
            Op::Polynomial { operand, coefficients, .. } => {
                Field::chebyshev_series(coefficients, value(*operand))
            }
            Op::Function { operand, function } => function.compute::<T>(value(*operand)),
            Op::Max { candidates } => candidates
                .iter()
                .map(|(operand, matrix)| matrix.apply(value(*operand)))
                .reduce(|a, b| a.iter().zip(b).map(|(a, b)| a.max(b)).collect())
                .unwrap_or_default(),
        }
    }
}

/// One tensor and how it is computed.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    /// For errors and reports; it comes from the model, so it is untrusted text.
    pub name: String,
    /// The ONNX nodes that were fused into this one.
    pub onnx_nodes: Vec<String>,
    /// The shape of the result.
    pub shape: Shape,
    /// The computation.
    pub op: Op,
}

impl Node {
    /// The nodes that this one reads, in order and with repeats.
    pub fn operands(&self) -> Vec<NodeId> {
        self.op.operands()
    }
}

/// A whole network.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Graph {
    /// Each node stands after its operands.
    pub nodes: Vec<Node>,
    /// In the model's order.
    pub inputs: Vec<InputPort>,
    /// In the model's order.
    pub outputs: Vec<OutputPort>,
}

impl Graph {
    /// The node of that id.
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }

    /// Appends a node.
    pub fn push(&mut self, node: Node) -> NodeId {
        self.nodes.push(node);
        NodeId(self.nodes.len() as u32 - 1)
    }

    /// Every node's elements, given each input's in element order.
    ///
    /// # Panics
    /// If the inputs differ from the ports in number or size.
    pub fn evaluate(&self, inputs: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let mut values = self.with_inputs(inputs);
        for (index, node) in self.nodes.iter().enumerate() {
            if !matches!(node.op, Op::Input) {
                values[index] = node.op.evaluate(|id| &values[id.index()]);
            }
        }
        values
    }

    /// Each output node's elements, in element order and before its tail. Panics as
    /// [`Graph::evaluate`] does.
    pub fn logits(&self, inputs: &[Vec<f64>]) -> Vec<Vec<f64>> {
        self.stream(inputs, |_, _| {})
    }

    /// For each node, the nodes that read it, ascending and each once. Output ports don't count.
    pub fn consumers(&self) -> Vec<Vec<NodeId>> {
        let mut consumers = vec![Vec::new(); self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            let id = NodeId(index as u32);
            for operand in node.operands() {
                if consumers[operand.index()].last() != Some(&id) {
                    consumers[operand.index()].push(id);
                }
            }
        }
        consumers
    }
}
