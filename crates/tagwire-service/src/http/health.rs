//! How the readers and the service are doing.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use tagwire::{Health, ReaderId};
use utoipa::ToSchema;

use super::schemas;
use crate::app::App;
use crate::board::ReaderNow;
use crate::lock;
use crate::mqtt::MirrorStatus;

/// What lies on each reader
#[utoipa::path(get, path = "/readers", responses(
    (status = OK, description = "Each reader by its name", body = BTreeMap<String, ReaderNow>),
))]
pub(super) async fn readers(State(app): State<Arc<App>>) -> Json<BTreeMap<ReaderId, ReaderNow>> {
    Json(app.board.readers())
}

#[derive(Serialize, ToSchema)]
pub(super) struct ReaderHealth {
    #[serde(flatten)]
    #[schema(value_type = schemas::Health)]
    health: Health,
    /// Why no event is being stored. Missing while the journal works.
    #[serde(skip_serializing_if = "Option::is_none")]
    journal_error: Option<String>,
}

/// The health of each reader
#[utoipa::path(get, path = "/health", responses(
    (status = OK, description = "The readers in the order of their names", body = Vec<ReaderHealth>),
))]
pub(super) async fn health(State(app): State<Arc<App>>) -> Json<Vec<ReaderHealth>> {
    let journal_error = app.journal.summary().error;
    let entry = |mut health: Health| {
        let causes: Vec<_> =
            health.cause.iter().chain(&journal_error).map(String::as_str).collect();
        health.cause = (!causes.is_empty()).then(|| causes.join("; "));
        ReaderHealth { health, journal_error: journal_error.clone() }
    };
    Json(app.site.health().into_iter().map(entry).collect())
}

#[derive(Serialize, ToSchema)]
pub(super) struct Status {
    /// The release of tagwire.
    version: &'static str,
    journal: JournalStatus,
    /// Null if the site file names no broker.
    mqtt: Option<MirrorStatus>,
    /// Why the last reload failed. Null if it worked, or there was none.
    reload_error: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct JournalStatus {
    /// The events up to this id are no longer kept.
    pruned: u64,
    /// The id of the newest event.
    last: u64,
    /// The space that the events take.
    bytes: u64,
    /// Why no event is being stored.
    error: Option<String>,
}

/// The state of the journal, of publishing to MQTT, and of the last reload
#[utoipa::path(get, path = "/status", responses((status = OK, description = "The state", body = Status)))]
pub(super) async fn status(State(app): State<Arc<App>>) -> Json<Status> {
    let crate::journal::Summary { pruned, last, bytes, error, .. } = app.journal.summary();
    Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        journal: JournalStatus { pruned, last, bytes, error },
        mqtt: app.mirror.status(),
        reload_error: lock(&app.reload_error).clone(),
    })
}
