//! The numbers in an ONNX tensor.

use tract_onnx::pb::TensorProto;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::prelude::f16;

use super::tensor::{MAX_RANK, Tensor};
use crate::{Error, Result};

/// The most elements that one weight tensor may have.
const MAX_WEIGHTS: usize = 1 << 28;

// Element types that tract's copy of the schema lacks.
const UINT2: i32 = 25;
const INT2: i32 = 26;

/// The width of an integer type that is packed into bytes, and whether it has a sign.
pub(crate) fn packed_bits(data_type: i32) -> Option<(usize, bool)> {
    match DataType::try_from(data_type) {
        Ok(DataType::Uint4) => Some((4, false)),
        Ok(DataType::Int4) => Some((4, true)),
        _ => [UINT2, INT2].contains(&data_type).then_some((2, data_type == INT2)),
    }
}

/// The first `len` numbers of `bits` each, lowest bits first, if the bytes hold just those.
fn unpack(bytes: &[u8], len: usize, (bits, is_signed): (usize, bool)) -> Vec<f64> {
    let len = if bytes.len() == (len * bits).div_ceil(8) { len } else { bytes.len() * 8 / bits };
    let number = |index: usize| {
        let top = bytes[index * bits / 8] << (8 - bits - index * bits % 8);
        if is_signed { f64::from(top as i8 >> (8 - bits)) } else { f64::from(top >> (8 - bits)) }
    };
    (0..len).map(number).collect()
}

/// Whether an element type holds whole numbers. Types that are not supported give an error.
pub(super) fn is_integer(data_type: i32) -> Result<bool> {
    use DataType::*;
    match DataType::try_from(data_type) {
        Ok(Float | Double | Float16 | Bfloat16) => Ok(false),
        Ok(Bool | Int8 | Int16 | Int32 | Int64 | Uint8 | Uint16 | Uint32 | Uint64) => Ok(true),
        _ if packed_bits(data_type).is_some() => Ok(true),
        other => {
            let name = other.map_or(data_type.to_string(), |known| known.as_str_name().into());
            Err(Error::new(format!("has the element type {name}, which is not supported"))
                .help("export the model in float32, or quantise it to integers"))
        }
    }
}

/// A tensor's values, as many as its dimensions promise. An error's message is a predicate.
pub(crate) fn decode(proto: &TensorProto) -> Result<Vec<f64>> {
    fn raw<const N: usize>(bytes: &[u8], number: impl Fn([u8; N]) -> f64) -> Vec<f64> {
        bytes.as_chunks().0.iter().map(|&chunk| number(chunk)).collect()
    }
    is_integer(proto.data_type)?;
    let len = (proto.dims.iter())
        .try_fold(1usize, |len, &dim| len.checked_mul(usize::try_from(dim).ok()?.max(1)))
        .filter(|&len| len <= MAX_WEIGHTS && proto.dims.len() <= MAX_RANK)
        .map(|len| if proto.dims.contains(&0) { 0 } else { len })
        .ok_or_else(|| {
            let limits = format!("{MAX_RANK} axes and {MAX_WEIGHTS} elements");
            Error::new(format!("has the shape {:?}, and the limits are {limits}", proto.dims))
        })?;
    let half = |bits: u16| f16::from_bits(bits).to_f64();
    let brain = |bits: u16| f64::from(f32::from_bits(u32::from(bits) << 16));
    let (bytes, words) = (&proto.raw_data[..], proto.int32_data.iter());
    let values: Vec<f64> = match (DataType::try_from(proto.data_type), bytes.is_empty()) {
        (_, is_in_words) if let Some(packing) = packed_bits(proto.data_type) => match is_in_words {
            true => unpack(&words.map(|&word| word as u8).collect::<Vec<_>>(), len, packing),
            false => unpack(bytes, len, packing),
        },
        (Ok(DataType::Float), true) => proto.float_data.iter().map(|&x| x.into()).collect(),
        (Ok(DataType::Double), true) => proto.double_data.clone(),
        (Ok(DataType::Float16), true) => words.map(|&bits| half(bits as u16)).collect(),
        (Ok(DataType::Bfloat16), true) => words.map(|&bits| brain(bits as u16)).collect(),
        (Ok(DataType::Int64), true) => proto.int64_data.iter().map(|&x| x as f64).collect(),
        (Ok(DataType::Uint32 | DataType::Uint64), true) => {
            proto.uint64_data.iter().map(|&x| x as f64).collect()
        }
        (_, true) => words.map(|&x| x.into()).collect(),
        (Ok(DataType::Float), _) => raw(bytes, |b| f32::from_le_bytes(b).into()),
        (Ok(DataType::Double), _) => raw(bytes, f64::from_le_bytes),
        (Ok(DataType::Float16), _) => raw(bytes, |b| half(u16::from_le_bytes(b))),
        (Ok(DataType::Bfloat16), _) => raw(bytes, |b| brain(u16::from_le_bytes(b))),
        (Ok(DataType::Int64), _) => raw(bytes, |b| i64::from_le_bytes(b) as f64),
        (Ok(DataType::Uint64), _) => raw(bytes, |b| u64::from_le_bytes(b) as f64),
        (Ok(DataType::Int32), _) => raw(bytes, |b| i32::from_le_bytes(b).into()),
        (Ok(DataType::Uint32), _) => raw(bytes, |b| u32::from_le_bytes(b).into()),
        (Ok(DataType::Int16), _) => raw(bytes, |b| i16::from_le_bytes(b).into()),
        (Ok(DataType::Uint16), _) => raw(bytes, |b| u16::from_le_bytes(b).into()),
        (Ok(DataType::Int8), _) => raw(bytes, |b| i8::from_le_bytes(b).into()),
        _ => bytes.iter().map(|&byte| byte.into()).collect(),
    };
    if values.len() != len {
        let message = format!("holds {} values where {:?} needs {len}", values.len(), proto.dims);
        return Err(Error::new(message).help("the file is damaged: export or copy it again"));
    }
    Ok(values)
}

impl Tensor {
    pub fn decode(proto: &TensorProto) -> Result<Tensor> {
        let dims = proto.dims.iter().map(|&dim| dim as usize).collect();
        Ok(Tensor::constant(dims, decode(proto)?, is_integer(proto.data_type)?))
    }
}
