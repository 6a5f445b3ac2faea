//! Changing a model into one that tract computes rightly, without changing its meaning.

use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{AttributeProto, GraphProto, NodeProto, TensorProto, type_proto};

use super::{attention, recurrent};
use crate::Result;
use crate::import::writer::{Writer, find, int, ints, operand, text};
use crate::import::{decode, packed_bits};

/// Gives every floating-point tensor the type `to`, and rewrites the nodes that tract misreads.
pub fn adapt(graph: &mut GraphProto, opset: i64, to: DataType) -> Result<()> {
    let mut nodes = Vec::new();
    for node in &graph.node {
        nodes.extend(rewrite(node, graph, opset)?.unwrap_or_else(|| vec![node.clone()]));
    }
    // An input that is also an output would lose its type.
    for (position, output) in graph.output.iter_mut().enumerate() {
        if graph.input.iter().any(|input| input.name == output.name) {
            let copy = format!("{}/output.{position}", output.name);
            let input = vec![std::mem::replace(&mut output.name, copy.clone())];
            nodes.push(NodeProto {
                op_type: "Identity".into(),
                input,
                output: vec![copy],
                ..<_>::default()
            });
        }
    }
    graph.node = nodes;
    graph.initializer.iter_mut().try_for_each(|weight| convert(weight, to))?;
    graph.value_info.clear();
    for info in graph.input.iter_mut().chain(&mut graph.output) {
        let value = info.r#type.as_mut().and_then(|declared| declared.value.as_mut());
        if let Some(type_proto::Value::TensorType(tensor)) = value {
            (tensor.elem_type, tensor.shape) = (retyped(tensor.elem_type, to), None);
        }
    }
    for node in &mut graph.node {
        // tract needs names that differ, and those of the results do.
        node.name = format!("{}/node", node.output.concat());
        for attribute in &mut node.attribute {
            attribute.t.iter_mut().try_for_each(|tensor| convert(tensor, to))?;
            attribute.g.iter_mut().try_for_each(|branch| adapt(branch, opset, to))?;
            if node.op_type == "Cast" && attribute.name == "to" {
                attribute.i = retyped(attribute.i as i32, to).into();
            }
        }
    }
    Ok(())
}

fn retyped(data_type: i32, float: DataType) -> i32 {
    use DataType::{Bfloat16, Double, Float, Float16, Int8};
    match DataType::try_from(data_type) {
        Ok(Float | Double | Float16 | Bfloat16) => float as i32,
        _ => packed_bits(data_type).map_or(data_type, |_| Int8 as i32),
    }
}

fn convert(tensor: &mut TensorProto, float: DataType) -> Result<()> {
    let data_type = retyped(tensor.data_type, float);
    if data_type != tensor.data_type {
        let (values, dims, name) = (decode(tensor)?, tensor.dims.clone(), tensor.name.clone());
        *tensor = TensorProto { dims, name, data_type, ..Default::default() };
        match DataType::try_from(data_type) {
            Ok(DataType::Double) => tensor.double_data = values,
            Ok(DataType::Float) => tensor.float_data = values.iter().map(|&x| x as f32).collect(),
            _ => tensor.int32_data = values.iter().map(|&x| x as i32).collect(),
        }
    }
    Ok(())
}

/// Whether a tensor is plainly one of truth values.
fn is_boolean(graph: &GraphProto, name: &str) -> bool {
    const BOOL: i32 = DataType::Bool as i32;
    let Some(node) = graph.node.iter().find(|node| node.output.iter().any(|own| own == name))
    else {
        return graph
            .initializer
            .iter()
            .any(|weight| weight.name == name && weight.data_type == BOOL);
    };
    match node.op_type.as_str() {
        "And" | "Equal" | "Not" | "Or" | "Xor" => true,
        "Greater" | "GreaterOrEqual" | "Less" | "LessOrEqual" => true,
        "Cast" => find(node, "to").is_some_and(|to| to.i == i64::from(BOOL)),
        "Constant" | "ConstantOfShape" => {
            node.attribute.iter().flat_map(|value| &value.t).any(|value| value.data_type == BOOL)
        }
        "CastLike" | "Where" => is_boolean(graph, operand(node, 1)),
        _ => !node.input.is_empty() && is_boolean(graph, operand(node, 0)),
    }
}

fn rewrite(node: &NodeProto, graph: &GraphProto, opset: i64) -> Result<Option<Vec<NodeProto>>> {
    let (mut w, x) = (Writer::new(node), operand(node, 0));
    let is_set = |name| find(node, name).is_some_and(|flag| flag.i != 0);
    let float = |name, default| find(node, name).map_or(default, |factor| factor.f);
    let y = match node.op_type.as_str() {
        // Given a constant, tract pads with it whatever the mode.
        "Pad" if find(node, "mode").is_some_and(|mode: &AttributeProto| mode.s != b"constant") => {
            w.op_with("Pad", &[x, operand(node, 1), "", operand(node, 3)], node.attribute.clone())
        }
        // tract's Gemm takes only matrices.
        "Gemm" if opset >= 29 => {
            let [a, b] = [(0, "transA"), (1, "transB")].map(|(position, flag)| {
                let (matrix, swap) = (operand(node, position), text("equation", "...ij->...ji"));
                if is_set(flag) {
                    w.op_with("Einsum", &[matrix], vec![swap])
                } else {
                    matrix.into()
                }
            });
            let product = w.op("MatMul", &[&a, &b]);
            let mut y = w.with_scalar("Mul", &product, float("alpha", 1.0));
            if !operand(node, 2).is_empty() && float("beta", 1.0) != 0.0 {
                let addend = w.with_scalar("Mul", operand(node, 2), float("beta", 1.0));
                y = w.op("Add", &[&y, &addend]);
            }
            y
        }
        // tract leaves `alpha` out of these two, wholly or in part.
        "Swish" => {
            let steep = w.with_scalar("Mul", x, float("alpha", 1.0));
            let gate = w.op("Sigmoid", &[&steep]);
            w.op("Mul", &[x, &gate])
        }
        "Celu" => {
            let relative = w.with_scalar("Div", x, float("alpha", 1.0));
            let bent = w.op("Celu", &[&relative]);
            w.with_scalar("Mul", &bent, float("alpha", 1.0))
        }
        // It ignores this mode: each channel's blocks stay together.
        "SpaceToDepth" if find(node, "mode").is_some_and(|mode| mode.s == b"CRD") => {
            let size = find(node, "blocksize").map_or(0, |size| size.i);
            let usual = w.op_with("SpaceToDepth", &[x], vec![int("blocksize", size)]);
            let shape = w.op("Shape", &[&usual]);
            let last = w.op_with("Transpose", &[&usual], vec![ints("perm", &[0, 2, 3, 1])]);
            let split = w.with_list("Reshape", &last, &[0, 0, 0, size.saturating_mul(size), -1]);
            let first = w.op_with("Transpose", &[&split], vec![ints("perm", &[0, 4, 3, 1, 2])]);
            w.op("Reshape", &[&first, &shape])
        }
        "Attention" => {
            return attention::rewrite(node, is_boolean(graph, operand(node, 3))).map(Some);
        }
        "GRU" | "LSTM" | "RNN" => return recurrent::rewrite(node),
        _ => return Ok(None),
    };
    Ok(Some(w.finish(&[&y])))
}
