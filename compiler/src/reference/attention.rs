//! The Attention operator, which tract lacks, in simpler ones.

use tract_onnx::pb::NodeProto;
use tract_onnx::pb::tensor_proto::DataType;

use crate::import::writer::{Writer, find, int, ints, operand};
use crate::{Error, Result};

/// Far enough below any score to take no weight, and finite, so that it can be multiplied by zero.
const HIDDEN: f32 = -1e30;

/// `is_boolean` says whether the mask chooses keys, rather than being added to their scores.
pub fn rewrite(node: &NodeProto, is_boolean: bool) -> Result<Vec<NodeProto>> {
    let has_window = node.attribute.iter().any(|a| a.name.ends_with("window_size") && a.i >= 0);
    let mut extras = node.input.iter().skip(4).chain(node.output.iter().skip(1));
    if has_window || extras.any(|name| !name.is_empty()) {
        return Err(Error::new(
            "it lacks Attention with a cache, a window or more than one result",
        ));
    }
    let mut w = Writer::new(node);
    let [q, k, v] =
        [(0, "q_num_heads"), (1, "kv_num_heads"), (2, "kv_num_heads")].map(|(at, heads)| {
            let Some(heads) = find(node, heads) else { return operand(node, at).to_owned() };
            let split = w.with_list("Reshape", operand(node, at), &[0, 0, heads.i, -1]);
            transpose(&mut w, &split, &[0, 2, 1, 3])
        });
    let keys = transpose(&mut w, &k, &[0, 1, 3, 2]);
    let products = multiply_by_heads(&mut w, &q, &keys);
    let mut scores = match find(node, "scale") {
        Some(scale) => w.with_scalar("Mul", &products, scale.f),
        None => {
            let size = dims(&mut w, &q, &[3]);
            let size = w.cast(&size, DataType::Float);
            let root = w.op("Sqrt", &[&size]);
            w.op("Div", &[&products, &root])
        }
    };
    if let Some(cap) = find(node, "softcap").filter(|cap| cap.f > 0.0) {
        let relative = w.with_scalar("Div", &scores, cap.f);
        let bent = w.op("Tanh", &[&relative]);
        scores = w.with_scalar("Mul", &bent, cap.f);
    }
    if !operand(node, 3).is_empty() {
        let mut mask = w.cast(operand(node, 3), DataType::Float);
        if is_boolean {
            let closed = w.with_scalar("Sub", &mask, 1.0);
            mask = w.with_scalar("Mul", &closed, -HIDDEN);
        }
        scores = w.op("Add", &[&scores, &mask]);
    }
    if find(node, "is_causal").is_some_and(|flag| flag.i != 0) {
        let zeros = w.with_scalar("Mul", &products, 0.0);
        let (all, first) = (w.with_scalar("Add", &zeros, HIDDEN), w.integers(Vec::new(), &[1]));
        let later = w.op("Trilu", &[&all, &first]);
        scores = w.op("Add", &[&scores, &later]);
    }
    let weights = w.op_with("Softmax", &[&scores], vec![int("axis", 3)]);
    // A query that sees no key at all gets zeros.
    let is_seen = w.with_scalar("Greater", &scores, HIDDEN / 2.0);
    let is_seen = w.cast(&is_seen, DataType::Float);
    let weights = w.op("Mul", &[&weights, &is_seen]);
    let mut y = multiply_by_heads(&mut w, &weights, &v);
    if find(node, "q_num_heads").is_some() {
        y = transpose(&mut w, &y, &[0, 2, 1, 3]);
        y = w.with_list("Reshape", &y, &[0, 0, -1]);
    }
    Ok(w.finish(&[&y]))
}

fn transpose(w: &mut Writer, x: &str, order: &[i64]) -> String {
    w.op_with("Transpose", &[x], vec![ints("perm", order)])
}

fn dims(w: &mut Writer, x: &str, axes: &[i64]) -> String {
    let shape = w.op("Shape", &[x]);
    let shape = w.cast(&shape, DataType::Int64);
    w.with_list("Gather", &shape, axes)
}

/// Each head of `a` times its head of `b`, which several may share.
fn multiply_by_heads(w: &mut Writer, a: &str, b: &str) -> String {
    let (shared, rest, inner) = (dims(w, b, &[0, 1]), w.list(&[-1]), dims(w, a, &[3]));
    let shape = w.op_with("Concat", &[&shared, &rest, &inner], vec![int("axis", 0)]);
    let grouped = w.op("Reshape", &[a, &shape]);
    let (product, own) = (w.op("MatMul", &[&grouped, b]), dims(w, a, &[0, 1, 2]));
    let shape = w.op_with("Concat", &[&own, &rest], vec![int("axis", 0)]);
    w.op("Reshape", &[&product, &shape])
}
