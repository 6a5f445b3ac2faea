//! Errors as JavaScript gets them.

use serde::Serialize;
use slotwise_api::Error;
use slotwise_runtime as runtime;

/// The fields of a `SlotwiseError`.
#[derive(Serialize)]
pub struct Failure {
    kind: String,
    message: String,
}

pub type Result<T> = std::result::Result<T, Failure>;

/// A client's settings are options of `connect`. The others are flags of the compiler.
fn wording(name: &str, value: Option<&str>) -> String {
    match name {
        "client_digest" => "clientDigest".into(),
        "max_key_size" => "maxKeySize".into(),
        "min_security" => "minSecurity".into(),
        _ => {
            let value = value.map(|value| format!(" {value}")).unwrap_or_default();
            format!("--{}{value}", name.replace('_', "-"))
        }
    }
}

impl Failure {
    /// Something that the caller passed does not fit.
    pub fn input(message: impl Into<String>) -> Self {
        runtime::Error::new(runtime::ErrorKind::Input, message).into()
    }
}

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        let error = error.into();
        Self { kind: format!("{:?}", error.kind()).to_lowercase(), message: error.worded(&wording) }
    }
}
