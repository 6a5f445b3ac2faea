//! Operators that only the client can apply.

use slotwise_ir::extension::{Labels, Operation};
use slotwise_ir::graph::{Binary, Tail, Unary};
use tract_onnx::pb::NodeProto;

use crate::import::call::{Call, axis_index, ensure};
use crate::import::lowering::Lowering;
use crate::import::tensor::Tensor;
use crate::{Error, Result};

/// Refuses an operator of the client's that the server would have to compute on from.
pub fn check_place(node: &NodeProto, is_final: bool) -> Result<()> {
    if is_final || !matches!(node.op_type.as_str(), "ArgMax" | "ArgMin" | "TopK") {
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

/// ArgMax and ArgMin.
pub fn arg_max(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let sign = if call.operator() == "ArgMin" { -1.0 } else { 1.0 };
    let x = lowering.scale(operand(call)?, sign)?;
    let axis = axis_index(call.int("axis", 0), x.rank())?;
    let (keep_axis, last) = (call.int("keepdims", 1) != 0, call.flag("select_last_index"));
    Ok(Tensor { integer: true, ..x.then(Tail::ArgMax { axis, keep_axis, last })? })
}

pub fn top_k(call: &Call, lowering: &mut Lowering) -> Result<Vec<Tensor>> {
    let x = operand(call)?;
    let axis = axis_index(call.int("axis", -1), x.rank())?;
    let count = call.optional_constant(1)?.map_or(call.int("k", 0), |k| k[0] as i64);
    let len = x.dims[axis];
    ensure((1..=len as i64).contains(&count), || format!("takes {count} of {len} values"))?;
    let sign = if call.int("largest", 1) == 0 { -1.0 } else { 1.0 };
    let ranks = Tensor::on_client(Operation::Rank { axis }, &[&lowering.scale(x, sign)?])?;
    let positions = ranks.select_along(axis, (0..count as usize).collect())?;
    let values = Tensor::on_client(Operation::Pick { axis }, &[x, &positions])?;
    Ok(vec![Tensor { integer: x.integer, ..values }, Tensor { integer: true, ..positions }])
}

/// The client's ReduceLogSumExp, which overflows nowhere. `axes` keep length 1.
pub fn log_sum_exp(x: &Tensor, axes: &[usize], lowering: &mut Lowering) -> Result<Tensor> {
    let largest = x.reduce_on_client(Binary::Max, axes)?;
    let gaps = lowering.binary(Binary::Sub, x, &largest)?;
    let sum = lowering.unary(Unary::Exp, &gaps)?.reduce_on_client(Binary::Add, axes)?;
    let log = lowering.unary(Unary::Log, &sum)?;
    lowering.binary(Binary::Add, &largest, &log)
}

/// Gather at positions that the client has computed, such as a class in a list of labels.
pub fn gather(call: &Call, lowering: &Lowering, axis: usize) -> Result<Tensor> {
    let (x, positions) = (call.input(0)?, call.input(1)?);
    let mut dims = vec![1; x.rank()];
    dims[axis] = positions.len();
    let along = positions.reshape(dims)?;
    let mut dims = x.dims.clone();
    dims[axis] = positions.len();
    let picked = Tensor::on_client(Operation::Pick { axis }, &[x, &along.broadcast(&dims)?])?;
    let texts = lowering.texts.get(&call.node.input[0]).cloned().unwrap_or_default();
    let integers = x.values().filter(|_| x.integer).unwrap_or_default();
    let integers = Vec::from_iter(integers.iter().map(|&label| label as i64));
    // Labels travel as doubles.
    if let Some(label) = integers.iter().find(|label| label.unsigned_abs() >= 1 << 53) {
        return Err(Error::new(format!("has the label {label}, and the limit is 2^53")));
    }
    let picked = match texts.is_empty() && integers.is_empty() {
        true => picked,
        false => picked.labelled(Labels { integers, texts, are_values: true })?,
    };
    let dims = [&x.dims[..axis], &positions.dims, &x.dims[axis + 1..]].concat();
    Ok(Tensor { integer: x.integer, ..picked.reshape(dims)? })
}

/// A map from each label to its score, as one column for each.
pub fn zip_map(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let x = call.input(0)?;
    let integers = call.ints("classlabels_int64s").unwrap_or_default().to_vec();
    let texts = call.attribute("classlabels_strings").map_or(&[][..], |it| &it.strings);
    let texts = Vec::from_iter(texts.iter().map(|text| String::from_utf8_lossy(text).into_owned()));
    let (labels, scores) = (integers.len() + texts.len(), x.dims.last().copied().unwrap_or(1));
    ensure(labels == scores && (integers.is_empty() || texts.is_empty()), || {
        format!("has {labels} labels for {scores} scores")
    })
    .map_err(|error| error.help("export the model with options={\"zipmap\": False}"))?;
    ensure(call.is_final, || "is supported only at the end of a model".into())?;
    x.labelled(Labels { integers, texts, are_values: false })
}
