//! Why a request gets no answer.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use slotwise_api::{Error, ErrorKind};

use crate::flags::flag;

/// A status and its cause, as plain text.
pub struct Refusal(StatusCode, String);

impl Refusal {
    pub fn new(status: StatusCode, why: impl Into<String>) -> Self {
        Self(status, why.into())
    }

    pub fn busy(why: &str) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, format!("the server is busy: {why}"))
    }

    pub fn unknown_keys() -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            "the server lacks these keys\n  help: upload them with PUT /v1/keys/DIGEST",
        )
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.0, self.1 + "\n").into_response();
        let extra = match self.0 {
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            _ => None,
        };
        let headers = extra.into_iter().chain([(header::X_CONTENT_TYPE_OPTIONS, "nosniff")]);
        response
            .headers_mut()
            .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}

impl<E: Into<Error>> From<E> for Refusal {
    fn from(error: E) -> Self {
        let error = error.into();
        let is_clients = error.kind() == ErrorKind::File;
        Self(
            if is_clients { StatusCode::BAD_REQUEST } else { StatusCode::INTERNAL_SERVER_ERROR },
            error.worded(&flag),
        )
    }
}
