//! The weights of ONNX Runtime's MatMulNBits, which are packed into bytes in blocks.

use super::known::Known;
use crate::import::call::{ensure, sizes};
use crate::import::decode::is_integer;
use crate::import::tensor::checked_len;
use crate::import::writer::{Writer, find, operand};
use crate::{Error, Result};

/// The weights as a float matrix with a row for each input.
pub fn packed_weights(w: &mut Writer, known: &Known) -> Result<String> {
    let node = w.original;
    let size = |name, default| {
        sizes(name, &[find(node, name).map_or(default, |size| size.i)], 1).map(|sizes| sizes[0])
    };
    let (rows, columns) = (size("K", 0)?, size("N", 0)?);
    let (bits, block) = (size("bits", 4)?, size("block_size", 0)?);
    if ![2, 4, 8].contains(&bits) || !operand(node, 4).is_empty() {
        return Err(Error::new(format!("packs {bits} bits a weight, or reorders its blocks"))
            .help("quantise the weights to 2, 4 or 8 bits, in their own order"));
    }
    let constant = |position| {
        let name = operand(node, position);
        known.values(name).ok_or_else(|| Error::new(format!("needs {name:?} to be a weight")))
    };
    let (bytes, scales) = (constant(1)?, constant(2)?);
    let zeros = (!operand(node, 3).is_empty()).then(|| constant(3)).transpose()?;
    let zeros_are_packed =
        known.types.get(operand(node, 3)).map(|&t| is_integer(t)) == Some(Ok(true));
    let blocks = rows.div_ceil(block);
    // Each column starts at a whole byte.
    let (stride, zeros_stride) = (blocks * (block * bits).div_ceil(8), (blocks * bits).div_ceil(8));
    let zeros_len = columns * if zeros_are_packed { zeros_stride } else { blocks };
    checked_len(&[rows, columns])?;
    let fits = bytes.len() == columns * stride
        && scales.len() == columns * blocks
        && zeros.as_ref().is_none_or(|zeros| zeros.len() == zeros_len);
    ensure(fits, || format!("has weights that do not fit {rows}×{columns} in blocks of {block}"))?;
    let unpack = |bytes: &[f64], index: usize| {
        ((bytes[index * bits / 8] as usize >> (index * bits % 8)) & ((1 << bits) - 1)) as f64
    };
    let weight = |index: usize| {
        let (row, column) = (index / columns, index % columns);
        let zero = match &zeros {
            None => f64::from(1 << (bits - 1)),
            Some(zeros) if zeros_are_packed => unpack(&zeros[column * zeros_stride..], row / block),
            Some(zeros) => zeros[column * blocks + row / block],
        };
        let scale = scales[column * blocks + row / block];
        ((unpack(&bytes[column * stride..], row) - zero) * scale) as f32
    };
    Ok(w.floats(vec![rows as i64, columns as i64], (0..rows * columns).map(weight).collect()))
}
