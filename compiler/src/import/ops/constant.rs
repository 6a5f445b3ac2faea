//! Constants, and the arithmetic that exporters do on shapes.

use slotwise_ir::extension::{Operation, Rounding};
use slotwise_ir::graph::{Binary, Unary};
use tract_onnx::pb::tensor_proto::DataType;

use super::elementwise::fold;
use crate::import::call::{Call, ensure, only_on_constants, sizes};
use crate::import::decode::is_integer;
use crate::import::lowering::Lowering;
use crate::import::tensor::{Tensor, checked_len};
use crate::{Error, Result};

pub fn constant(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let list = |values: Vec<f64>, integer| Tensor::constant(vec![values.len()], values, integer);
    let value = call.node.attribute.first().ok_or_else(|| Error::new("has no value"))?;
    match (value.name.as_str(), &value.t) {
        ("value", Some(tensor)) => {
            lowering.decode(call.node.output.first().map_or("", |it| it), tensor)
        }
        ("value_float", _) => Ok(Tensor::scalar(value.f.into())),
        ("value_int", _) => Ok(Tensor::constant(Vec::new(), vec![value.i as f64], true)),
        ("value_floats", _) => Ok(list(value.floats.iter().map(|&x| x.into()).collect(), false)),
        ("value_ints", _) => Ok(list(value.ints.iter().map(|&x| x as f64).collect(), true)),
        (other, _) => Err(Error::new(format!("holds a {other:?}, which is no dense number"))),
    }
}

pub fn constant_of_shape(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let dims = sizes("shape", &call.list("shape", 0)?.unwrap_or_default(), 0)?;
    let value = call.attribute("value").and_then(|value| value.t.as_ref());
    value.map_or(Ok(Tensor::scalar(0.0)), Tensor::decode)?.reshape(Vec::new())?.broadcast(&dims)
}

pub fn range(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let (&[start], &[limit], &[delta]) = (call.constant(0)?, call.constant(1)?, call.constant(2)?)
    else {
        return Err(Error::new("needs three scalars"));
    };
    let len = checked_len(&[((limit - start) / delta).ceil() as usize])?;
    let values = (0..len).map(|k| start + k as f64 * delta).collect();
    Ok(Tensor::constant(vec![len], values, call.input(0)?.integer))
}

pub fn shape(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let dims = &call.input(0)?.dims;
    let rank = dims.len() as i64;
    let bound = |name, default| match call.int(name, default) {
        at @ ..0 => (at + rank).max(0) as usize,
        at => at.min(rank) as usize,
    };
    let part = dims.get(bound("start", 0)..bound("end", rank)).unwrap_or_default();
    Ok(Tensor::constant(vec![part.len()], part.iter().map(|&dim| dim as f64).collect(), true))
}

pub fn size(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    Ok(Tensor::constant(Vec::new(), vec![call.input(0)?.len() as f64], true))
}

/// Floating-point types are all taken as real numbers.
pub fn cast(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (x, to) = (call.input(0)?, call.int("to", 0) as i32);
    if to == DataType::String as i32 && x.labels().is_some_and(|it| !it.texts.is_empty()) {
        return Ok(x.clone());
    }
    let integer = if call.operator() == "Cast" { is_integer(to)? } else { call.input(1)?.integer };
    let result = if to == DataType::Bool as i32 {
        let size = lowering.unary(Unary::Abs, x)?;
        lowering.binary(Binary::Greater, &size, &Tensor::scalar(0.0))?
    } else if integer && !x.integer {
        round(x, Rounding::TowardZero)?
    } else {
        x.clone()
    };
    Ok(Tensor { integer, ..result })
}

pub fn rounding(call: &Call, _: &mut Lowering) -> Result<Tensor> {
    let rounding = match call.operator() {
        "Ceil" => Rounding::Up,
        "Floor" => Rounding::Down,
        _ => Rounding::TiesToEven,
    };
    round(call.input(0)?, rounding)
}

/// Equal and Mod, which no polynomial comes close to.
pub fn exact(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (a, b) = (call.input(0)?, call.input(1)?);
    // The client's values carry noise, but for the positions and labels that it has picked.
    if call.is_final && call.operator() == "Equal" && a.integer && !a.is_logits() && !b.is_logits()
    {
        let gap = lowering.binary(Binary::Sub, a, b)?;
        let distance = lowering.unary(Unary::Abs, &gap)?;
        let is_near = lowering.binary(Binary::Greater, &Tensor::scalar(0.5), &distance)?;
        return Ok(Tensor { integer: true, ..is_near });
    }
    if a.values().is_none() || b.values().is_none() {
        return Err(only_on_constants());
    }
    let is_mod = call.operator() == "Mod";
    ensure(!is_mod || !call.constant(1)?.contains(&0.0), || "divides by zero".into())?;
    let f: fn(f64, f64) -> f64 = match call.operator() {
        "Equal" => |a, b| f64::from(a == b),
        _ if call.flag("fmod") => |a, b| a % b,
        _ => |a, b| a - (a / b).floor() * b,
    };
    Ok(Tensor { integer: a.integer || !is_mod, ..fold(a, b, f)? })
}

fn round(x: &Tensor, rounding: Rounding) -> Result<Tensor> {
    if x.is_decrypted() {
        return Tensor::on_client(Operation::Round(rounding), &[x]);
    }
    let values = x.values().ok_or_else(only_on_constants)?.iter().map(|&value| rounding.at(value));
    Ok(Tensor::constant(x.dims.clone(), values.collect(), x.integer))
}
