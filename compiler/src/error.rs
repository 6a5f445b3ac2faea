//! Why a model cannot be compiled.

use std::fmt;

/// A refusal: what is wrong, with its numbers, and the way out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// What is wrong.
    pub message: String,
    /// What the user can do about it.
    pub help: Option<String>,
}

/// The result of a step of compilation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error without help.
    pub fn new(message: impl Into<String>) -> Error {
        Error { message: message.into(), help: None }
    }

    /// The observer stopped the compilation.
    pub(crate) fn cancelled() -> Error {
        Error::new("the compilation was cancelled")
    }

    pub(crate) fn is_cancellation(&self) -> bool {
        *self == Error::cancelled()
    }

    /// What a pass made breaks an invariant.
    pub(crate) fn fault(what: &str, why: &str) -> Error {
        Error::new(format!("the {what} fails its own check: {why}"))
            .help("another --packing may work; please report this with the model")
    }

    /// The same error, with the way out.
    pub fn help(self, help: impl Into<String>) -> Error {
        Error { help: Some(help.into()), ..self }
    }
}

/// The message, then the help on a line of its own.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.help.iter().try_for_each(|help| write!(f, "\n  help: {help}"))
    }
}

impl std::error::Error for Error {}
