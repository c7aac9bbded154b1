//! The limits that keep one client from holding up a reader or another client. `server` has those on connections.

use std::collections::HashMap;
use std::ops::Deref;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use futures::StreamExt;
use tagwire::{Reader, ReaderId};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::ApiError;
use crate::app::App;
use crate::lock;

/// Enough for the largest tag's memory in hex.
const BODY_BYTES: usize = 64 << 10;
const BODY_TIME: Duration = Duration::from_secs(10);
/// Event streams and long polls together. This is half of the connections, so that commands still get through.
const FOLLOWERS: usize = 256;
/// The requests that may wait for one reader, so that a dead reader cannot use up the connections.
const CALLS_PER_READER: usize = 64;

pub(crate) struct Limits {
    followers: Arc<Semaphore>,
    calls: Mutex<HashMap<ReaderId, Arc<Semaphore>>>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { followers: Arc::new(Semaphore::new(FOLLOWERS)), calls: Mutex::default() }
    }
}

/// A reader, and one of the places in its queue.
pub(crate) struct Call {
    reader: Reader,
    _place: OwnedSemaphorePermit,
}

impl Deref for Call {
    type Target = Reader;

    fn deref(&self) -> &Reader {
        &self.reader
    }
}

impl App {
    /// The reader of this name, for one request.
    pub(crate) fn call(&self, name: &str) -> Result<Call, ApiError> {
        let unknown = || {
            ApiError::new(StatusCode::NOT_FOUND, format!("no reader is named {name}; see /readers"))
        };
        let reader = self.site.reader(name).ok_or_else(unknown)?;
        let new = || Arc::new(Semaphore::new(CALLS_PER_READER));
        let places = lock(&self.limits.calls).entry(name.into()).or_insert_with(new).clone();
        let place = places.try_acquire_owned();
        let place = place
            .map_err(|_| busy(format!("{CALLS_PER_READER} requests are waiting for {name}")))?;
        Ok(Call { reader, _place: place })
    }

    /// Runs a change to its end even if the client goes away, so that no tag is left half written by that.
    pub(crate) async fn finish<T: Send + 'static>(
        &self,
        change: impl Future<Output = Result<T, ApiError>> + Send + 'static,
    ) -> Result<T, ApiError> {
        self.work
            .spawn(change)
            .await
            .map_err(|cause| ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, cause))?
    }

    /// A place among the clients that wait for events.
    pub(crate) fn follow(&self) -> Result<OwnedSemaphorePermit, ApiError> {
        let place = self.limits.followers.clone().try_acquire_owned();
        place.map_err(|_| busy(format!("{FOLLOWERS} clients are waiting for events")))
    }
}

pub(super) fn busy(mut cause: String) -> ApiError {
    cause.push_str(" already; try again later");
    ApiError::new(StatusCode::SERVICE_UNAVAILABLE, cause)
}

/// Reads the whole body before the handler runs.
pub(super) async fn read_body(request: Request, next: Next) -> Result<Response, ApiError> {
    let (head, body) = request.into_parts();
    let too_slow = |_| {
        ApiError::new(StatusCode::REQUEST_TIMEOUT, format!("a body must come within {BODY_TIME:?}"))
    };
    let body = tokio::time::timeout(BODY_TIME, collect(body)).await.map_err(too_slow)??;
    Ok(next.run(Request::from_parts(head, body.into())).await)
}

async fn collect(body: Body) -> Result<Vec<u8>, ApiError> {
    let too_large = || {
        ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, format!("a body may have {BODY_BYTES} bytes"))
    };
    if axum::body::HttpBody::size_hint(&body).lower() > BODY_BYTES as u64 {
        return Err(too_large());
    }
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        bytes.extend(chunk.map_err(ApiError::invalid)?);
        if bytes.len() > BODY_BYTES {
            return Err(too_large());
        }
    }
    Ok(bytes)
}
