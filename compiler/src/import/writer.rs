//! Writing the simple ONNX nodes that another one stands for.

use tract_onnx::pb::attribute_proto::AttributeType;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{AttributeProto, NodeProto, TensorProto};

pub(crate) fn attribute(name: &str, kind: AttributeType) -> AttributeProto {
    AttributeProto { name: name.into(), r#type: kind as i32, ..AttributeProto::default() }
}

pub(crate) fn int(name: &str, i: i64) -> AttributeProto {
    AttributeProto { i, ..attribute(name, AttributeType::Int) }
}

pub(crate) fn ints(name: &str, values: &[i64]) -> AttributeProto {
    AttributeProto { ints: values.to_vec(), ..attribute(name, AttributeType::Ints) }
}

pub(crate) fn float(name: &str, f: f32) -> AttributeProto {
    AttributeProto { f, ..attribute(name, AttributeType::Float) }
}

pub(crate) fn text(name: &str, value: &str) -> AttributeProto {
    AttributeProto { s: value.into(), ..attribute(name, AttributeType::String) }
}

pub(crate) fn find<'a>(node: &'a NodeProto, name: &str) -> Option<&'a AttributeProto> {
    node.attribute.iter().find(|attribute| attribute.name == name)
}

/// The name of an operand, which is empty if it is left out.
pub(crate) fn operand(node: &NodeProto, position: usize) -> &str {
    node.input.get(position).map_or("", String::as_str)
}

/// The nodes that replace one. Each method adds some, and returns the name of their result.
pub(crate) struct Writer<'a> {
    pub original: &'a NodeProto,
    pub nodes: Vec<NodeProto>,
}

impl<'a> Writer<'a> {
    pub fn new(original: &'a NodeProto) -> Self {
        Writer { original, nodes: Vec::new() }
    }

    pub fn op(&mut self, operator: &str, inputs: &[&str]) -> String {
        self.op_with(operator, inputs, Vec::new())
    }

    pub fn op_with(
        &mut self,
        operator: &str,
        inputs: &[&str],
        attribute: Vec<AttributeProto>,
    ) -> String {
        let NodeProto { output, op_type, .. } = self.original;
        let stem = output.iter().find(|name| !name.is_empty()).map_or("", String::as_str);
        let name = format!("{stem}/{op_type}.{}", self.nodes.len());
        let given = inputs.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        self.nodes.push(NodeProto {
            name: name.clone(),
            op_type: operator.into(),
            input: inputs[..given].iter().map(|&name| name.into()).collect(),
            output: vec![name.clone()],
            attribute,
            ..NodeProto::default()
        });
        name
    }

    /// `x` and a number.
    pub fn with_scalar(&mut self, operator: &str, x: &str, value: f32) -> String {
        let value = self.scalar(value);
        self.op(operator, &[x, &value])
    }

    /// An operator that only adds a list of integers to its operand, such as Reshape.
    pub fn with_list(&mut self, operator: &str, x: &str, values: &[i64]) -> String {
        let list = self.list(values);
        self.op(operator, &[x, &list])
    }

    pub fn cast(&mut self, x: &str, to: DataType) -> String {
        self.op_with("Cast", &[x], vec![int("to", to as i64)])
    }

    pub fn constant(&mut self, tensor: TensorProto) -> String {
        let value = AttributeProto { t: Some(tensor), ..attribute("value", AttributeType::Tensor) };
        self.op_with("Constant", &[], vec![value])
    }

    pub fn floats(&mut self, dims: Vec<i64>, float_data: Vec<f32>) -> String {
        let data_type = DataType::Float as i32;
        self.constant(TensorProto { dims, data_type, float_data, ..TensorProto::default() })
    }

    pub fn scalar(&mut self, value: f32) -> String {
        self.floats(Vec::new(), vec![value])
    }

    pub fn list(&mut self, values: &[i64]) -> String {
        self.integers(vec![values.len() as i64], values)
    }

    pub fn integers(&mut self, dims: Vec<i64>, values: &[i64]) -> String {
        let data_type = DataType::Int64 as i32;
        self.constant(TensorProto {
            dims,
            data_type,
            int64_data: values.to_vec(),
            ..<_>::default()
        })
    }

    /// Makes `results` those of the original node, whose name the last of the new ones takes.
    pub fn finish(mut self, results: &[&str]) -> Vec<NodeProto> {
        for (&result, output) in results.iter().zip(&self.original.output) {
            let is_last = self.nodes.last().is_some_and(|last| last.output == [result]);
            if !(is_last && results.len() == 1) {
                self.op("Identity", &[result]);
            }
            self.nodes.last_mut().into_iter().for_each(|last| last.output = vec![output.clone()]);
        }
        self.nodes.last_mut().into_iter().for_each(|last| last.name = self.original.name.clone());
        self.nodes
    }
}
