//! The crate's error type.

/// Why an operation was refused. Each message names the cause and the numbers.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The parameters are inconsistent, or outside the security table.
    #[error("{0}")]
    Parameters(String),
    /// Serialized data is truncated or holds an impossible value.
    #[error("{0}")]
    Malformed(String),
    /// An operand has the wrong level, form, length or value for the operation.
    #[error("{0}")]
    Operand(String),
    /// The evaluation keys lack a key that the operation needs.
    #[error("{0}")]
    MissingKey(String),
    /// The machine lacks something: the requested kernel, or a source of randomness.
    #[error("{0}")]
    Unsupported(String),
    /// Reading or writing failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// The result of a fallible operation of this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// Returns an error of the given kind unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::$kind(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;
