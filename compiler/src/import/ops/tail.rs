//! Operators that only the client can apply.

use slotwise_ir::graph::Tail;
use tract_onnx::pb::NodeProto;

use crate::import::call::{Call, axis_index};
use crate::import::lowering::Lowering;
use crate::import::tensor::Tensor;
use crate::{Error, Result};

/// Refuses an operator of the client's that the server would have to compute on from.
pub fn check_place(node: &NodeProto, is_final: bool) -> Result<()> {
    if is_final || node.op_type != "ArgMax" {
        return Ok(());
    }
    Err(Error::new("is supported only at the end of a model, where the client applies it")
        .help("export the model up to that node, and do what follows after decrypting"))
}

fn operand<'a>(call: &'a Call) -> Result<&'a Tensor> {
    let x = call.input(0)?;
    check_place(call.node, call.is_final || x.values().is_some()).map(|()| x)
}

pub fn softmax(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let x = operand(call)?;
    let axis = axis_index(call.int("axis", if call.opset < 13 { 1 } else { -1 }), x.rank())?;
    let step = |axis| match call.operator() {
        "Softmax" => Tail::Softmax { axis },
        _ => Tail::LogSoftmax { axis },
    };
    if call.opset >= 13 || axis + 1 == x.rank() {
        return x.then(step(axis));
    }
    // Older operator sets normalise over all axes from this one on.
    let dims = [&x.dims[..axis], &[x.dims[axis..].iter().product()]].concat();
    x.then(Tail::Reshape { dims })?.then(step(axis))?.reshape(x.dims.clone())
}

pub fn arg_max(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let x = operand(call)?;
    let axis = axis_index(call.int("axis", 0), x.rank())?;
    let (keep_axis, last) = (call.int("keepdims", 1) != 0, call.flag("select_last_index"));
    Ok(Tensor { integer: true, ..x.then(Tail::ArgMax { axis, keep_axis, last })? })
}
