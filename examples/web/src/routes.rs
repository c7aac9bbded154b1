//! The handlers. axum drops one whose client has gone, which never disturbs a reader's other calls.

use std::convert::Infallible;
use std::ops::Bound;

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::middleware::map_response;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use futures::StreamExt;
use serde::Deserialize;
use serde_json::{Value, json};
use tagwire::{Reader, ReaderId, Uid};

use crate::content::{Extent, describe};
use crate::error::Error;
use crate::service::Service;
use crate::{alarm, metrics};

/// Should the script ever treat a tag's text as markup, the browser refuses. And no other page may
/// put this one in a frame, to have its buttons clicked.
const POLICY: &str =
    "default-src 'self'; img-src data:; require-trusted-types-for 'script'; frame-ancestors 'none'";

pub(crate) fn router(service: Service) -> Router {
    let script = ([(CONTENT_TYPE, "text/javascript")], include_str!("../page/page.js"));
    let style = ([(CONTENT_TYPE, "text/css")], include_str!("../page/page.css"));
    Router::new()
        .route("/", get(Html(include_str!("../page/index.html"))))
        .route("/page.js", get(script))
        .route("/page.css", get(style))
        .route("/events", get(events))
        .route("/readers", get(readers))
        .route("/readers/{name}/tags", get(inventory))
        .route("/readers/{name}/tags/{uid}", get(read))
        .route("/readers/{name}/tags/{uid}/alarm", get(alarm::show).post(alarm::switch))
        .route("/metrics", get(metrics::show))
        .layer(map_response(async |response: Response| {
            ([(CONTENT_SECURITY_POLICY, POLICY), (X_CONTENT_TYPE_OPTIONS, "nosniff")], response)
        }))
        .with_state(service)
}

async fn events(State(service): State<Service>) -> impl IntoResponse {
    let stopped = service.stopped();
    // JSON escapes line breaks, so text from a tag cannot end an event and forge another.
    let events = service.board.follow().map(|json| Event::default().data(json.to_string()));
    Sse::new(events.map(Ok::<_, Infallible>).take_until(stopped)).keep_alive(KeepAlive::default())
}

async fn readers(State(service): State<Service>) -> Json<Value> {
    Json(service.board.readers())
}

async fn inventory(
    State(service): State<Service>,
    Path(name): Path<ReaderId>,
) -> Result<Json<Value>, Error> {
    let inventory = reader(&service, &name)?.inventory().await?;
    let uids: Vec<_> = inventory.iter().map(|seen| seen.uid).collect();
    Ok(Json(json!({ "tags": uids, "complete": inventory.is_complete() })))
}

/// The first and the last block to read. By default they are the tag's.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Span {
    first: Option<usize>,
    last: Option<usize>,
}

async fn read(
    State(service): State<Service>,
    Path((name, uid)): Path<(ReaderId, Uid)>,
    Query(Span { first, last }): Query<Span>,
) -> Result<Json<Value>, Error> {
    let bound = |block: Option<usize>| block.map_or(Bound::Unbounded, Bound::Included);
    let blocks = reader(&service, &name)?.tag(uid).read((bound(first), bound(last))).await?;
    let is_whole = first.unwrap_or(0) == 0 && last.is_none();
    Ok(Json(json!({
        "uid": uid,
        "data": blocks.to_string(),
        "block_size": blocks.block_size().get(),
        "content": is_whole.then(|| describe(&blocks, Extent::Whole)),
    })))
}

pub(crate) fn reader(service: &Service, name: &ReaderId) -> Result<Reader, Error> {
    let unknown =
        || Error(StatusCode::NOT_FOUND, format!("no reader is named {name}; see /readers"));
    service.site.reader(name.as_str()).ok_or_else(unknown)
}
