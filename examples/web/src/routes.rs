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

use crate::content::describe;
use crate::error::Error;
use crate::site::Site;

/// Should the script ever treat a tag's text as markup, the browser refuses.
const POLICY: &str = "default-src 'self'; img-src data:; require-trusted-types-for 'script'";

pub(crate) fn router(site: Site) -> Router {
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
        .layer(map_response(async |response: Response| {
            ([(CONTENT_SECURITY_POLICY, POLICY), (X_CONTENT_TYPE_OPTIONS, "nosniff")], response)
        }))
        .with_state(site)
}

async fn events(State(site): State<Site>) -> impl IntoResponse {
    let stopped = site.stopped();
    // JSON escapes line breaks, so text from a tag cannot end an event and forge another.
    let events = site.board.follow().map(|json| Event::default().data(json.to_string()));
    Sse::new(events.map(Ok::<_, Infallible>).take_until(stopped)).keep_alive(KeepAlive::default())
}

async fn readers(State(site): State<Site>) -> Json<Value> {
    Json(site.board.readers())
}

async fn inventory(
    State(site): State<Site>,
    Path(name): Path<ReaderId>,
) -> Result<Json<Value>, Error> {
    let inventory = reader(&site, &name)?.inventory().await?;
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
    State(site): State<Site>,
    Path((name, uid)): Path<(ReaderId, Uid)>,
    Query(Span { first, last }): Query<Span>,
) -> Result<Json<Value>, Error> {
    let bound = |block: Option<usize>| block.map_or(Bound::Unbounded, Bound::Included);
    let blocks = reader(&site, &name)?.tag(uid).read((bound(first), bound(last))).await?;
    let is_whole = first.unwrap_or(0) == 0 && last.is_none();
    Ok(Json(json!({
        "uid": uid,
        "data": blocks.to_string(),
        "block_size": blocks.block_size().get(),
        "content": is_whole.then(|| describe(&blocks)),
    })))
}

fn reader<'a>(site: &'a Site, name: &ReaderId) -> Result<&'a Reader, Error> {
    let unknown =
        || Error(StatusCode::NOT_FOUND, format!("no reader is named {name}; see /readers"));
    site.readers.get(name).ok_or_else(unknown)
}
