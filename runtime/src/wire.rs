//! The bodies of requests and responses: a count of inputs, then each batch's ciphertexts.

use std::io::Write;

use slotwise_ir::file::{ClientFile, Fingerprint, Header, Kind, Reader, Writer, body_length};

use crate::{Error, ErrorKind, Result};

/// Starts a request or a response for so many `inputs`.
pub(crate) fn create<W: Write>(
    sink: W,
    file: &ClientFile,
    kind: Kind,
    key: Fingerprint,
    inputs: u64,
) -> Result<Writer<W>> {
    let length = body_length(&file.spec, kind, inputs).filter(|_| inputs > 0);
    let length = length.ok_or_else(|| {
        Error::new(ErrorKind::Input, format!("{kind} cannot hold {inputs} inputs"))
    })?;
    let mut writer = Writer::new(sink, Header { kind, circuit: file.circuit, key, length })?;
    writer.write_all(&inputs.to_le_bytes())?;
    Ok(writer)
}

/// Checks whose a request or a response is, and its length. Gives the number of its inputs.
pub(crate) fn open(
    reader: &mut Reader,
    file: &ClientFile,
    kind: Kind,
    key: Fingerprint,
) -> Result<u64> {
    reader.expect(kind, Some(file.circuit), Some(key))?;
    let inputs = reader.inputs()?;
    if inputs == 0 || body_length(&file.spec, kind, inputs) != Some(reader.header().length) {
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
