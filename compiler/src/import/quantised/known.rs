//! What is known of a graph's tensors before their shapes are: constants, types and bounds.

use rustc_hash::{FxHashMap, FxHashSet};
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{GraphProto, NodeProto, TensorProto, type_proto};

use crate::import::decode::decode;
use crate::import::signature::{SATURATE, is_in};
use crate::import::structure::{reads, reads_only_shape};
use crate::import::writer::{find, operand};

/// Operators whose results are some of their first operand's values, and nothing else.
pub const SELECTIONS: &str = "DepthToSpace Expand Flatten Gather GlobalMaxPool Identity MaxPool \
    ReduceMax ReduceMin Reshape Slice SpaceToDepth Split Squeeze Tile Transpose Unsqueeze";

/// What becomes of the rounding of activations.
#[derive(Clone, Copy, PartialEq)]
pub enum Rounding {
    /// As the file says.
    Keep,
    /// Left out, with any saturation that changes little.
    Drop,
}

/// The least and the most that a tensor's values can be.
pub type Bounds = (f64, f64);

const UNBOUNDED: Bounds = (f64::NEG_INFINITY, f64::INFINITY);

/// Where a tensor's values come from, if that rules out that a quantiser put an activation into
/// its saturation.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Input,
    /// A function such as Sigmoid, which may be the client's to apply.
    Squashed,
}

/// A quantised tensor's values before they were scaled to integers.
#[derive(Clone)]
pub struct Unscaled {
    pub name: String,
    /// The scale and the zero point.
    pub parameters: (f64, f64),
}

pub struct Known<'a> {
    pub graph: &'a GraphProto,
    rounding: Rounding,
    constants: FxHashMap<&'a str, &'a TensorProto>,
    /// The tensors that depend on an input.
    variables: FxHashSet<String>,
    pub types: FxHashMap<String, i32>,
    /// Computed tensors that hold one number.
    pub scalars: FxHashSet<String>,
    pub bounds: FxHashMap<String, Bounds>,
    pub origins: FxHashMap<String, Origin>,
    pub unscaled: FxHashMap<String, Unscaled>,
}

impl<'a> Known<'a> {
    pub fn new(graph: &'a GraphProto, rounding: Rounding) -> Self {
        let mut constants: FxHashMap<&str, &TensorProto> =
            graph.initializer.iter().map(|weight| (weight.name.as_str(), weight)).collect();
        for node in &graph.node {
            let value = match node.op_type.as_str() {
                "Constant" => find(node, "value").and_then(|value| value.t.as_ref()),
                "Identity" => constants.get(operand(node, 0)).copied(),
                _ => None,
            };
            constants.extend(node.output.first().map(String::as_str).zip(value));
        }
        let mut types: FxHashMap<String, i32> =
            constants.iter().map(|(&name, tensor)| (name.into(), tensor.data_type)).collect();
        let inputs = || graph.input.iter().filter(|input| !constants.contains_key(&*input.name));
        for input in inputs() {
            let declared = input.r#type.as_ref().and_then(|declared| declared.value.as_ref());
            if let Some(type_proto::Value::TensorType(tensor)) = declared {
                types.insert(input.name.clone(), tensor.elem_type);
            }
        }
        Known {
            graph,
            rounding,
            variables: inputs().map(|input| input.name.clone()).collect(),
            origins: inputs().map(|input| (input.name.clone(), Origin::Input)).collect(),
            constants,
            types,
            scalars: FxHashSet::default(),
            bounds: FxHashMap::default(),
            unscaled: FxHashMap::default(),
        }
    }

    /// Whether quantising this tensor rounds it.
    pub fn rounds(&self, name: &str) -> bool {
        self.rounding == Rounding::Keep || !self.variables.contains(name)
    }

    pub fn dims(&self, name: &str) -> Option<&'a [i64]> {
        let is_scalar = name.is_empty() || self.scalars.contains(name);
        if is_scalar { Some(&[]) } else { self.constants.get(name).map(|tensor| &tensor.dims[..]) }
    }

    pub fn values(&self, name: &str) -> Option<Vec<f64>> {
        decode(self.constants.get(name)?).ok()
    }

    /// The value of a constant with one element. One that is left out is zero.
    pub fn scalar(&self, name: &str) -> Option<f64> {
        let is_single = self.dims(name)?.iter().all(|&dim| dim == 1);
        if name.is_empty() { Some(0.0) } else { is_single.then(|| self.values(name))??.pop() }
    }

    pub fn bounds(&self, name: &str) -> Bounds {
        let of_constant = || self.values(name)?.into_iter().map(|x| (x, x)).reduce(hull);
        self.bounds.get(name).copied().or_else(of_constant).unwrap_or(UNBOUNDED)
    }

    /// Learns what follows for a node's results from its operands.
    pub fn note(&mut self, node: &NodeProto) {
        let (operator, x) = (node.op_type.as_str(), operand(node, 0));
        let selects = is_in(SELECTIONS, operator);
        let element_type = match operator {
            "Cast" => find(node, "to").map(|to| to.i as i32),
            "ConstantOfShape" => find(node, "value").and_then(|v| Some(v.t.as_ref()?.data_type)),
            _ => self.types.get(x).copied().filter(|_| selects),
        };
        let origin = match self.origins.get(x) {
            _ if is_in("LogSoftmax Sigmoid Softmax Tanh", operator) => Some(Origin::Squashed),
            Some(&origin) if selects || operator == "Cast" => Some(origin),
            Some(Origin::Input) if is_in("Div Mul", operator) => {
                self.dims(operand(node, 1)).map(|_| Origin::Input)
            }
            _ => None,
        };
        let is_variable = !reads_only_shape(node)
            && reads(node).iter().any(|&name| self.variables.contains(name));
        let bounds = is_variable.then(|| self.bounds_after(node));
        for name in node.output.iter().filter(|name| !name.is_empty()) {
            self.types.extend(element_type.map(|known| (name.clone(), known)));
            self.origins.extend(origin.map(|origin| (name.clone(), origin)));
            self.bounds.extend(bounds.map(|bounds| (name.clone(), bounds)));
            self.variables.extend(is_variable.then(|| name.clone()));
        }
    }

    fn bounds_after(&self, node: &NodeProto) -> Bounds {
        let of = |position| self.bounds(operand(node, position));
        let all = || (0..node.input.len()).map(of);
        let limit = |position, name, default| {
            let given = Some(operand(node, position)).filter(|name| !name.is_empty());
            let attribute = find(node, name).map_or(default, |limit| limit.f.into());
            given.map_or((attribute, attribute), |name| self.bounds(name))
        };
        match node.op_type.as_str() {
            "Relu" => (of(0).0.max(0.0), of(0).1.max(0.0)),
            "Clip" => {
                let (low, high) = (limit(1, "min", UNBOUNDED.0), limit(2, "max", UNBOUNDED.1));
                (of(0).0.max(low.0).min(high.0), of(0).1.max(low.1).min(high.1))
            }
            "HardSigmoid" | "Sigmoid" | "Softmax" => (0.0, 1.0),
            "Tanh" => (-1.0, 1.0),
            "Abs" | "Exp" | "ReduceL1" | "ReduceL2" | "Softplus" | "Sqrt" => (0.0, f64::INFINITY),
            "Add" | "Sum" => all().fold((0.0, 0.0), |sum, term| (sum.0 + term.0, sum.1 + term.1)),
            "Mul" if all().all(|factor| factor.0 >= 0.0) => (0.0, f64::INFINITY),
            "Mul" if operand(node, 0) == operand(node, 1) => (0.0, f64::INFINITY),
            "Concat" | "Max" | "Mean" | "Min" => all().reduce(hull).unwrap_or(UNBOUNDED),
            "Pad" => hull(of(0), limit(2, "value", 0.0)),
            "Resize" if find(node, "mode").is_some_and(|mode| mode.s == b"cubic") => UNBOUNDED,
            "AveragePool" | "GlobalAveragePool" | "ReduceMean" | "Resize" => {
                hull(of(0), (0.0, 0.0))
            }
            "Cast" if find(node, "to").is_some_and(|to| to.i == DataType::Float as i64) => of(0),
            // A saturation's limits are taken into account once it is dequantised.
            "Dropout" | SATURATE => of(0),
            operator if is_in(SELECTIONS, operator) => of(0),
            _ => UNBOUNDED,
        }
    }
}

fn hull(a: Bounds, b: Bounds) -> Bounds {
    (a.0.min(b.0), a.1.max(b.1))
}
