//! Local functions, and the scopes of subgraphs.

use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint};
use slotwise_compiler::Model;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{AttributeProto, FunctionProto, GraphProto, NodeProto, ValueInfoProto};

use crate::onnx::{Builder, float, int, subgraph};
use crate::plain::{assert_gives, compare};

/// A length-delimited field. Protobuf merges what is appended to a message, which lets us write the
/// fields that tract's schema lacks.
fn field(tag: u32, content: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_key(tag, WireType::LengthDelimited, &mut bytes);
    encode_varint(content.len() as u64, &mut bytes);
    [&bytes, content].concat()
}

fn node(operator: &str, inputs: &[&str], output: &str, attributes: &[AttributeProto]) -> NodeProto {
    NodeProto {
        op_type: operator.into(),
        domain: if operator.len() == 1 { "local".into() } else { String::new() },
        input: inputs.iter().map(|&name| name.into()).collect(),
        output: vec![output.into()],
        attribute: attributes.to_vec(),
        ..Default::default()
    }
}

/// A function from "x" to "y", with a name of one letter.
fn function(name: &str, node: Vec<NodeProto>) -> Vec<u8> {
    let (name, domain) = (Some(name.into()), Some("local".into()));
    let (input, output) = (vec!["x".into()], vec!["y".into()]);
    FunctionProto { name, domain, input, output, node, ..Default::default() }.encode_to_vec()
}

/// A model from "x0", of two values, to "out". It has the constant "yes".
fn model(nodes: &[Vec<u8>], functions: &[Vec<u8>]) -> Model {
    let mut b = Builder::new(0);
    b.input(&[1, 2]);
    b.words(DataType::Bool, &[], &[1]);
    b.graph.initializer[0].name = "yes".into();
    let mut bytes = b.proto(&["out"]).encode_to_vec();
    bytes.extend(nodes.iter().flat_map(|node| field(7, &field(1, node))));
    bytes.extend(functions.iter().flat_map(|function| field(25, function)));
    let model = Model::from_bytes(&bytes).unwrap();
    // A circuit keeps its model as these bytes.
    Model::from_bytes(&model.to_bytes()).unwrap()
}

fn reference(name: &str, to: &str) -> AttributeProto {
    AttributeProto { ref_attr_name: to.into(), ..float(name, 0.0) }
}

fn branches(nodes: Vec<NodeProto>) -> [AttributeProto; 2] {
    let name = nodes.last().unwrap().output[0].clone();
    let output = vec![ValueInfoProto { name, ..Default::default() }];
    let graph = GraphProto { node: nodes, output, ..Default::default() };
    ["then_branch", "else_branch"].map(|name| subgraph(name, graph.clone()))
}

#[test]
fn an_attribute_that_a_call_leaves_out_has_its_default() {
    let leaky = function("F", vec![node("LeakyRelu", &["x"], "y", &[reference("alpha", "s")])]);
    let leaky = [leaky, field(11, &float("s", 3.0).encode_to_vec())].concat();
    let outer = function("G", vec![node("F", &["x"], "y", &[reference("s", "t")])]);
    let calls: [(_, &[_], _); 4] = [
        ("F", &[], 3.0),
        ("F", &[float("s", 5.0)], 5.0),
        ("G", &[], 3.0),
        ("G", &[float("t", 7.0)], 7.0),
    ];
    for (name, attributes, slope) in calls {
        let call = node(name, &["x0"], "out", attributes).encode_to_vec();
        assert_gives(
            &model(&[call], &[leaky.clone(), outer.clone()]),
            &[-1.0, 2.0],
            &[-slope, 2.0],
        );
    }
}

#[test]
fn a_call_reaches_its_own_overload() {
    let overloaded = |operator, overload: &str| {
        let function = function("F", vec![node(operator, &["x", "x"], "y", &[])]);
        [function, field(13, overload.as_bytes())].concat()
    };
    let functions = [overloaded("Sub", "zero"), overloaded("Add", ""), overloaded("Mul", "square")];
    let square = [node("F", &["x0"], "h", &[]).encode_to_vec(), field(8, b"square")].concat();
    let double = node("F", &["h"], "out", &[]).encode_to_vec();
    assert_gives(&model(&[square, double], &functions), &[3.0, -1.0], &[18.0, 2.0]);
}

#[test]
fn a_subgraph_reads_its_functions_names_and_may_call_another() {
    let square = function("S", vec![node("Mul", &["x", "x"], "y", &[])]);
    let body = vec![
        node("Neg", &["x"], "x0", &[]),
        node("Size", &["x"], "size", &[]),
        node("Cast", &["size"], "yes", &[int("to", DataType::Bool as i64)]),
        node(
            "If",
            &["yes"],
            "y",
            &branches(vec![node("S", &["x0"], "z", &[]), node("Add", &["z", "x"], "sum", &[])]),
        ),
    ];
    let nodes = [node("Add", &["x0", "x0"], "h", &[]), node("F", &["h"], "out", &[])];
    let model = model(&nodes.map(|node| node.encode_to_vec()), &[square, function("F", body)]);
    assert_gives(&model, &[1.0, -2.0], &[6.0, 12.0]);
}

#[test]
fn a_branchs_names_stay_inside_it() {
    let nodes = [
        node("Neg", &["x0"], "t", &[]),
        node("If", &["yes"], "h", &branches(vec![node("Mul", &["x0", "x0"], "t", &[])])),
        node("Add", &["h", "t"], "out", &[]),
    ];
    let graph = model(&nodes.map(|node| node.encode_to_vec()), &[]).graph(&[]).unwrap();
    compare(&graph.logits(&[vec![3.0, 5.0]]), &vec![vec![6.0, 20.0]], 1e-12).unwrap();
}
