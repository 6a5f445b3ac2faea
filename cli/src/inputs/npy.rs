//! NumPy's `.npy` format.

use std::io::{self, Write};

use slotwise_runtime::input::show_dims;

use super::array::{Array, Element, Kind};
use super::store::Store;
use crate::{Error, Result};

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// Reads the header, and checks that the elements are all there.
pub fn read(store: Store) -> Result<Array> {
    let damaged = || Error::new("its .npy header is damaged");
    let (start, len) = match *store.slice(0, 12)?.strip_prefix(MAGIC).ok_or_else(damaged)? {
        [1, _, a, b, ..] => (10, u64::from(u16::from_le_bytes([a, b]))),
        [2 | 3, _, a, b, c, d] => (12, u64::from(u32::from_le_bytes([a, b, c, d]))),
        _ => return Err(damaged()),
    };
    let header = store.slice(start, len.min(1 << 16))?;
    let header = String::from_utf8_lossy(&header).replace('"', "'");
    let field = |name: &str| {
        let rest = header.split_once(&format!("'{name}'"))?.1;
        Some(rest.trim_start().strip_prefix(':')?.trim_start())
    };
    let dims = field("shape").and_then(dims).ok_or_else(damaged)?;
    let column_major = field("fortran_order").ok_or_else(damaged)?.starts_with("True");
    let element = element(field("descr").ok_or_else(damaged)?)?;

    let start = start + len;
    if dims.contains(&0) {
        return Err(Error::new(format!("its array is empty: the shape is {}", show_dims(&dims))));
    }
    let needed =
        dims.iter().try_fold(element.size as u64, |size, &len| size.checked_mul(len as u64));
    let present = store.len().saturating_sub(start);
    match needed {
        Some(needed) if needed <= present => {
            Ok(Array { store, start, dims, column_major, element })
        }
        _ => Err(Error::new(format!(
            "it is cut short: {present} bytes do not hold an array of {}",
            show_dims(&dims)
        ))),
    }
}

fn dims(tuple: &str) -> Option<Vec<usize>> {
    let lengths = tuple.strip_prefix('(')?.split_once(')')?.0.split(',').map(str::trim);
    lengths
        .filter(|len| !len.is_empty())
        .map(|len| len.trim_end_matches('L').parse().ok())
        .collect()
}

fn element(description: &str) -> Result<Element> {
    let code =
        description.strip_prefix('\'').and_then(|rest| rest.split('\'').next()).unwrap_or("V");
    let big_endian = code.starts_with('>');
    let code = code.trim_start_matches(['<', '>', '|', '=']);
    let size = code.get(1..).and_then(|size| size.parse().ok()).unwrap_or(0);
    let kind = match (code.chars().next(), size) {
        (Some('b'), 1) => Kind::Bool,
        (Some('i'), 1 | 2 | 4 | 8) => Kind::Signed,
        (Some('u'), 1 | 2 | 4 | 8) => Kind::Unsigned,
        (Some('f'), 2 | 4 | 8) => Kind::Float,
        (Some('f'), 16) if cfg!(target_arch = "x86_64") => Kind::Float,
        (letter, _) => {
            let what = match letter {
                Some('O') => "pickled Python objects".into(),
                Some('U' | 'S') => "text".into(),
                Some('c') => "complex numbers".into(),
                Some('V') => "records".into(),
                _ => format!("values of type {code}"),
            };
            return Err(Error::new(format!("its array holds {what}, not real numbers"))
                .help("save it as numpy.asarray(x, dtype=numpy.float32)"));
        }
    };
    Ok(Element { kind, size, big_endian })
}

/// Writes row-major `values` as an array of doubles.
pub fn write_npy(out: &mut dyn Write, dims: &[usize], values: &[f64]) -> io::Result<()> {
    let shape: String = dims.iter().map(|len| format!("{len}, ")).collect();
    let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({shape}), }}");
    // The format pads the header so that the elements start at a multiple of 64.
    let len = (header.len() + 11).next_multiple_of(64) - 10;
    out.write_all(MAGIC)?;
    out.write_all(&[1, 0])?;
    out.write_all(&(len as u16).to_le_bytes())?;
    writeln!(out, "{header:<width$}", width = len - 1)?;
    values.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))
}
