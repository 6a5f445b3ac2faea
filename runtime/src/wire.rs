//! The bodies of requests and responses: a count of inputs, then each batch's ciphertexts and,
//! if the circuit has them, its note.

use std::io::Write;

use slotwise_ckks::{Ciphertext, Context, SeededCiphertext};
use slotwise_ir::file::{Fingerprint, Header, Interface, Kind, Reader, Writer};

use crate::{Error, ErrorKind, Result};

/// The key that a request was encrypted under.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Under {
    Secret,
    Public,
}

impl Under {
    fn body_length(self, interface: &Interface, kind: Kind, inputs: u64) -> Option<u64> {
        match self {
            Self::Secret => interface.body_length(kind, inputs),
            Self::Public => interface.public_body_length(kind, inputs),
        }
    }

    pub fn note_length(self, interface: &Interface) -> u64 {
        match self {
            Self::Secret => interface.note_length(),
            Self::Public => interface.public_note_length(),
        }
    }
}

/// A ciphertext of a request.
pub(crate) enum Fresh {
    Seeded(SeededCiphertext),
    Whole(Ciphertext),
}

impl Fresh {
    /// The next one of `request`, which must be at `level`.
    pub fn read(request: &mut Reader, cx: &Context, level: usize, under: Under) -> Result<Self> {
        match under {
            Under::Secret => {
                let bytes = cx.spec().seeded_ciphertext_bytes(level);
                let parse = |bytes: &[u8]| SeededCiphertext::from_bytes(cx, bytes);
                ciphertext(request, bytes, level, parse, SeededCiphertext::level).map(Self::Seeded)
            }
            Under::Public => {
                let bytes = cx.spec().ciphertext_bytes(level);
                let parse = |bytes: &[u8]| Ciphertext::from_bytes(cx, bytes);
                ciphertext(request, bytes, level, parse, Ciphertext::level).map(Self::Whole)
            }
        }
    }

    pub fn expand(self, cx: &Context) -> slotwise_ckks::Result<Ciphertext> {
        match self {
            Self::Seeded(seeded) => seeded.expand(cx),
            Self::Whole(whole) => Ok(whole),
        }
    }
}

/// Starts a request or a response for so many `inputs`.
pub(crate) fn create<W: Write>(
    sink: W,
    interface: &Interface,
    kind: Kind,
    (key, under): (Fingerprint, Under),
    inputs: u64,
) -> Result<Writer<W>> {
    let length = under.body_length(interface, kind, inputs).filter(|_| inputs > 0);
    let length = length.ok_or_else(|| {
        Error::new(ErrorKind::Input, format!("{kind} cannot hold {inputs} inputs"))
    })?;
    let header = Header { kind, circuit: interface.file.circuit, key, length };
    // Without notes, a response is the same under either key, and keeps the first format.
    let is_new = under == Under::Public && (kind == Kind::Request || interface.note_length() > 0);
    let mut writer = if is_new { Writer::public(sink, header) } else { Writer::new(sink, header) }?;
    writer.write_all(&inputs.to_le_bytes())?;
    Ok(writer)
}

/// Checks whose a request or a response is, and its length. Gives the number of its inputs.
pub(crate) fn open(
    reader: &mut Reader,
    interface: &Interface,
    kind: Kind,
    key: Fingerprint,
) -> Result<(u64, Under)> {
    reader.expect(kind, Some(interface.file.circuit), Some(key))?;
    let under = if reader.is_public() { Under::Public } else { Under::Secret };
    let inputs = reader.inputs()?;
    if inputs == 0 || under.body_length(interface, kind, inputs) != Some(reader.header().length) {
        return Err(reader.malformed(format!("its length is not that of {inputs} inputs")).into());
    }
    Ok((inputs, under))
}

/// The next ciphertext, which takes `bytes` and must be at `level`.
pub(crate) fn ciphertext<C>(
    reader: &mut Reader,
    bytes: u64,
    level: usize,
    parse: impl Fn(&[u8]) -> slotwise_ckks::Result<C>,
    level_of: fn(&C) -> usize,
) -> Result<C> {
    match parse(&reader.bytes(bytes)?) {
        Ok(cipher) if level_of(&cipher) == level => Ok(cipher),
        Ok(_) => Err(reader.malformed(format!("a ciphertext is not at level {level}")).into()),
        Err(why) => Err(reader.malformed(why).into()),
    }
}
