//! The bodies of requests and responses: a count of inputs, then each batch's ciphertexts and,
//! if the circuit has them, its sealed note.

use std::io::Write;

use slotwise_ir::file::{Fingerprint, Header, Interface, Kind, Reader, Writer};

use crate::{Error, ErrorKind, Result};

/// Starts a request or a response for so many `inputs`.
pub(crate) fn create<W: Write>(
    sink: W,
    interface: &Interface,
    kind: Kind,
    key: Fingerprint,
    inputs: u64,
) -> Result<Writer<W>> {
    let length = interface.body_length(kind, inputs).filter(|_| inputs > 0);
    let length = length.ok_or_else(|| {
        Error::new(ErrorKind::Input, format!("{kind} cannot hold {inputs} inputs"))
    })?;
    let mut writer =
        Writer::new(sink, Header { kind, circuit: interface.file.circuit, key, length })?;
    writer.write_all(&inputs.to_le_bytes())?;
    Ok(writer)
}

/// Checks whose a request or a response is, and its length. Gives the number of its inputs.
pub(crate) fn open(
    reader: &mut Reader,
    interface: &Interface,
    kind: Kind,
    key: Fingerprint,
) -> Result<u64> {
    reader.expect(kind, Some(interface.file.circuit), Some(key))?;
    let inputs = reader.inputs()?;
    if inputs == 0 || interface.body_length(kind, inputs) != Some(reader.header().length) {
        return Err(reader.malformed(format!("its length is not that of {inputs} inputs")).into());
    }
    Ok(inputs)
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
