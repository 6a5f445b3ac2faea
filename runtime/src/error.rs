//! The crate's error type.

use std::io;

use slotwise_ir::file;

/// What an error is about, for callers that act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An input cannot be read, or is not one that the circuit takes.
    Input,
    /// An answer overflowed, or missed the promised precision.
    Answer,
    /// A file cannot be read or written, is damaged, or belongs to another circuit or key.
    File,
    /// The work does not fit the memory limit.
    Memory,
    /// A server cannot be reached, or refused.
    Network,
    /// The [`Monitor`](crate::Monitor) asked to stop.
    Cancelled,
    /// Anything else.
    Other,
}

/// A refusal or a failure. It prints its cause, then the way out on a line that opens with `help:`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The bits of each value, so that errors can be equal.
    numbers: Vec<(&'static str, u64)>,
}

/// The result of a fallible operation of this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error without help.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), numbers: Vec::new() }
    }

    /// What it is about.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The same error, with one of the figures that its message gives.
    #[doc(hidden)]
    pub fn number(mut self, name: &'static str, value: f64) -> Self {
        self.numbers.push((name, value.to_bits()));
        self
    }

    /// Its figures, by name.
    #[doc(hidden)]
    pub fn numbers(&self) -> impl Iterator<Item = (&'static str, f64)> {
        self.numbers.iter().map(|&(name, bits)| (name, f64::from_bits(bits)))
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "the work was cancelled")
    }

    pub(crate) fn help(self, help: impl std::fmt::Display) -> Self {
        Self { message: format!("{}\n  help: {help}", self.message), ..self }
    }
}

impl From<file::Error> for Error {
    fn from(error: file::Error) -> Self {
        Self::new(ErrorKind::File, error.to_string())
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| Self::new(ErrorKind::File, error.to_string()))
    }
}

impl From<slotwise_ckks::Error> for Error {
    fn from(error: slotwise_ckks::Error) -> Self {
        match error {
            slotwise_ckks::Error::Io(error) => error.into(),
            _ => Self::new(ErrorKind::Other, error.to_string()),
        }
    }
}
