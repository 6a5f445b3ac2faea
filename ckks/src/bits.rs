//! Limbs in files: each residue in 0..q, in as many bits as q has, from the lowest bit up.

use crate::error::ensure;
use crate::kernel::Modulus;
use crate::pool::Limb;
use crate::{Context, Result};

pub(crate) fn write_limb(modulus: &Modulus, limb: &[f64], out: &mut Vec<u8>) {
    let (mut at, end) = (out.len(), out.len() + limb.len() / 8 * modulus.bits);
    out.resize(end + 8, 0);
    let (bytes, mut pending, mut held) = (&mut out[..], 0u64, 0);
    for &residue in limb {
        pending |= modulus.canonical(residue) << held;
        held += modulus.bits;
        bytes[at..at + 8].copy_from_slice(&pending.to_le_bytes());
        at += held / 8;
        pending >>= held & !7;
        held %= 8;
    }
    out.truncate(end);
}

impl Context {
    pub(crate) fn limb_bytes(&self, modulus: &Modulus) -> usize {
        self.degree() / 8 * modulus.bits
    }

    /// Reads [`Self::limb_bytes`] bytes.
    pub(crate) fn read_limb(&self, modulus: &Modulus, bytes: &[u8]) -> Result<Limb> {
        let (prime, bits) = (modulus.value as i64, modulus.bits);
        let (mut limb, mut largest) = (self.limb(), 0);
        let mut padded = [0; 64];
        // Eight residues fill whole bytes.
        for (group, residues) in limb.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let rest = &bytes[group * bits..];
            let window = rest.first_chunk::<64>().unwrap_or_else(|| {
                padded[..bits].copy_from_slice(&rest[..bits]);
                &padded
            });
            for (i, residue) in residues.iter_mut().enumerate() {
                let at = (i * bits / 8).min(56);
                let word = u64::from_le_bytes(std::array::from_fn(|byte| window[at + byte]));
                let value = (word >> (i * bits % 8) & ((1 << bits) - 1)) as i64;
                largest = largest.max(value);
                *residue = (value - ((prime / 2 - value) >> 63 & prime)) as f64;
            }
        }
        ensure!(
            largest < prime,
            Malformed,
            "the data is damaged: the residue {largest} is not below its prime {prime}"
        );
        Ok(limb)
    }
}
