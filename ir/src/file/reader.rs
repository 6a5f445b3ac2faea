//! Reads the body of an untrusted file.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use zeroize::Zeroizing;

use super::envelope::{CHECKSUM_BYTES, HEADER_BYTES, PUBLIC_VERSION};
use super::{Error, Fingerprint, Header, Kind, Result, display, is_standard};

const CHUNK_BYTES: usize = 1 << 18;

enum Source<'a> {
    File(File),
    Bytes(Cursor<&'a [u8]>),
    Stream(Box<dyn Read + Send + 'a>),
}

impl Source<'_> {
    fn reader(&mut self) -> &mut dyn Read {
        match self {
            Self::File(source) => source,
            Self::Bytes(source) => source,
            Self::Stream(source) => source,
        }
    }

    fn seeker(&mut self) -> Option<&mut dyn Seek> {
        match self {
            Self::File(source) => Some(source),
            Self::Bytes(source) => Some(source),
            Self::Stream(_) => None,
        }
    }
}

/// A file whose header has been read. As [`Read`], it gives the body.
///
/// The checksum of a file on disk or in memory is checked before its body is read, and that of a
/// stream when the last byte of its body is.
pub struct Reader<'a> {
    name: String,
    header: Header,
    version: u32,
    source: Source<'a>,
    left: u64,
    hasher: blake3::Hasher,
    /// The checksum, once it has been found right.
    digest: Option<Fingerprint>,
    /// The first failure of a read, which [`Read`] can only pass on wrapped.
    failure: Option<Error>,
}

impl<'a> Reader<'a> {
    /// Opens a file, a pipe or standard input.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let name = display(path, "standard input");
        if is_standard(path) {
            return Self::from_stream(&name, io::stdin());
        }
        Self::from_file(&name, File::open(path).map_err(|error| Error::io("read", &name, &error))?)
    }

    /// Reads a file that is open, from its start. Errors call it `name`.
    pub fn from_file(name: &str, mut file: File) -> Result<Self> {
        let failed = |error| Error::io("read", name, &error);
        let metadata = file.metadata().map_err(failed)?;
        if !metadata.is_file() {
            return Self::from_stream(name, file);
        }
        file.rewind().map_err(failed)?;
        Self::new(name, Source::File(file), Some(metadata.len()))
    }

    /// Opens a file in memory. Errors call it `name`.
    pub fn from_bytes(name: &str, bytes: &'a [u8]) -> Result<Self> {
        Self::new(name, Source::Bytes(Cursor::new(bytes)), Some(bytes.len() as u64))
    }

    /// Opens a file that can be read only once. Errors call it `name`.
    pub fn from_stream(name: &str, stream: impl Read + Send + 'a) -> Result<Self> {
        Self::new(name, Source::Stream(Box::new(stream)), None)
    }

    fn new(name: &str, mut source: Source<'a>, size: Option<u64>) -> Result<Self> {
        let mut start = Vec::new();
        (source.reader().take(HEADER_BYTES as u64).read_to_end(&mut start))
            .map_err(|error| Error::io("read", name, &error))?;
        let (header, version) =
            Header::parse(&start).map_err(|why| Error(format!("{name} {why}")))?;
        let whole = Header::file_length(header.length);
        if let Some(size) = size.filter(|&size| size != whole) {
            let fault = if size < whole { "truncated" } else { "too long" };
            return Err(Error(format!(
                "{name} is {fault}: it has {size} bytes, and should have {whole}"
            )));
        }
        let mut hasher = blake3::Hasher::new();
        hasher.update(&start);
        let (name, left) = (name.to_owned(), header.length);
        Ok(Self { name, header, version, source, left, hasher, digest: None, failure: None })
    }

    /// The file's header.
    pub fn header(&self) -> Header {
        self.header
    }

    /// The file's format version.
    pub(super) fn version(&self) -> u32 {
        self.version
    }

    /// Whether it is a public key, or a message whose body differs under one.
    #[doc(hidden)]
    pub fn is_public(&self) -> bool {
        self.version == PUBLIC_VERSION
            && matches!(self.header.kind, Kind::EvalKeys | Kind::Request | Kind::Response)
    }

    pub(super) fn is_public_key(&self) -> bool {
        self.is_public() && self.header.kind == Kind::EvalKeys
    }

    /// What it holds, in words.
    pub(super) fn contents(&self) -> String {
        if self.is_public_key() { "a public key".into() } else { self.header.kind.to_string() }
    }

    /// Refuses a file that the released types cannot hold.
    pub(super) fn expect_format_1(&self) -> Result<()> {
        match self.version {
            1 => Ok(()),
            version => Err(self.error(format!(
                "has format version {version}, and this function reads version 1\n  help: open \
                 it through the slotwise-api crate, or compile the model for format 1"
            ))),
        }
    }

    /// The file and the position of its body, if it is one on disk.
    pub fn on_disk(&self) -> Option<(&File, u64)> {
        match &self.source {
            Source::File(file) => Some((file, HEADER_BYTES as u64)),
            Source::Bytes(_) | Source::Stream(_) => None,
        }
    }

    /// Refuses a file of another kind, or for another circuit or key than those given.
    pub fn expect(
        &self,
        kind: Kind,
        circuit: Option<Fingerprint>,
        key: Option<Fingerprint>,
    ) -> Result<()> {
        if self.header.kind != kind || self.is_public_key() {
            return Err(self.error(format!("is {}, but {kind} is needed here", self.contents())));
        }
        self.expect_owners(circuit, key)
    }

    /// Refuses a file that is no public key for this circuit.
    #[doc(hidden)]
    pub fn expect_public_key(&self, circuit: Fingerprint) -> Result<()> {
        if !self.is_public_key() {
            let found = self.contents();
            return Err(self.error(format!("is {found}, but a public key is needed here")));
        }
        self.expect_owners(Some(circuit), None)
    }

    fn expect_owners(&self, circuit: Option<Fingerprint>, key: Option<Fingerprint>) -> Result<()> {
        let header = self.header;
        if let Some(circuit) = circuit.filter(|&circuit| circuit != header.circuit) {
            return Err(self.error(format!(
                "belongs to another circuit: {}, not {}\n  help: keys, requests and responses \
                 serve one circuit; make them from this one's client file",
                header.circuit.short(),
                circuit.short()
            )));
        }
        if let Some(key) = key.filter(|&key| key != header.key) {
            return Err(self.error(format!(
                "belongs to another key: {}, not {}\n  help: use the secret key and the \
                 evaluation keys that were made together, for the request and its response",
                header.key.short(),
                key.short()
            )));
        }
        Ok(())
    }

    /// Refuses a body of another length than the circuit gives it.
    pub fn expect_length(&self, length: Option<u64>) -> Result<()> {
        if length == Some(self.header.length) {
            return Ok(());
        }
        Err(self
            .error(format!("is malformed: {} bytes do not fit the circuit", self.header.length)))
    }

    /// Checks the checksum now, unless the file is a stream, and returns it if it is known.
    pub fn check(&mut self) -> Result<Option<Fingerprint>> {
        if self.digest.is_none() && self.source.seeker().is_some() {
            let left = self.left;
            self.drain()?;
            if let Some(source) = self.source.seeker() {
                let position = HEADER_BYTES as u64 + self.header.length - left;
                let sought = source.seek(SeekFrom::Start(position));
                sought.map_err(|error| Error::io("read", &self.name, &error))?;
            }
            self.left = left;
        }
        Ok(self.digest)
    }

    /// The next bytes of the body. Memory grows with what arrives, not with what was announced.
    pub fn bytes(&mut self, count: u64) -> Result<Vec<u8>> {
        if count > self.left {
            return Err(self.malformed("its body is too short"));
        }
        self.check()?;
        let mut bytes = Vec::new();
        while (bytes.len() as u64) < count {
            let start = bytes.len();
            let step = (count - start as u64).min(start.max(4 * CHUNK_BYTES) as u64);
            bytes.resize(start + step as usize, 0);
            self.fill(&mut bytes[start..])?;
        }
        Ok(bytes)
    }

    /// The number of inputs, with which the body of a request or a response opens.
    pub fn inputs(&mut self) -> Result<u64> {
        let bytes = self.bytes(size_of::<u64>() as u64)?;
        Ok(u64::from_le_bytes(std::array::from_fn(|index| bytes[index])))
    }

    /// Skips what is left, and returns the file's digest once it is found right.
    pub fn finish(mut self) -> Result<Fingerprint> {
        self.drain()
    }

    /// The error for a body that cannot be parsed: damage, if the checksum shows it, or else `why`.
    pub fn malformed(&mut self, why: impl Display) -> Error {
        self.drain().err().unwrap_or_else(|| self.error(format!("is malformed: {why}")))
    }

    pub(super) fn error(&self, predicate: impl Display) -> Error {
        Error(format!("{} {predicate}", self.name))
    }

    fn drain(&mut self) -> Result<Fingerprint> {
        // The body may be a secret key.
        let mut chunk = Zeroizing::new(Vec::new());
        loop {
            if let Some(digest) = self.digest {
                return Ok(digest);
            }
            chunk.resize(self.left.min(CHUNK_BYTES as u64) as usize, 0);
            self.fill(&mut chunk)?;
        }
    }

    /// Reads within the body, and checks the checksum at its end.
    fn fill(&mut self, buffer: &mut [u8]) -> Result<()> {
        if self.failure.is_none() {
            self.failure = self.try_fill(buffer).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn try_fill(&mut self, buffer: &mut [u8]) -> Result<()> {
        self.read_source(buffer)?;
        self.left -= buffer.len() as u64;
        if self.digest.is_some() {
            return Ok(());
        }
        self.hasher.update(buffer);
        if self.left == 0 {
            let mut checksum = [0; CHECKSUM_BYTES];
            self.read_source(&mut checksum)?;
            if self.hasher.finalize() != checksum {
                return Err(self.error("is damaged: its contents do not match its checksum"));
            }
            if matches!(self.source.reader().read(&mut [0]), Ok(1)) {
                return Err(self.error("is too long: more bytes follow its checksum"));
            }
            self.digest = Some(Fingerprint(checksum));
        }
        Ok(())
    }

    fn read_source(&mut self, buffer: &mut [u8]) -> Result<()> {
        self.source.reader().read_exact(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                let whole = Header::file_length(self.header.length);
                self.error(format!("is truncated: it ends before its {whole} bytes"))
            }
            _ => Error::io("read", &self.name, &error),
        })
    }
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.left.min(buffer.len() as u64) as usize;
        self.check().and_then(|_| self.fill(&mut buffer[..count])).map_err(io::Error::other)?;
        Ok(count)
    }
}
