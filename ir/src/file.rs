//! The seven kinds of file, which `docs/formats.md` specifies. Every file is untrusted.
//!
//! The path `-` stands for standard input or output.

mod atomic;
mod circuit;
mod client;
mod describe;
mod envelope;
mod graph;
mod public;
mod reader;
mod runs;
mod schedule;
mod sizes;
mod weights;

use std::io::{self, Write};
use std::path::Path;

pub use atomic::{Access, Pending};
pub use circuit::{circuit_from, circuit_from_bytes, circuit_to_bytes, fingerprint, read_circuit};
pub use client::ClientFile;
#[doc(hidden)]
pub use client::Interface;
pub use describe::{Description, describe};
pub use envelope::{Fingerprint, Header, Kind, VERSION, Writer};
pub use reader::Reader;
#[doc(hidden)]
pub use sizes::{NOTE_NONCE_BYTES, NOTE_TAG_BYTES};
pub use sizes::{body_length, sizes};

use crate::circuit::Circuit;

/// Why a file could not be read or written. The message names the file and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    fn io(action: &str, name: &str, error: &io::Error) -> Self {
        if let Some(own) = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return own.clone();
        }
        let text = error.to_string();
        let cause = text.rsplit_once(" (os error ").map_or(&*text, |parts| parts.0);
        Self(format!("cannot {action} {name}: {cause}"))
    }
}

/// The result of reading or writing a file.
pub type Result<T> = std::result::Result<T, Error>;

/// Writes a file whole or not at all.
pub fn write_atomic(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let mut file = Pending::create(path, Access::Shared)?;
    write(&mut file).map_err(|error| Error::io("write", file.name(), &error))?;
    file.commit()
}

/// Writes a circuit file.
pub fn write_circuit(path: impl AsRef<Path>, circuit: &Circuit) -> Result<()> {
    write_atomic(path, |file| file.write_all(&circuit_to_bytes(circuit)))
}

/// Writes a circuit's client file.
pub fn write_client(path: impl AsRef<Path>, circuit: &Circuit) -> Result<()> {
    write_atomic(path, |file| file.write_all(&ClientFile::of(circuit).to_bytes()))
}

/// A path as errors show it: quoted, so that control characters stay text.
fn display(path: &Path, standard: &str) -> String {
    if is_standard(path) { standard.to_owned() } else { format!("{path:?}") }
}

fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}
