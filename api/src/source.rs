//! Where a file comes from.

use std::fmt;
use std::path::{Path, PathBuf};

use slotwise_ir::file::Reader;

use crate::error::Result;

/// A file's path or its contents. Strings and paths convert to the first, and bytes to the second.
pub struct Source<'a>(pub(crate) Origin<'a>);

pub(crate) enum Origin<'a> {
    Path(&'a Path),
    Bytes(&'a [u8]),
    Open(Box<Reader<'a>>),
}

impl<'a> Source<'a> {
    /// Errors call the contents `name`.
    pub(crate) fn reader(self, name: &str) -> Result<Reader<'a>> {
        Ok(match self.0 {
            Origin::Path(path) => Reader::open(path)?,
            Origin::Bytes(bytes) => Reader::from_bytes(name, bytes)?,
            Origin::Open(reader) => *reader,
        })
    }
}

macro_rules! sources {
    ($variant:ident: $($from:ty),+) => {$(
        impl<'a> From<&'a $from> for Source<'a> {
            fn from(source: &'a $from) -> Self {
                Self(Origin::$variant(source.as_ref()))
            }
        }
    )+};
}

sources!(Path: str, String, Path, PathBuf);
sources!(Bytes: [u8], Vec<u8>);

impl<'a, const N: usize> From<&'a [u8; N]> for Source<'a> {
    fn from(bytes: &'a [u8; N]) -> Self {
        Self(Origin::Bytes(bytes))
    }
}

#[doc(hidden)]
impl<'a> From<Reader<'a>> for Source<'a> {
    fn from(reader: Reader<'a>) -> Self {
        Self(Origin::Open(reader.into()))
    }
}

/// The contents are never shown, since they may be a secret key.
impl fmt::Debug for Source<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Origin::Path(path) => f.debug_tuple("Source").field(&path).finish(),
            Origin::Bytes(_) | Origin::Open(_) => f.debug_tuple("Source").finish_non_exhaustive(),
        }
    }
}
