//! The lengths that a client file prescribes for keys, requests and responses.

use super::{Header, Interface, Kind};
use crate::client::ClientSpec;
use crate::extension::{Compiled, Protocol};
use crate::report::Bytes;

/// A sealed note has a nonce, then a byte for each input of a full batch, then a tag.
pub const NOTE_NONCE_BYTES: usize = 16;
/// The length of that tag.
pub const NOTE_TAG_BYTES: usize = 32;

/// The exact sizes of the evaluation keys, and of a request and a response of one batch.
pub fn sizes(spec: &ClientSpec) -> Bytes {
    file_lengths(spec, &Protocol::default())
}

/// The length of the body of evaluation keys, or of a request or a response for so many `inputs`.
/// Other kinds have no fixed length, and neither has a count so large that it overflows.
pub fn body_length(spec: &ClientSpec, kind: Kind, inputs: u64) -> Option<u64> {
    length(spec, &Protocol::default(), kind, inputs)
}

impl Interface {
    /// [`sizes`] for a circuit of any format.
    pub fn sizes(&self) -> Bytes {
        file_lengths(&self.file.spec, &self.protocol)
    }

    /// [`body_length`] for a circuit of any format.
    pub fn body_length(&self, kind: Kind, inputs: u64) -> Option<u64> {
        length(&self.file.spec, &self.protocol, kind, inputs)
    }

    /// The length of the sealed note after each batch. It is zero where there are none.
    pub fn note_length(&self) -> u64 {
        note_length(&self.file.spec, &self.protocol)
    }
}

impl Compiled {
    /// [`sizes`] for a circuit of any format.
    pub fn sizes(&self) -> Bytes {
        file_lengths(&self.circuit.client, &self.protocol)
    }
}

fn file_lengths(spec: &ClientSpec, protocol: &Protocol) -> Bytes {
    let size = |kind| length(spec, protocol, kind, 1).map_or(u64::MAX, Header::file_length);
    Bytes {
        eval_keys: size(Kind::EvalKeys),
        request: size(Kind::Request),
        response: size(Kind::Response),
    }
}

fn length(spec: &ClientSpec, protocol: &Protocol, kind: Kind, inputs: u64) -> Option<u64> {
    let ring = &spec.parameters;
    let ciphertexts: u64 = match kind {
        Kind::EvalKeys => return Some(spec.keys.bytes(ring)),
        Kind::Request => {
            spec.request.iter().map(|part| ring.seeded_ciphertext_bytes(part.level as usize)).sum()
        }
        Kind::Response => {
            (0..spec.response.len()).map(|part| protocol.response_bytes(spec, part)).sum()
        }
        Kind::Circuit | Kind::Client | Kind::SecretKey => return None,
    };
    let (count, batch) = (size_of::<u64>() as u64, ciphertexts + note_length(spec, protocol));
    inputs.div_ceil(spec.batch.max(1).into()).checked_mul(batch)?.checked_add(count)
}

fn note_length(spec: &ClientSpec, protocol: &Protocol) -> u64 {
    let length = (NOTE_NONCE_BYTES + NOTE_TAG_BYTES) as u64 + u64::from(spec.batch);
    if protocol.sealed_notes { length } else { 0 }
}
