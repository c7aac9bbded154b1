//! Errors as HTTP replies: a line of text, or JSON for a client that accepts it.

use std::fmt::Display;

use axum::Json;
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::{ACCEPT, CONTENT_LENGTH, CONTENT_TYPE, RETRY_AFTER};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::{Value, json};
use tagwire::{ErrorKind, Outcome};
use utoipa::ToSchema;

use super::schemas;
use crate::journal::ReadError;

/// The most that is kept of the text with which axum refuses a request.
const LONGEST_REFUSAL: usize = 1 << 17;

/// Why a request failed.
#[derive(Clone, Debug)]
pub(crate) struct ApiError {
    status: StatusCode,
    message: String,
    /// The SDK's error, if that is the cause.
    cause: Option<tagwire::Error>,
    /// A further member of the error's JSON.
    detail: Option<(&'static str, Box<Value>)>,
}

/// A failure, for a client that sends `Accept: application/json`.
#[derive(Serialize, ToSchema)]
pub(super) struct Failure {
    #[schema(value_type = schemas::Error)]
    error: Value,
}

impl ApiError {
    /// A refusal by the service itself, with nothing sent to a reader.
    pub(crate) fn new(status: StatusCode, message: impl Display) -> Self {
        Self { status, message: message.to_string(), cause: None, detail: None }
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub(crate) fn with_detail(self, status: StatusCode, name: &'static str, value: Value) -> Self {
        Self { status, detail: Some((name, Box::new(value))), ..self }
    }

    fn failure(&self) -> Failure {
        let kind = match self.status {
            StatusCode::UNAUTHORIZED => "unauthorized",
            StatusCode::FORBIDDEN => "forbidden",
            StatusCode::NOT_FOUND => "not-found",
            StatusCode::CONFLICT => "conflict",
            StatusCode::PAYLOAD_TOO_LARGE => "too-large",
            status if status.is_server_error() => "unavailable",
            _ => "invalid-input",
        };
        let own = || json!({ "kind": kind, "outcome": Outcome::NotSent, "message": self.message });
        let mut error = self.cause.as_ref().map_or_else(own, |cause| json!(cause));
        if let (Some(members), Some((name, value))) = (error.as_object_mut(), self.detail.clone()) {
            members.insert(name.into(), *value);
        }
        Failure { error }
    }
}

impl Display for ApiError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<tagwire::Error> for ApiError {
    fn from(error: tagwire::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::InvalidInput => StatusCode::BAD_REQUEST,
            ErrorKind::NoTag => StatusCode::NOT_FOUND,
            ErrorKind::Tag | ErrorKind::Content => StatusCode::UNPROCESSABLE_ENTITY,
            ErrorKind::SeveralTags => StatusCode::CONFLICT,
            ErrorKind::Unsupported => StatusCode::NOT_IMPLEMENTED,
            // Worth another try.
            ErrorKind::Disconnected | ErrorKind::Closed | ErrorKind::Radio => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            ErrorKind::Timeout => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::BAD_GATEWAY,
        };
        Self { status, message: error.to_string(), cause: Some(error), detail: None }
    }
}

impl From<ReadError> for ApiError {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Unknown { .. } => Self::new(StatusCode::CONFLICT, error),
            ReadError::Failed(_) => Self::new(StatusCode::SERVICE_UNAVAILABLE, error),
        }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let retry =
            (self.status == StatusCode::SERVICE_UNAVAILABLE).then_some([(RETRY_AFTER, "1")]);
        let mut response = (self.status, retry, self.message.clone()).into_response();
        response.extensions_mut().insert(self);
        response
    }
}

/// Turns any failure into JSON if the client accepts that, axum's own refusals too.
pub(super) async fn as_accepted(request: Request, next: Next) -> Response {
    let mut accepted = request.headers().get_all(ACCEPT).iter().filter_map(|it| it.to_str().ok());
    let wants_json = accepted.any(|it| it.to_ascii_lowercase().contains("application/json"));
    let response = next.run(request).await;
    if !wants_json || response.status().as_u16() < 400 {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let error = match head.extensions.remove::<ApiError>() {
        Some(error) => error,
        None => ApiError::new(head.status, text_of(body, head.status).await),
    };
    head.headers.remove(CONTENT_LENGTH);
    head.headers.remove(CONTENT_TYPE);
    (head, Json(error.failure())).into_response()
}

async fn text_of(body: Body, status: StatusCode) -> String {
    match to_bytes(body, LONGEST_REFUSAL).await {
        Ok(text) if !text.is_empty() => String::from_utf8_lossy(&text).into_owned(),
        _ => status.to_string(),
    }
}
