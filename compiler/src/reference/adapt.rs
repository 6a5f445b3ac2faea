//! Changing a model into one that tract computes rightly, without changing its meaning.

use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{AttributeProto, GraphProto, NodeProto, TensorProto, type_proto};

use super::recurrent;
use crate::Result;
use crate::import::writer::{Writer, find, operand, text};
use crate::import::{decode, packed_bits};

/// Gives every floating-point tensor the type `to`, and rewrites the nodes that tract misreads.
pub fn adapt(graph: &mut GraphProto, opset: i64, to: DataType) -> Result<()> {
    let nodes = std::mem::take(&mut graph.node);
    for node in &nodes {
        graph.node.extend(rewrite(node, opset)?.unwrap_or_else(|| vec![node.clone()]));
    }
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

fn rewrite(node: &NodeProto, opset: i64) -> Result<Option<Vec<NodeProto>>> {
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
        "GRU" | "LSTM" | "RNN" => return recurrent::rewrite(node),
        _ => return Ok(None),
    };
    Ok(Some(w.finish(&[&y])))
}
