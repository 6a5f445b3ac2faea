//! Bytes that can be read at any position: a file, or a stream set aside in memory or on disk.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use tempfile::SpooledTempFile;

/// A spool moves to an unnamed temporary file past this size.
const MOST_IN_MEMORY: usize = 16 << 20;

trait Backing: Read + Seek + Send {}
impl<T: Read + Seek + Send> Backing for T {}

/// A cursor over shared bytes. A clone has its own position.
#[derive(Clone)]
pub struct Store {
    backing: Arc<Mutex<dyn Backing>>,
    position: u64,
    len: u64,
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Store({} bytes)", self.len)
    }
}

/// Collects the bytes of a [`Store`].
pub struct Spool(BufWriter<SpooledTempFile>);

impl Spool {
    pub fn new() -> Self {
        Self(BufWriter::new(SpooledTempFile::new(MOST_IN_MEMORY)))
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }

    pub fn push(&mut self, value: f64) -> io::Result<()> {
        self.write(&value.to_le_bytes())
    }

    pub fn finish(self) -> io::Result<Store> {
        Store::new(self.0.into_inner().map_err(io::IntoInnerError::into_error)?)
    }
}

impl Store {
    fn new(mut backing: impl Backing + 'static) -> io::Result<Self> {
        let len = backing.seek(SeekFrom::End(0))?;
        Ok(Self { backing: Arc::new(Mutex::new(backing)), position: 0, len })
    }

    /// Opens a file, a pipe, or standard input for `-`.
    pub fn open(path: &Path) -> io::Result<Self> {
        /// Small files are not kept open, since there may be more of them than descriptors.
        const SMALL: u64 = 1 << 20;
        if path == Path::new("-") {
            return Self::spool(io::stdin().lock());
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.len() > SMALL {
            Self::new(file)
        } else {
            Self::spool(file)
        }
    }

    /// Sets a stream aside, unless it seems endless.
    pub fn spool(stream: impl Read) -> io::Result<Self> {
        const MOST: u64 = 8 << 30;
        let mut spool = Spool::new();
        if io::copy(&mut stream.take(MOST), &mut spool.0)? == MOST {
            return Err(io::Error::other(
                "it passes 8 GiB, the limit for pipes and compressed arrays",
            ));
        }
        spool.finish()
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// Up to `len` bytes from `start`.
    pub fn slice(&self, start: u64, len: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; len.min(self.len.saturating_sub(start)) as usize];
        Self { position: start, ..self.clone() }.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// The same bytes in memory, for reads that jump about.
    pub fn in_memory(&self) -> io::Result<Self> {
        Self::new(io::Cursor::new(self.slice(0, self.len)?))
    }
}

impl Read for Store {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut backing = self.backing.lock().unwrap_or_else(PoisonError::into_inner);
        backing.seek(SeekFrom::Start(self.position))?;
        let read = backing.read(buffer)?;
        self.position += read as u64;
        Ok(read)
    }
}

impl Seek for Store {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.len.checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
