//! Limbs in files: each residue in 0..q, in as many bits as q has, from the lowest bit up.
//!
//! Eight residues fill whole bytes. Each width has its own loops, whose shifts are constants.

use crate::error::ensure;
use crate::kernel::Modulus;
use crate::pool::Limb;
use crate::{Context, MAX_PRIME_BITS, Result};

struct Codec {
    pack: fn(&Modulus, &[f64], &mut [u8]),
    unpack: fn(&Modulus, &[u8], &mut [f64]) -> bool,
}

macro_rules! codecs {
    ($($bits:literal)*) => { [$(Codec { pack: pack::<$bits>, unpack: unpack::<$bits> }),*] };
}

/// By width, from one bit.
static CODECS: [Codec; MAX_PRIME_BITS as usize] = codecs!(
    1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25
    26 27 28 29 30 31 32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47 48 49 50
);

fn pack<const BITS: usize>(modulus: &Modulus, limb: &[f64], out: &mut [u8]) {
    for (residues, bytes) in limb.as_chunks::<8>().0.iter().zip(out.as_chunks_mut::<BITS>().0) {
        let mut words = [0u64; 8];
        for (i, &residue) in residues.iter().enumerate() {
            let (value, word, shift) = (modulus.canonical(residue), i * BITS / 64, i * BITS % 64);
            words[word] |= value << shift;
            if shift + BITS > 64 {
                words[word + 1] |= value >> (64 - shift);
            }
        }
        for (bytes, word) in bytes.chunks_mut(8).zip(words) {
            bytes.copy_from_slice(&word.to_le_bytes()[..bytes.len()]);
        }
    }
}

/// Whether every residue was below the prime.
fn unpack<const BITS: usize>(modulus: &Modulus, bytes: &[u8], limb: &mut [f64]) -> bool {
    let (prime, mut below) = (modulus.value as i64, -1);
    for (residues, bytes) in limb.as_chunks_mut::<8>().0.iter_mut().zip(bytes.as_chunks::<BITS>().0)
    {
        for (i, residue) in residues.iter_mut().enumerate() {
            // The last words end with the group, so that none is read past it.
            let (at, mut word) = ((i * BITS / 8).min(BITS.saturating_sub(8)), [0; 8]);
            word[..BITS.min(8)].copy_from_slice(&bytes[at..at + BITS.min(8)]);
            let value =
                (u64::from_le_bytes(word) >> (i * BITS - 8 * at) & ((1 << BITS) - 1)) as i64;
            below &= value - prime;
            *residue = (value - ((prime / 2 - value) >> 63 & prime)) as f64;
        }
    }
    below < 0
}

pub(crate) fn write_limb(modulus: &Modulus, limb: &[f64], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + limb.len() / 8 * modulus.bits, 0);
    (CODECS[modulus.bits - 1].pack)(modulus, limb, &mut out[start..]);
}

impl Context {
    pub(crate) fn limb_bytes(&self, modulus: &Modulus) -> usize {
        self.degree() / 8 * modulus.bits
    }

    /// Reads [`Self::limb_bytes`] bytes.
    pub(crate) fn read_limb(&self, modulus: &Modulus, bytes: &[u8]) -> Result<Limb> {
        let (mut limb, bytes) = (self.limb(), &bytes[..self.limb_bytes(modulus)]);
        ensure!(
            (CODECS[modulus.bits - 1].unpack)(modulus, bytes, &mut limb),
            Malformed,
            "the data is damaged: a residue is not below its prime {}",
            modulus.value
        );
        Ok(limb)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::prime_below;

    #[test]
    fn every_width_lays_its_bits_end_to_end() {
        for bits in 3..=MAX_PRIME_BITS as usize {
            let value = prime_below(1, (bits as f64).exp2() - 1.0, &[]).unwrap();
            let (modulus, codec) = (Modulus::new(value, 1), &CODECS[bits - 1]);
            let mut values: Vec<u64> =
                (0..24u64).map(|i| i.wrapping_mul(0x9e37_79b9_7f4a_7c15) % value).collect();
            values[7] = value - 1;
            let limb: Vec<f64> = values.iter().map(|&value| modulus.centre(value)).collect();
            let mut bytes = Vec::new();
            write_limb(&modulus, &limb, &mut bytes);
            assert_eq!(bytes.len(), 3 * bits);
            for bit in 0..24 * bits {
                let expected = values[bit / bits] >> (bit % bits) & 1;
                assert_eq!(u64::from(bytes[bit / 8] >> (bit % 8) & 1), expected, "{bits} bits");
            }
            let mut back = vec![0.0; 24];
            assert!((codec.unpack)(&modulus, &bytes, &mut back));
            assert_eq!(back, limb);
            back[7] = value as f64;
            (codec.pack)(&modulus, &back, &mut bytes);
            assert!(!(codec.unpack)(&modulus, &bytes, &mut back), "{bits} bits");
        }
    }
}
