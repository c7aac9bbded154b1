//! The journal for clients, by long polling and as server-sent events.

use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::extract::{Query, State};
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures::{StreamExt, stream};
use serde::Deserialize;
use serde_json::json;
use tokio::time::timeout;
use utoipa::IntoParams;

use super::{ApiError, schemas};
use crate::app::App;
use crate::journal::{Summary, own_event};

const MOST_EVENTS: usize = 1000;
const LONGEST_WAIT: f64 = 300.0;
/// The events that a stream takes from the journal at a time, and so holds for a client that does not read.
const STREAM_BATCH: usize = 128;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Range {
    /// The id of the last event that you have. Without it, the list begins with the oldest event.
    after: Option<u64>,
    /// In place of `after`: begin so many events before the end.
    latest: Option<u64>,
    /// The most events to give: 1000 by default and at most.
    #[param(value_type = Option<u32>, minimum = 1)]
    limit: Option<NonZeroUsize>,
    /// The seconds to wait if there is no event yet: none by default, and 300 at most.
    #[param(minimum = 0)]
    wait: Option<f64>,
}

/// The stored events, oldest first
///
/// If events after `after` have been pruned, the list begins with a `lost` event whose reason is `pruned`.
#[utoipa::path(get, path = "/journal", params(Range), responses(
    (status = OK, description = "The events. There are none if the time to wait has passed", body = schemas::Events),
    (status = CONFLICT, description = "`after` is beyond the journal's last event"),
))]
pub(super) async fn journal(
    State(app): State<Arc<App>>,
    Query(Range { after, latest, limit, wait }): Query<Range>,
) -> Result<impl IntoResponse, ApiError> {
    let limit = limit.map_or(MOST_EVENTS, |it| it.get().min(MOST_EVENTS));
    let wait = Duration::try_from_secs_f64(wait.unwrap_or(0.0).clamp(-1.0, LONGEST_WAIT))
        .map_err(|_| ApiError::invalid("wait: give a number of seconds, 0 or more"))?;
    let after = match (after, latest) {
        (Some(_), Some(_)) => return Err(ApiError::invalid("give `after` or `latest`, not both")),
        (None, Some(count)) => {
            let Summary { pruned, last, .. } = app.journal.summary();
            Some(last.saturating_sub(count).max(pruned))
        }
        (after, None) => after,
    };
    let mut events = app.journal.read(after, limit).await?;
    if events.is_empty() && !wait.is_zero() {
        let _place = app.follow()?;
        let next = app.stopping.run_until_cancelled(app.journal.next(after, limit));
        events = timeout(wait, next).await.ok().flatten().transpose()?.unwrap_or_default();
    }
    let events: Vec<_> = events.iter().map(|it| it.json.as_str()).collect();
    let body =
        format!(r#"{{"events":[{}],"last":{}}}"#, events.join(","), app.journal.summary().last);
    Ok(([(CONTENT_TYPE, "application/json")], body))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Start {
    /// The id of the last event that you have. The header `Last-Event-ID` overrides it.
    after: Option<u64>,
}

/// The events as they are stored, as server-sent events
///
/// Each message has an event's JSON as its `data`, and the event's id as its `id`. A stream that does not resume
/// begins with `{"event": "snapshot", "missed": 0, "readers": …}`, where `readers` is as at `/readers`.
#[utoipa::path(get, path = "/events",
    params(Start, ("Last-Event-ID" = Option<u64>, Header, nullable = false, description = "The id of the last event that you have")),
    responses((status = OK, description = "A stream that ends when the service stops", content_type = "text/event-stream")),
)]
pub(super) async fn events(
    State(app): State<Arc<App>>,
    Query(Start { after }): Query<Start>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, ApiError> {
    let resumed = headers.get("last-event-id").filter(|it| !it.is_empty()).map(|value| {
        let id = value.to_str().ok().and_then(|it| it.parse().ok());
        id.ok_or_else(|| ApiError::invalid("Last-Event-ID: give the id of an event"))
    });
    let (opening, position) = opening(&app, resumed.transpose()?.or(after));
    let (place, stopped) = (app.follow()?, app.stopping.clone().cancelled_owned());
    // Each client reads the journal at its own pace, so a slow one misses nothing and holds up nobody.
    let batches = stream::unfold((app, position, place), async |(app, position, place)| {
        let events = app.journal.next(Some(position), STREAM_BATCH).await.ok()?;
        let position = events.last()?.id;
        Some((stream::iter(events), (app, position, place)))
    });
    // JSON escapes line breaks, so text from a tag cannot end an event and forge another.
    let stored = batches.flatten().map(|it| Event::default().data(&it.json).id(it.id.to_string()));
    let events = stream::iter(opening).chain(stored).map(Ok::<_, Infallible>).take_until(stopped);
    // The header tells nginx to pass each event on at once.
    Ok(([("x-accel-buffering", "no")], Sse::new(events).keep_alive(KeepAlive::default())))
}

/// What a stream begins with, and the id after which it goes on.
fn opening(app: &App, after: Option<u64>) -> (Vec<Event>, u64) {
    // Taken before the snapshot. An event that falls between the two is then in both, and not in neither.
    let last = app.journal.summary().last;
    if let Some(after) = after.filter(|it| *it <= last) {
        return (Vec::new(), after);
    }
    // A browser gives up for good after a status other than 200, so this client is told within the stream.
    let notice = after.map(|after| {
        let message = format!("the journal has no event {after}; it may have been replaced");
        let event = own_event(
            "lost",
            None,
            SystemTime::now(),
            json!({ "reason": "unknown-id", "message": message }),
        );
        Event::default().data(event.to_string())
    });
    let snapshot = json!({ "event": "snapshot", "missed": 0, "readers": app.board.readers() });
    let snapshot = Event::default().data(snapshot.to_string()).id(last.to_string());
    (notice.into_iter().chain([snapshot]).collect(), last)
}
