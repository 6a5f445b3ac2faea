//! The novelty of each input of a batch, sealed so that it can pass through the server.
//!
//! A sealed note is a nonce, the novelties under a stream cipher, and a tag over both. The stream
//! and the tag are BLAKE3 in its keyed mode, under keys that derive from the secret key.

use slotwise_ir::file::{NOTE_NONCE_BYTES, NOTE_TAG_BYTES};
use slotwise_ir::guard::Novelty;
use zeroize::Zeroizing;

/// The keys that seal notes.
pub(crate) struct Seal {
    stream: Zeroizing<[u8; 32]>,
    tag: Zeroizing<[u8; 32]>,
}

impl Seal {
    pub fn new(secret: &[u8]) -> Self {
        Self {
            stream: blake3::derive_key("slotwise note stream 1", secret).into(),
            tag: blake3::derive_key("slotwise note tag 1", secret).into(),
        }
    }

    /// `ciphertexts` is the digest of the batch's own, which are random. So no nonce repeats.
    pub fn close(&self, ciphertexts: &blake3::Hash, novelties: &[Novelty]) -> Vec<u8> {
        let nonce = &ciphertexts.as_bytes()[..NOTE_NONCE_BYTES];
        let mut note = [nonce, &self.mask(nonce, novelties.iter().map(|it| it.0))].concat();
        note.extend(&blake3::keyed_hash(&self.tag, &note).as_bytes()[..NOTE_TAG_BYTES]);
        note
    }

    /// None unless this key sealed the note.
    pub fn open(&self, note: &[u8]) -> Option<Vec<Novelty>> {
        let (signed, tag) = note.split_last_chunk::<NOTE_TAG_BYTES>()?;
        let (nonce, masked) = signed.split_first_chunk::<NOTE_NONCE_BYTES>()?;
        // A `Hash` compares in constant time.
        (blake3::keyed_hash(&self.tag, signed) == *tag)
            .then(|| self.mask(nonce, masked.iter().copied()).into_iter().map(Novelty).collect())
    }

    fn mask(&self, nonce: &[u8], bytes: impl ExactSizeIterator<Item = u8>) -> Vec<u8> {
        let mut stream = vec![0; bytes.len()];
        blake3::Hasher::new_keyed(&self.stream).update(nonce).finalize_xof().fill(&mut stream);
        bytes.zip(stream).map(|(byte, mask)| byte ^ mask).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_note_opens_only_whole_and_under_its_key_and_looks_random() {
        let (seal, novelties) = (Seal::new(b"one"), [Novelty(70); 4096]);
        let [note, again] = [b"a", b"b"].map(|batch| seal.close(&blake3::hash(batch), &novelties));
        assert_eq!(seal.open(&note).unwrap(), novelties);
        assert_eq!(Seal::new(b"two").open(&note), None);
        assert!(note.iter().filter(|&&byte| byte == 70).count() < 40);
        assert!(note.iter().zip(&again).filter(|(a, b)| a == b).count() < 40);
        for at in [0, NOTE_NONCE_BYTES, note.len() - 1] {
            let mut changed = note.clone();
            changed[at] ^= 1;
            assert_eq!(seal.open(&changed), None);
        }
    }
}
