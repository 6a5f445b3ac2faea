//! Little-endian fields of serialized objects.

use crate::Result;
use crate::error::ensure;

/// Reads fields from untrusted bytes.
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    what: &'static str,
}

impl<'a> Reader<'a> {
    /// `what` names the object in errors.
    pub fn new(bytes: &'a [u8], what: &'static str) -> Self {
        Self { rest: bytes, what }
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let (what, left) = (self.what, self.rest.len());
        ensure!(
            count <= left,
            Malformed,
            "truncated {what}: {count} more bytes are needed, {left} are left"
        );
        let (taken, rest) = self.rest.split_at(count);
        self.rest = rest;
        Ok(taken)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let bytes = self.take(N)?;
        Ok(std::array::from_fn(|i| bytes[i]))
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    /// A count, then that many 64-bit numbers.
    pub fn list(&mut self) -> Result<Vec<u64>> {
        let count = self.u32()? as usize;
        let (words, _) = self.take(count.saturating_mul(8))?.as_chunks();
        Ok(words.iter().map(|&word| u64::from_le_bytes(word)).collect())
    }

    pub fn counts(&mut self) -> Result<Vec<usize>> {
        Ok(self.list()?.into_iter().map(|count| count.try_into().unwrap_or(usize::MAX)).collect())
    }

    pub fn finish(self) -> Result<()> {
        let (what, left) = (self.what, self.rest.len());
        ensure!(left == 0, Malformed, "{left} stray bytes follow the {what}");
        Ok(())
    }
}

pub(crate) fn put_u32(out: &mut Vec<u8>, value: u32) {
    out.extend(value.to_le_bytes());
}

pub(crate) fn put_list(out: &mut Vec<u8>, values: &[u64]) {
    put_u32(out, values.len() as u32);
    out.extend(values.iter().flat_map(|value| value.to_le_bytes()));
}

pub(crate) fn put_counts(out: &mut Vec<u8>, counts: &[usize]) {
    put_list(out, &counts.iter().map(|&count| count as u64).collect::<Vec<_>>());
}
