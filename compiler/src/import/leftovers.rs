//! Operators that are two or three others in a row. Some are TensorFlow's, which tf2onnx leaves in
//! a file: Keras 3 exports GELU and SELU that way, and their meaning is not in doubt.

use tract_onnx::pb::NodeProto;

use super::signature;
use super::writer::{Writer, find, text};

/// The nodes that `node` stands for, if it is such an operator and well formed.
pub(super) fn standard_nodes(node: &NodeProto) -> Option<Vec<NodeProto>> {
    let mut w = Writer::new(node);
    let y = match (node.op_type.as_str(), &node.input[..]) {
        ("Erfc", [x]) => {
            let (one, erf) = (w.scalar(1.0), w.op("Erf", &[x]));
            w.op("Sub", &[&one, &erf])
        }
        ("Expm1", [x]) => {
            let power = w.op("Exp", &[x]);
            w.with_scalar("Sub", &power, 1.0)
        }
        ("Log1p", [x]) => {
            let sum = w.with_scalar("Add", x, 1.0);
            w.op("Log", &[&sum])
        }
        ("TFL_GELU", [x]) => {
            let is_tanh = find(node, "approximate").is_some_and(|flag| flag.i != 0);
            w.op_with(
                "Gelu",
                &[x],
                vec![text("approximate", if is_tanh { "tanh" } else { "none" })],
            )
        }
        (operator @ ("GeGLU" | "SwiGLU"), [gate, value]) => {
            let activation = if operator == "GeGLU" { "Gelu" } else { "Swish" };
            let gate = w.op_with(activation, &[gate], node.attribute.clone());
            w.op("Mul", &[&gate, value])
        }
        _ => return None,
    };
    signature::check(node).is_ok().then(|| w.finish(&[&y]))
}
