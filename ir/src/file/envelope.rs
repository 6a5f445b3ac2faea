//! The header and the checksum around the body of every file.

use std::fmt;
use std::io::{self, Write};
use std::str::FromStr;

use serde::{Serialize, Serializer};

/// The newest format version. A file is written in the oldest one that holds it.
pub const VERSION: u32 = 2;
/// Keys, requests and responses keep this version, since their client file prescribes their bodies.
const MESSAGE_VERSION: u32 = 1;
/// The version of a public key, and of the messages whose bodies differ under one.
pub(super) const PUBLIC_VERSION: u32 = 2;
/// [`Kind`] can gain no variant, so a public key counts as evaluation keys with another tag.
const PUBLIC_KEY_TAG: &[u8; 4] = b"PKEY";

const MAGIC: &[u8; 8] = b"SLOTWISE";
pub(super) const HEADER_BYTES: usize = 96;
pub(super) const CHECKSUM_BYTES: usize = 32;
/// The header's fields, which its last eight bytes check.
const FIELD_BYTES: usize = HEADER_BYTES - 8;

/// What a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A compiled model, for the server.
    Circuit,
    /// What a client needs of a circuit.
    Client,
    /// A client's secret.
    SecretKey,
    /// The public keys that a server evaluates with.
    EvalKeys,
    /// Encrypted inputs.
    Request,
    /// Encrypted logits.
    Response,
}

impl Kind {
    fn tag(self) -> &'static [u8; 4] {
        match self {
            Self::Circuit => b"CIRC",
            Self::Client => b"CLNT",
            Self::SecretKey => b"SKEY",
            Self::EvalKeys => b"EKEY",
            Self::Request => b"RQST",
            Self::Response => b"RESP",
        }
    }

    /// The kind of the file that starts with these bytes, if it is one of ours. A public key
    /// counts as [`Kind::EvalKeys`].
    pub fn sniff(start: &[u8]) -> Option<Self> {
        let rest = start.strip_prefix(MAGIC)?;
        if rest.starts_with(PUBLIC_KEY_TAG) {
            return Some(Self::EvalKeys);
        }
        [
            Self::Circuit,
            Self::Client,
            Self::SecretKey,
            Self::EvalKeys,
            Self::Request,
            Self::Response,
        ]
        .into_iter()
        .find(|kind| rest.starts_with(kind.tag()))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Circuit => "a circuit",
            Self::Client => "a client file",
            Self::SecretKey => "a secret key",
            Self::EvalKeys => "a set of evaluation keys",
            Self::Request => "a request",
            Self::Response => "a response",
        })
    }
}

/// A BLAKE3 digest that names a circuit, a key or a file. It prints as 64 hexadecimal digits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Fingerprint(pub [u8; 32]);

impl Fingerprint {
    /// The first twelve digits, for people.
    pub fn short(&self) -> String {
        format!("{self:.12}")
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&blake3::Hash::from_bytes(self.0).to_hex())
    }
}

impl FromStr for Fingerprint {
    type Err = blake3::HexError;

    fn from_str(digits: &str) -> Result<Self, Self::Err> {
        blake3::Hash::from_hex(digits).map(|hash| Self(hash.into()))
    }
}

impl Serialize for Fingerprint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The start of every file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// What the file holds.
    pub kind: Kind,
    /// The circuit that it belongs to.
    pub circuit: Fingerprint,
    /// The secret key that it belongs to: zeros in a circuit and a client file.
    pub key: Fingerprint,
    /// Bytes in the body.
    pub length: u64,
}

impl Header {
    /// The size of a file whose body has `length` bytes.
    pub fn file_length(length: u64) -> u64 {
        length.saturating_add((HEADER_BYTES + CHECKSUM_BYTES) as u64)
    }

    pub(super) fn to_bytes(self, version: u32) -> Vec<u8> {
        let tag = match (self.kind, version) {
            (Kind::EvalKeys, PUBLIC_VERSION) => PUBLIC_KEY_TAG,
            (kind, _) => kind.tag(),
        };
        let (version, length) = (version.to_le_bytes(), self.length.to_le_bytes());
        let fields: [&[u8]; _] = [MAGIC, tag, &version, &self.circuit.0, &self.key.0, &length];
        let mut bytes = fields.concat();
        bytes.extend(&blake3::hash(&bytes).as_bytes()[..HEADER_BYTES - FIELD_BYTES]);
        bytes
    }

    /// The header and the version in the first bytes of a file. The error continues a sentence
    /// that opens with its name.
    pub(super) fn parse(bytes: &[u8]) -> Result<(Self, u32), String> {
        if bytes.is_empty() {
            return Err("is empty".into());
        }
        if !bytes.starts_with(MAGIC) && !MAGIC.starts_with(bytes) {
            return Err(
                "is not a Slotwise file, or is damaged: it does not start with SLOTWISE".into()
            );
        }
        let Ok(bytes) = <&[u8; HEADER_BYTES]>::try_from(bytes) else {
            return Err(format!(
                "is truncated: it ends after {} bytes, within its header",
                bytes.len()
            ));
        };
        fn field<const N: usize>(bytes: &[u8], start: usize) -> [u8; N] {
            std::array::from_fn(|index| bytes[start + index])
        }
        let version = u32::from_le_bytes(field(bytes, 12));
        if version > VERSION {
            return Err(format!(
                "has format version {version}, but this release reads up to version {VERSION}\n  \
                 help: a newer Slotwise wrote it, unless it is damaged; upgrade to read it"
            ));
        }
        let (fields, check) = bytes.split_at(FIELD_BYTES);
        if version == 0 || !blake3::hash(fields).as_bytes().starts_with(check) {
            return Err("is damaged: its header does not match its checksum".into());
        }
        let header = Self {
            kind: Kind::sniff(bytes).ok_or("is of a kind that this release does not know")?,
            circuit: Fingerprint(field(bytes, 16)),
            key: Fingerprint(field(bytes, 48)),
            length: u64::from_le_bytes(field(bytes, 80)),
        };
        Ok((header, version))
    }
}

/// Streams a body into a file, between its header and its checksum.
pub struct Writer<W> {
    sink: W,
    hasher: blake3::Hasher,
    length: u64,
}

impl<W: Write> Writer<W> {
    /// Writes the header.
    pub fn new(sink: W, header: Header) -> io::Result<Self> {
        Self::with_version(sink, header, MESSAGE_VERSION)
    }

    /// Writes the header of a public key, given that of evaluation keys, or of a message under one.
    #[doc(hidden)]
    pub fn public(sink: W, header: Header) -> io::Result<Self> {
        Self::with_version(sink, header, PUBLIC_VERSION)
    }

    /// Where the file goes.
    #[doc(hidden)]
    pub fn sink(&mut self) -> &mut W {
        &mut self.sink
    }

    fn with_version(sink: W, header: Header, version: u32) -> io::Result<Self> {
        let mut writer = Self { sink, hasher: blake3::Hasher::new(), length: header.length };
        writer.write_all(&header.to_bytes(version))?;
        Ok(writer)
    }

    /// Writes the checksum and returns it: the file's digest.
    pub fn finish(mut self) -> io::Result<Fingerprint> {
        let written = self.hasher.count() - HEADER_BYTES as u64;
        if written != self.length {
            return Err(io::Error::other(format!(
                "{written} of {} bytes were written",
                self.length
            )));
        }
        let digest = Fingerprint(self.hasher.finalize().into());
        self.sink.write_all(&digest.0)?;
        Ok(digest)
    }
}

impl<W: Write> Write for Writer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.sink.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

/// A whole file of a kind that belongs to no key.
pub(super) fn seal(kind: Kind, version: u32, circuit: Fingerprint, body: &[u8]) -> Vec<u8> {
    let header = Header { kind, circuit, key: Fingerprint::default(), length: body.len() as u64 };
    let mut bytes = [&header.to_bytes(version), body].concat();
    bytes.extend(blake3::hash(&bytes).as_bytes());
    bytes
}
