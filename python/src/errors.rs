//! Errors become the exceptions of `slotwise.errors`, with the command's messages.

use pyo3::prelude::*;
use slotwise_runtime::{Error, ErrorKind};

/// The name of an exception's class, and its message.
#[derive(IntoPyObject)]
pub struct Failure(&'static str, String);

pub type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    pub fn input(message: impl Into<String>) -> Self {
        Self("InputError", message.into())
    }

    pub fn compile(message: impl ToString) -> Self {
        Self("CompileError", message.to_string())
    }

    pub fn other(message: impl ToString) -> Self {
        Self("SlotwiseError", message.to_string())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let class = match error.kind() {
            ErrorKind::Input => "InputError",
            ErrorKind::Answer => "AnswerError",
            ErrorKind::File => "FileError",
            ErrorKind::Memory => "MemoryLimitError",
            ErrorKind::Network => "NetworkError",
            _ => "SlotwiseError",
        };
        Self(class, error.to_string())
    }
}

impl From<slotwise_ir::file::Error> for Failure {
    fn from(error: slotwise_ir::file::Error) -> Self {
        Error::from(error).into()
    }
}

impl From<slotwise_compiler::Error> for Failure {
    fn from(error: slotwise_compiler::Error) -> Self {
        Self::compile(error)
    }
}

impl From<Failure> for PyErr {
    fn from(Failure(class, message): Failure) -> Self {
        Python::attach(|py| {
            let exception = py
                .import("slotwise.errors")
                .and_then(|errors| errors.call_method1(class, (message,)));
            exception.map_or_else(|error| error, PyErr::from_value)
        })
    }
}
