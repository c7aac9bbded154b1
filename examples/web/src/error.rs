//! From the SDK's errors to HTTP's.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tagwire::ErrorKind;

/// A status, and a line of plain text like those of axum's own refusals.
pub(crate) struct Error(pub(crate) StatusCode, pub(crate) String);

impl From<tagwire::Error> for Error {
    fn from(error: tagwire::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::InvalidInput => StatusCode::BAD_REQUEST,
            ErrorKind::NoTag => StatusCode::NOT_FOUND,
            ErrorKind::Tag => StatusCode::UNPROCESSABLE_ENTITY,
            ErrorKind::Unsupported => StatusCode::NOT_IMPLEMENTED,
            // Worth another try.
            ErrorKind::Disconnected | ErrorKind::Closed | ErrorKind::Radio => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            ErrorKind::Timeout => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::BAD_GATEWAY,
        };
        Self(status, error.to_string())
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        (self.0, self.1).into_response()
    }
}
