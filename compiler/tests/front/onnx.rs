//! Writing small ONNX models.

use prost::Message;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_compiler::{Model, Result};
use slotwise_ir::graph::Graph;
use tract_onnx::pb::attribute_proto::AttributeType;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::tensor_shape_proto::{Dimension, dimension};
use tract_onnx::pb::{
    AttributeProto, GraphProto, ModelProto, NodeProto, OperatorSetIdProto, TensorProto,
    TensorShapeProto, TypeProto, ValueInfoProto, type_proto,
};

fn attribute(name: &str, kind: AttributeType) -> AttributeProto {
    AttributeProto { name: name.into(), r#type: kind as i32, ..Default::default() }
}

pub fn int(name: &str, i: i64) -> AttributeProto {
    AttributeProto { i, ..attribute(name, AttributeType::Int) }
}

pub fn ints(name: &str, values: &[i64]) -> AttributeProto {
    AttributeProto { ints: values.to_vec(), ..attribute(name, AttributeType::Ints) }
}

pub fn float(name: &str, f: f32) -> AttributeProto {
    AttributeProto { f, ..attribute(name, AttributeType::Float) }
}

pub fn text(name: &str, value: &str) -> AttributeProto {
    AttributeProto { s: value.into(), ..attribute(name, AttributeType::String) }
}

pub fn texts(name: &str, values: &[&str]) -> AttributeProto {
    let strings = values.iter().map(|&value| value.into()).collect();
    AttributeProto { strings, ..attribute(name, AttributeType::Strings) }
}

pub fn subgraph(name: &str, graph: GraphProto) -> AttributeProto {
    AttributeProto { g: Some(graph), ..attribute(name, AttributeType::Graph) }
}

/// A model under construction. Tensors go by name.
pub struct Builder {
    pub graph: GraphProto,
    pub opset: i64,
    pub rng: StdRng,
}

impl Builder {
    pub fn new(seed: u64) -> Builder {
        Builder { graph: GraphProto::default(), opset: 17, rng: StdRng::seed_from_u64(seed) }
    }

    /// A negative length leaves the axis open.
    pub fn input(&mut self, dims: &[i64]) -> String {
        self.input_of(DataType::Float, dims)
    }

    pub fn input_of(&mut self, element: DataType, dims: &[i64]) -> String {
        let name = format!("x{}", self.graph.input.len());
        let dim = |&len: &i64| {
            let open = dimension::Value::DimParam("N".into());
            let value = Some(if len < 0 { open } else { dimension::Value::DimValue(len) });
            Dimension { value, ..Default::default() }
        };
        let shape = Some(TensorShapeProto { dim: dims.iter().map(dim).collect() });
        let tensor = type_proto::Tensor { elem_type: element as i32, shape };
        let value = Some(type_proto::Value::TensorType(tensor));
        let r#type = Some(TypeProto { value, ..Default::default() });
        self.graph.input.push(ValueInfoProto { name: name.clone(), r#type, ..Default::default() });
        name
    }

    pub fn tensor(&mut self, tensor: TensorProto) -> String {
        let name = format!("w{}", self.graph.initializer.len());
        self.graph.initializer.push(TensorProto { name: name.clone(), ..tensor });
        name
    }

    pub fn floats(&mut self, dims: &[i64], values: &[f32]) -> String {
        let (dims, data_type) = (dims.to_vec(), DataType::Float as i32);
        let raw_data = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        self.tensor(TensorProto { dims, data_type, raw_data, ..Default::default() })
    }

    pub fn scalar(&mut self, value: f32) -> String {
        self.floats(&[], &[value])
    }

    pub fn list(&mut self, values: &[i64]) -> String {
        self.integers(&[values.len() as i64], values)
    }

    pub fn integers(&mut self, dims: &[i64], values: &[i64]) -> String {
        let (dims, data_type) = (dims.to_vec(), DataType::Int64 as i32);
        let int64_data = values.to_vec();
        self.tensor(TensorProto { dims, data_type, int64_data, ..Default::default() })
    }

    /// Integers of a type that ONNX stores in 32-bit words.
    pub fn words(&mut self, element: DataType, dims: &[i64], values: &[i32]) -> String {
        let (dims, data_type, int32_data) = (dims.to_vec(), element as i32, values.to_vec());
        self.tensor(TensorProto { dims, data_type, int32_data, ..Default::default() })
    }

    pub fn uniform(&mut self, dims: &[i64], low: f32, high: f32) -> String {
        let len: i64 = dims.iter().product();
        let values: Vec<f32> = (0..len).map(|_| self.rng.random_range(low..high)).collect();
        self.floats(dims, &values)
    }

    /// Weights that keep values near 1, where each result sums `fan_in` of them.
    pub fn weights(&mut self, dims: &[i64], fan_in: i64) -> String {
        let bound = (3.0 / fan_in as f32).sqrt();
        self.uniform(dims, -bound, bound)
    }

    /// A node that is named, like its result, after its operator and position: "Relu2".
    pub fn op(&mut self, operator: &str, inputs: &[&str], attributes: &[AttributeProto]) -> String {
        let name = format!("{operator}{}", self.graph.node.len());
        self.graph.node.push(NodeProto {
            name: name.clone(),
            op_type: operator.into(),
            input: inputs.iter().map(|&input| input.into()).collect(),
            output: vec![name.clone()],
            attribute: attributes.to_vec(),
            ..Default::default()
        });
        name
    }

    /// Gives the last node one more result.
    pub fn another_result(&mut self) -> String {
        let node = self.graph.node.last_mut().expect("a node");
        node.output.push(format!("{}.{}", node.name, node.output.len()));
        node.output[node.output.len() - 1].clone()
    }

    pub fn with_scalar(&mut self, operator: &str, x: &str, value: f32) -> String {
        let value = self.scalar(value);
        self.op(operator, &[x, &value], &[])
    }

    /// A 3×3 convolution with a bias, which keeps the size of the image.
    pub fn conv(&mut self, x: &str, from: i64, to: i64) -> String {
        let (weights, bias) = (self.weights(&[to, from, 3, 3], 9 * from), self.weights(&[to], 9));
        self.op("Conv", &[x, &weights, &bias], &[ints("pads", &[1; 4])])
    }

    /// A dense layer with a bias, over all elements of a sample.
    pub fn dense(&mut self, x: &str, from: i64, to: i64) -> String {
        let flat = self.op("Flatten", &[x], &[]);
        let (weights, bias) = (self.weights(&[from, to], from), self.weights(&[to], 9));
        self.op("Gemm", &[&flat, &weights, &bias], &[])
    }

    pub fn pool(&mut self, operator: &str, x: &str, size: i64) -> String {
        self.op(operator, &[x], &[ints("kernel_shape", &[size; 2]), ints("strides", &[size; 2])])
    }

    pub fn batch_norm(&mut self, x: &str, channels: i64) -> String {
        let [scale, bias, mean] = [(); 3].map(|()| self.uniform(&[channels], -1.0, 1.0));
        let variance = self.uniform(&[channels], 0.5, 2.0);
        self.op("BatchNormalization", &[x, &scale, &bias, &mean, &variance], &[])
    }

    pub fn proto(&self, outputs: &[&str]) -> ModelProto {
        let output = |&name: &&str| ValueInfoProto { name: name.into(), ..Default::default() };
        let output = outputs.iter().map(output).collect();
        ModelProto {
            ir_version: 8,
            opset_import: vec![OperatorSetIdProto { domain: String::new(), version: self.opset }],
            graph: Some(GraphProto { output, ..self.graph.clone() }),
            ..Default::default()
        }
    }

    pub fn model(&self, outputs: &[&str]) -> Model {
        Model::from_bytes(&self.proto(outputs).encode_to_vec()).expect("a well-formed model")
    }
}

pub fn import(proto: &ModelProto) -> Result<Graph> {
    Model::from_bytes(&proto.encode_to_vec())?.graph(&[])
}
