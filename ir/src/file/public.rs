//! The sizes of a public key, and of the messages that come of it.

use super::{Header, Interface, Kind};

/// A modulus this many bits above the ring degree holds a byte well clear of the noise.
const NOTE_BITS: u32 = 15;

impl Interface {
    /// The level of a public key: the highest of anything that is encrypted under it.
    pub fn public_key_level(&self) -> usize {
        let levels = self.file.spec.request.iter().map(|part| part.level);
        levels.max().unwrap_or(0) as usize
    }

    /// The length of a public key's body.
    pub fn public_key_length(&self) -> u64 {
        self.file.spec.parameters.public_key_bytes(self.public_key_level())
    }

    /// The level of the ciphertext that stands for a sealed note, if the circuit has notes.
    pub fn public_note_level(&self) -> Option<usize> {
        let (ring, top) = (&self.file.spec.parameters, self.public_key_level());
        let has_room = |&level: &usize| ring.log_q(level) >= f64::from(ring.log_degree + NOTE_BITS);
        self.protocol.sealed_notes.then(|| (0..top).find(has_room).unwrap_or(top))
    }

    /// The length of that ciphertext. It is zero where there is none.
    pub fn public_note_length(&self) -> u64 {
        let ring = &self.file.spec.parameters;
        self.public_note_level().map_or(0, |level| ring.ciphertext_bytes(level))
    }

    /// The length of the body of a request under a public key, or of the response to one.
    pub fn public_body_length(&self, kind: Kind, inputs: u64) -> Option<u64> {
        let spec = &self.file.spec;
        let whole = |level: u32| spec.parameters.ciphertext_bytes(level as usize);
        let ciphertexts: u64 = match kind {
            Kind::Request => spec.request.iter().map(|part| whole(part.level)).sum(),
            Kind::Response => {
                (0..spec.response.len()).map(|at| self.protocol.response_bytes(spec, at)).sum()
            }
            _ => return None,
        };
        let batches = inputs.div_ceil(spec.batch.max(1).into());
        let batch = ciphertexts + self.public_note_length();
        batches.checked_mul(batch)?.checked_add(size_of::<u64>() as u64)
    }

    /// The size of the whole file of such a request or response.
    pub fn public_file_length(&self, kind: Kind, inputs: u64) -> u64 {
        self.public_body_length(kind, inputs).map_or(u64::MAX, Header::file_length)
    }
}
