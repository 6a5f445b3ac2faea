//! Why a command stopped.

use std::path::Path;
use std::{fmt, io};

/// A refusal or a failure: what is wrong, with its numbers, and the way out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// What is wrong. It may quote a user's text, which is escaped only when it is printed.
    pub message: String,
    /// What the user can do about it.
    pub help: Option<String>,
}

/// The result of a command or of a reader.
pub type Result<T, E = Error> = std::result::Result<T, E>;

const HELP: &str = "\n  help: ";

impl Error {
    /// An error without help.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), help: None }
    }

    /// A failure to `action` a file.
    pub fn io(action: &str, path: &Path, error: io::Error) -> Self {
        Self::new(format!("cannot {action} {}: {}", path.display(), Self::from(error).message))
    }

    /// The same error, with the way out.
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// The same error, said of `subject`.
    pub fn about(self, subject: impl fmt::Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.help.iter().try_for_each(|help| write!(f, "{HELP}{help}"))
    }
}

/// The other crates' errors print their help in the same way, so one conversion serves them all.
impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        Self::parse(&error.to_string())
    }
}

impl Error {
    /// An error from the text that one prints as.
    pub fn parse(text: &str) -> Self {
        let text = match text.rsplit_once(" (os error ") {
            Some((cause, code)) if code.len() <= 6 && code.ends_with(')') => cause,
            _ => text,
        };
        match text.split_once(HELP) {
            Some((message, help)) => Self::new(message).help(help),
            None => Self::new(text),
        }
    }
}
