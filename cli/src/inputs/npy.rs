//! NumPy's `.npy` format.

use std::io::{self, Write};

use npyz::{NpyHeader, Order, WriteOptions, WriterBuilder};
use slotwise_runtime::input::show_dims;

use super::array::Array;
use super::element::{Element, not_real};
use super::store::Store;
use crate::{Error, Result};

pub const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself refuses a header of more than 10,000 bytes.
const LONGEST_HEADER: u64 = 1 << 16;

/// Reads the header, and checks that the elements are all there.
pub fn read(store: Store) -> Result<Array> {
    let header = header_bytes(&store)?;
    let start = header.len() as u64;
    let header = NpyHeader::from_reader(&header[..]).map_err(|_| damaged())?;
    let element = Element::of(header.dtype())?;
    let dims: Vec<usize> = header.shape().iter().map(|&len| len as usize).collect();
    let shape = show_dims(&dims);
    if dims.contains(&0) {
        return Err(Error::new(format!("its array is empty: the shape is {shape}")));
    }
    let present = store.len().saturating_sub(start);
    if header.len() > present / element.size as u64 {
        return Err(Error::new(format!(
            "it is cut short: {present} bytes do not hold an array of {shape}"
        )));
    }
    Ok(Array { store, start, dims, column_major: header.order() == Order::Fortran, element })
}

fn damaged() -> Error {
    Error::new("its .npy header is damaged")
}

/// The header, once it is safe to give to npyz. That allocates whatever length a header claims,
/// takes twice as long for each nested bracket, and multiplies the dimensions unchecked.
fn header_bytes(store: &Store) -> Result<Vec<u8>> {
    let (start, len) = match *store.slice(0, 12)?.strip_prefix(MAGIC).ok_or_else(damaged)? {
        [1, _, a, b, ..] => (10, u64::from(u16::from_le_bytes([a, b]))),
        [2 | 3, _, a, b, c, d] => (12, u64::from(u32::from_le_bytes([a, b, c, d]))),
        _ => return Err(damaged()),
    };
    if len > LONGEST_HEADER || start + len > store.len() {
        return Err(damaged());
    }
    let mut bytes = store.slice(0, start + len)?;
    let text = &mut bytes[start as usize..];
    if text.windows(2).any(|pair| pair == b"[(") {
        return Err(not_real("records"));
    }
    // Python 2 wrote an L after each dimension.
    for at in 1..text.len() {
        if text[at] == b'L' && text[at - 1].is_ascii_digit() {
            text[at] = b' ';
        }
    }
    let text = String::from_utf8_lossy(text);
    let shape = text.split_once('(').and_then(|it| it.1.split_once(')')).ok_or_else(damaged)?.0;
    let mut dims = shape.split(',').map(str::trim).filter(|len| !len.is_empty());
    let count =
        dims.try_fold(1usize, |count, len| count.checked_mul(len.parse::<usize>().ok()?.max(1)));
    if count.is_none() || text.matches(['(', '[', '{']).count() > 2 {
        return Err(damaged());
    }
    Ok(bytes)
}

/// Writes row-major `values` as an array of doubles.
pub fn write_npy(out: &mut dyn Write, dims: &[usize], values: &[f64]) -> io::Result<()> {
    let shape: Vec<u64> = dims.iter().map(|&len| len as u64).collect();
    let mut writer = WriteOptions::new().default_dtype().shape(&shape).writer(out).begin_nd()?;
    writer.extend(values.iter().copied())?;
    writer.finish()
}
