//! Errors become the exceptions of `slotwise.errors`, with settings worded as keywords.

use pyo3::prelude::*;
use slotwise_api::{Error, ErrorKind};

/// The name of an exception's class, its message, and its numbers.
#[derive(IntoPyObject)]
pub struct Failure(&'static str, String, Vec<(&'static str, f64)>);

pub type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    pub fn compile(message: String) -> Self {
        Self("CompileError", message, Vec::new())
    }

    pub fn other(message: impl ToString) -> Self {
        Self("SlotwiseError", message.to_string(), Vec::new())
    }
}

/// A setting as a caller would pass it: `input_range=(0, 255)`, `packing="auto"`.
pub fn keyword(name: &str, value: Option<&str>) -> String {
    let is_placeholder = |value: &str| value.bytes().all(|byte| byte.is_ascii_uppercase());
    let tuple = |list: &str| format!("({})", list.replace([',', ':'], ", "));
    let value = match value.filter(|value| !is_placeholder(value)) {
        None if matches!(name, "force" | "layers") => "True".into(),
        None => return format!("{name}="),
        Some(value) => match value.rsplit_once('=') {
            Some((input, dims)) => format!("{{{input:?}: {}}}", tuple(dims)),
            None if value.contains([',', ':']) => tuple(value),
            None if value.parse::<f64>().is_ok() => value.into(),
            None => format!("{value:?}"),
        },
    };
    format!("{name}={value}")
}

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        let error = error.into();
        let class = match error.kind() {
            ErrorKind::Compile => "CompileError",
            ErrorKind::Input => "InputError",
            ErrorKind::Answer => "AnswerError",
            ErrorKind::File => "FileError",
            ErrorKind::Memory => "MemoryLimitError",
            ErrorKind::Network => "NetworkError",
            _ => "SlotwiseError",
        };
        Self(class, error.worded(&keyword), error.numbers().to_vec())
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        Python::attach(|py| {
            let errors = py.import("slotwise.errors");
            let exception = errors.and_then(|errors| errors.call_method1("_exception", (failure,)));
            exception.map_or_else(|error| error, PyErr::from_value)
        })
    }
}
