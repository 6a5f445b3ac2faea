//! Recurrent layers with settings that tract ignores.

use tract_onnx::pb::NodeProto;

use crate::import::writer::find;
use crate::{Error, Result};

pub fn rewrite(node: &NodeProto) -> Result<Option<Vec<NodeProto>>> {
    let usual: &[&[u8]] = match node.op_type.as_str() {
        "LSTM" => &[b"Sigmoid", b"Tanh", b"Tanh"],
        "GRU" => &[b"Sigmoid", b"Tanh"],
        _ => &[b"Tanh"],
    };
    let is_usual = |(name, usual): (&Vec<u8>, &&[u8])| name.eq_ignore_ascii_case(usual);
    let names = find(node, "activations").map_or(&[][..], |names| &names.strings);
    let is_plain = names.iter().zip(usual.iter().cycle()).all(is_usual)
        && find(node, "clip").is_none()
        && find(node, "input_forget").is_none_or(|flag| flag.i == 0);
    if is_plain { Ok(None) } else { Err(Error::new("it ignores a recurrent layer's settings")) }
}
