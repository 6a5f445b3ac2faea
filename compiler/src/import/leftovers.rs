//! TensorFlow operators that tf2onnx leaves in a file although ONNX has no such operator. Keras 3
//! exports GELU and SELU that way, and their meaning is not in doubt.

use tract_onnx::pb::attribute_proto::AttributeType;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{AttributeProto, NodeProto, TensorProto};

/// The standard nodes that `node` stands for, if it is such an operator.
pub(super) fn standard_nodes(node: &NodeProto) -> Option<Vec<NodeProto>> {
    let ([x], [y]) = (&node.input[..], &node.output[..]) else { return None };
    let (one, inner) = (format!("{y}/one"), format!("{y}/inner"));
    let make = |operator: &str, input: &[&String], output: &String, attribute| NodeProto {
        name: if output == y { node.name.clone() } else { output.clone() },
        op_type: operator.into(),
        input: input.iter().map(|&name| name.clone()).collect(),
        output: vec![output.clone()],
        attribute,
        ..NodeProto::default()
    };
    let attribute = |name: &str, kind: AttributeType| AttributeProto {
        name: name.into(),
        r#type: kind as i32,
        ..AttributeProto::default()
    };
    let (first, second): ((_, &[_]), (_, &[_])) = match node.op_type.as_str() {
        "Erfc" => (("Erf", &[x]), ("Sub", &[&one, &inner])),
        "Expm1" => (("Exp", &[x]), ("Sub", &[&inner, &one])),
        "Log1p" => (("Add", &[x, &one]), ("Log", &[&inner])),
        "TFL_GELU" => {
            let is_tanh = node.attribute.iter().any(|a| a.name == "approximate" && a.i != 0);
            let s = if is_tanh { "tanh" } else { "none" }.into();
            let mode = AttributeProto { s, ..attribute("approximate", AttributeType::String) };
            return Some(vec![make("Gelu", &[x], y, vec![mode])]);
        }
        _ => return None,
    };
    let (data_type, float_data) = (DataType::Float as i32, vec![1.0]);
    let t = Some(TensorProto { data_type, float_data, ..TensorProto::default() });
    let value = AttributeProto { t, ..attribute("value", AttributeType::Tensor) };
    Some(vec![
        make("Constant", &[], &one, vec![value]),
        make(first.0, first.1, &inner, Vec::new()),
        make(second.0, second.1, y, Vec::new()),
    ])
}
