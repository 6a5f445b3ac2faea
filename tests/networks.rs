//! Small ONNX models with seeded weights.

use prost::Message;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tract_onnx::pb::attribute_proto::AttributeType;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::tensor_shape_proto::{Dimension, dimension};
use tract_onnx::pb::{
    AttributeProto, GraphProto, ModelProto, NodeProto, OperatorSetIdProto, TensorProto,
    TensorShapeProto, TypeProto, ValueInfoProto, type_proto,
};

/// Builds a graph. Each method returns the name of the tensor that it adds.
pub struct Builder {
    graph: GraphProto,
    random: StdRng,
    /// What the nodes' names start with.
    pub prefix: &'static str,
    /// The type of the inputs.
    pub input_type: DataType,
}

impl Builder {
    pub fn new() -> Self {
        Self {
            graph: GraphProto::default(),
            random: StdRng::seed_from_u64(1),
            prefix: "",
            input_type: DataType::Float,
        }
    }

    pub fn input(&mut self, name: &str, dims: &[i64]) -> String {
        let dimension =
            |&len| Dimension { value: Some(dimension::Value::DimValue(len)), ..Default::default() };
        let shape = Some(TensorShapeProto { dim: dims.iter().map(dimension).collect() });
        let tensor = type_proto::Tensor { elem_type: self.input_type as i32, shape };
        let declared =
            TypeProto { value: Some(type_proto::Value::TensorType(tensor)), ..Default::default() };
        self.graph.input.push(ValueInfoProto {
            name: name.into(),
            r#type: Some(declared),
            ..Default::default()
        });
        name.into()
    }

    pub fn weights(&mut self, dims: &[i64]) -> String {
        let name = format!("w{}", self.graph.initializer.len());
        let float_data =
            (0..dims.iter().product()).map(|_: i64| self.random.random_range(-0.5..0.5)).collect();
        let data_type = DataType::Float as i32;
        self.graph.initializer.push(TensorProto {
            name: name.clone(),
            dims: dims.into(),
            data_type,
            float_data,
            ..Default::default()
        });
        name
    }

    pub fn node(&mut self, operator: &str, inputs: &[&str]) -> String {
        let name = format!("{}{}{}", self.prefix, operator.to_lowercase(), self.graph.node.len());
        self.graph.node.push(NodeProto {
            name: name.clone(),
            op_type: operator.into(),
            input: inputs.iter().map(|&input| input.into()).collect(),
            output: vec![name.clone()],
            ..Default::default()
        });
        name
    }

    pub fn dense(&mut self, input: &str, inputs: i64, outputs: i64) -> String {
        let (weights, bias) = (self.weights(&[inputs, outputs]), self.weights(&[outputs]));
        self.node("Gemm", &[input, &weights, &bias])
    }

    pub fn cast_to_float(&mut self, input: &str) -> String {
        let name = self.node("Cast", &[input]);
        let (r#type, i) = (AttributeType::Int as i32, DataType::Float as i64);
        let to = AttributeProto { name: "to".into(), r#type, i, ..Default::default() };
        self.graph.node.last_mut().unwrap().attribute.push(to);
        name
    }

    pub fn square(&mut self, input: &str) -> String {
        self.node("Mul", &[input, input])
    }

    pub fn finish(mut self, outputs: &[&str]) -> Vec<u8> {
        self.graph.output = outputs
            .iter()
            .map(|&name| ValueInfoProto { name: name.into(), ..Default::default() })
            .collect();
        let opset_import = vec![OperatorSetIdProto { domain: String::new(), version: 13 }];
        ModelProto { ir_version: 8, opset_import, graph: Some(self.graph), ..Default::default() }
            .encode_to_vec()
    }
}

/// 12 inputs, a dense layer of 6, a square or the operator `activation`, and a softmax over 3.
pub fn perceptron(activation: Option<&str>, prefix: &'static str) -> Vec<u8> {
    let mut net = Builder::new();
    net.prefix = prefix;
    let x = net.input("x", &[1, 12]);
    let x = net.dense(&x, 12, 6);
    let x = match activation {
        Some(operator) => net.node(operator, &[&x]),
        None => net.square(&x),
    };
    let x = net.dense(&x, 6, 3);
    let x = net.node("Softmax", &[&x]);
    net.finish(&[&x])
}

/// A 5×5 image, two maps of a 2×2 convolution, a square, a dense layer of 4, a square, and 3 logits.
pub fn convolutional() -> Vec<u8> {
    let mut net = Builder::new();
    let (x, kernel) = (net.input("image", &[1, 1, 5, 5]), net.weights(&[2, 1, 2, 2]));
    let x = net.node("Conv", &[&x, &kernel]);
    let x = net.square(&x);
    let x = net.node("Flatten", &[&x]);
    let x = net.dense(&x, 32, 4);
    let x = net.square(&x);
    let x = net.dense(&x, 4, 3);
    net.finish(&[&x])
}

/// Rows of values from 0 to 1.
pub fn samples(count: usize, width: usize) -> Vec<Vec<f64>> {
    let mut random = StdRng::seed_from_u64(2);
    (0..count).map(|_| (0..width).map(|_| random.random()).collect()).collect()
}

/// The side of the pictures of [`picture_classifier`] and [`blots`].
pub const SIDE: usize = 12;

/// A picture, three maps of a 3×3 convolution, a ReLU, and a softmax over 8.
pub fn picture_classifier() -> Vec<u8> {
    let (mut net, side) = (Builder::new(), SIDE as i64);
    let (x, kernel) = (net.input("image", &[1, 1, side, side]), net.weights(&[3, 1, 3, 3]));
    let x = net.node("Conv", &[&x, &kernel]);
    let x = net.node("Relu", &[&x]);
    let x = net.node("Flatten", &[&x]);
    let x = net.dense(&x, 3 * (side - 2).pow(2), 8);
    let x = net.node("Softmax", &[&x]);
    net.finish(&[&x])
}

/// A picture with the brightness `at` each column and row.
pub fn picture(mut at: impl FnMut(usize, usize) -> f64) -> Vec<f64> {
    (0..SIDE * SIDE).map(|pixel| at(pixel % SIDE, pixel / SIDE)).collect()
}

/// Pictures of three soft blots on black.
pub fn blots(count: usize, seed: u64) -> Vec<Vec<f64>> {
    let mut random = StdRng::seed_from_u64(seed);
    let draw = |_| {
        let centres = [(); 3].map(|()| [(); 2].map(|()| random.random_range(2.0..9.0)));
        picture(|x, y| {
            let distances = centres.map(|[a, b]| (a - x as f64).hypot(b - y as f64));
            distances.map(|far| (-far * far / 3.0).exp()).into_iter().fold(0.0, f64::max)
        })
    };
    (0..count).map(draw).collect()
}
