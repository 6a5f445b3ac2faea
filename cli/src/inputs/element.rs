//! The types of an array's elements.

use npyz::half::f16;
use npyz::{DType, Deserialize, Endianness, TypeChar, TypeRead};

use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Bool,
    Signed,
    Unsigned,
    Float,
    /// A double that was parsed from text, which does not tell pixels from other numbers.
    Text,
}

#[derive(Clone, Debug)]
pub struct Element {
    pub kind: Kind,
    /// 1, 2, 4 or 8 bytes, or 16 for a long double.
    pub size: usize,
    /// NumPy's description, unless it was parsed from text.
    dtype: Option<DType>,
}

impl Element {
    pub fn text() -> Self {
        Self { kind: Kind::Text, size: 8, dtype: None }
    }

    /// Refuses all but real numbers.
    pub fn of(dtype: DType) -> Result<Self> {
        let DType::Plain(plain) = &dtype else { return Err(not_real("records")) };
        let size = plain.num_bytes().unwrap_or(0);
        let is_x86 = cfg!(target_arch = "x86_64") && plain.endianness() == Endianness::Little;
        let kind = match plain.type_char() {
            TypeChar::Bool => Kind::Bool,
            TypeChar::Int => Kind::Signed,
            TypeChar::Uint => Kind::Unsigned,
            TypeChar::Float if size < 16 || is_x86 => Kind::Float,
            TypeChar::Object => return Err(not_real("pickled Python objects")),
            TypeChar::ByteStr | TypeChar::UnicodeStr => return Err(not_real("text")),
            TypeChar::Complex => return Err(not_real("complex numbers")),
            _ => return Err(not_real(&format!("values of type {plain}"))),
        };
        Ok(Self { kind, size, dtype: Some(dtype) })
    }

    /// The elements in `bytes`.
    pub fn decode(&self, bytes: &[u8]) -> Result<Vec<f64>> {
        let Some(dtype) = &self.dtype else {
            return Ok(bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect());
        };
        match (self.kind, self.size) {
            (Kind::Bool | Kind::Unsigned, 1) => Ok(bytes.iter().copied().map(f64::from).collect()),
            (Kind::Unsigned, 2) => all::<u16>(dtype, bytes, f64::from),
            (Kind::Unsigned, 4) => all::<u32>(dtype, bytes, f64::from),
            (Kind::Unsigned, _) => all(dtype, bytes, |value: u64| value as f64),
            (Kind::Signed, 1) => all::<i8>(dtype, bytes, f64::from),
            (Kind::Signed, 2) => all::<i16>(dtype, bytes, f64::from),
            (Kind::Signed, 4) => all::<i32>(dtype, bytes, f64::from),
            (Kind::Signed, _) => all(dtype, bytes, |value: i64| value as f64),
            (_, 2) => all::<f16>(dtype, bytes, f64::from),
            (_, 4) => all::<f32>(dtype, bytes, f64::from),
            (_, 8) => all::<f64>(dtype, bytes, f64::from),
            _ => Ok(bytes.as_chunks().0.iter().map(long_double).collect()),
        }
    }
}

pub fn not_real(what: &str) -> Error {
    Error::new(format!("its array holds {what}, not real numbers"))
        .help("save it as numpy.asarray(x, dtype=numpy.float32)")
}

fn all<T: Deserialize>(dtype: &DType, bytes: &[u8], widen: fn(T) -> f64) -> Result<Vec<f64>> {
    let reader = T::reader(dtype)?;
    bytes.chunks_exact(size_of::<T>()).map(|bytes| Ok(widen(reader.read_one(bytes)?))).collect()
}

/// The 80-bit format of x86, which npyz does not read. Its leading bit is explicit.
fn long_double(bytes: &[u8; 16]) -> f64 {
    let bits = u128::from_le_bytes(*bytes);
    let (exponent, digits) = ((bits >> 64 & 0x7fff) as i32, bits as u64);
    let magnitude = match exponent {
        0x7fff if digits << 1 != 0 => f64::NAN,
        _ => digits as f64 / 2f64.powi(63) * 2f64.powi(exponent - 16383),
    };
    if bits >> 79 & 1 == 1 { -magnitude } else { magnitude }
}
