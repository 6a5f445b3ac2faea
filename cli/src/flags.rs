//! The library's settings, worded as the command's flags.

use slotwise_cli::{Error, Result};

/// `input_range` with `0:255` becomes `--input-range 0:255`.
pub fn flag(name: &str, value: Option<&str>) -> String {
    let flag = format!("--{}", name.replace('_', "-"));
    value.into_iter().fold(flag, |flag, value| flag + " " + value)
}

/// An error of the library as the command's.
pub fn with_flags(error: slotwise_api::Error) -> Error {
    Error::parse(&error.worded(&flag))
}

/// A bare `?` would word the library's errors for Rust's users, so each takes this way.
pub trait Flags<T> {
    fn flags(self) -> Result<T>;
}

impl<T> Flags<T> for slotwise_api::Result<T> {
    fn flags(self) -> Result<T> {
        self.map_err(with_flags)
    }
}
