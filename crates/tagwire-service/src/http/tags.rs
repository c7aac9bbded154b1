//! Listing tags, their blocks and their alarms.

use std::ops::Bound;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tagwire::library::{AfiPair, Alarm};
use tagwire::proto::hex;
use tagwire::{EventKind, Outcome, Reader, Sighting, TagEvent, Uid};
use utoipa::{IntoParams, ToSchema};

use super::ApiError;
use super::schemas::{ReaderPath, TagPath};
use crate::app::App;
use crate::content::{Content, Extent};

#[derive(Serialize, ToSchema)]
pub(super) struct Inventory {
    /// The UIDs.
    #[schema(value_type = Vec<String>)]
    tags: Vec<Uid>,
    /// False if there may be more tags.
    complete: bool,
}

/// A new inventory
#[utoipa::path(get, path = "/readers/{name}/tags", params(ReaderPath), responses(
    (status = OK, description = "The tags in the field", body = Inventory),
))]
pub(super) async fn inventory(
    State(app): State<Arc<App>>,
    Path(ReaderPath { name }): Path<ReaderPath>,
) -> Result<Json<Inventory>, ApiError> {
    let inventory = app.call(&name)?.inventory().await?;
    Ok(Json(Inventory {
        tags: inventory.iter().map(|it| it.uid).collect(),
        complete: inventory.is_complete(),
    }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Span {
    /// The first block to read; 0 by default.
    first: Option<usize>,
    /// The last block to read; by default the tag's last.
    last: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Memory {
    #[schema(value_type = String)]
    uid: Uid,
    /// The blocks, in hex.
    data: String,
    /// The bytes in one block.
    block_size: usize,
    /// Null unless the whole tag was read.
    content: Option<Content>,
}

/// A tag's memory and content
#[utoipa::path(get, path = "/readers/{name}/tags/{uid}", params(TagPath, Span), responses(
    (status = OK, description = "What the tag holds now", body = Memory),
))]
pub(super) async fn read_tag(
    State(app): State<Arc<App>>,
    Path(TagPath { name, uid }): Path<TagPath>,
    Query(Span { first, last }): Query<Span>,
) -> Result<Json<Memory>, ApiError> {
    let bound = |block: Option<usize>| block.map_or(Bound::Unbounded, Bound::Included);
    let blocks = app.call(&name)?.tag(uid).read((bound(first), bound(last))).await?;
    let is_whole = first.unwrap_or(0) == 0 && last.is_none();
    let content = is_whole.then(|| Content::of(&blocks, Extent::Whole));
    Ok(Json(Memory {
        uid,
        data: blocks.to_string(),
        block_size: blocks.block_size().get(),
        content,
    }))
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Blocks {
    /// The first block to write.
    #[schema(example = 2)]
    first: usize,
    /// Whole blocks, in hex.
    #[schema(example = "CAFEF00D")]
    data: String,
}

/// Writes blocks, and reads them back
#[utoipa::path(put, path = "/readers/{name}/tags/{uid}/blocks", params(TagPath), request_body = Blocks, responses(
    (status = OK, description = "What the tag now holds in those blocks", body = Blocks),
))]
pub(super) async fn write_blocks(
    State(app): State<Arc<App>>,
    Path(TagPath { name, uid }): Path<TagPath>,
    Json(Blocks { first, data }): Json<Blocks>,
) -> Result<Json<Blocks>, ApiError> {
    let bytes = hex::parse(&data).map_err(|cause| ApiError::invalid(format!("data: {cause}")))?;
    let (reader, written) = (app.call(&name)?, Blocks { first, data: hex::encode(&bytes) });
    let write = app.clone();
    app.finish(async move {
        let result = reader.tag(uid).write_verified(first, &bytes).await;
        write.note_write(&reader, uid, &result, json!({ "blocks": written })).await;
        Ok(result.map(|()| Json(written))?)
    })
    .await
}

impl App {
    /// Stores a `written` event with these fields if the write has worked. And if the tag may have changed, reads it
    /// again for `/readers` and the journal, as a watch reads a tag only when it arrives.
    pub(crate) async fn note_write(
        &self,
        reader: &Reader,
        uid: Uid,
        result: &tagwire::Result<()>,
        mut fields: Value,
    ) {
        match (result, fields.as_object_mut()) {
            (Ok(()), Some(members)) => {
                members.shift_insert(0, "uid".into(), json!(uid));
                self.journal.append("written", reader.id(), fields);
            }
            (Err(error), _)
                if error.outcome() == Outcome::NotSent && error.progress().is_none() =>
            {
                return;
            }
            _ => {}
        }
        if let Some(desk) = self.site.desk(reader.id().as_str()) {
            // This fails only if the desk has been closed.
            drop(desk.refresh(uid).await);
        }
        let known = self.board.tags(reader.id()).into_iter().find(|it| it.uid() == Some(uid));
        let known = known.as_ref().and_then(TagEvent::sighting);
        let Some((first, old)) = known.and_then(|it| it.first_block.zip(it.data.as_ref())) else {
            return;
        };
        let mut seen = Sighting::new(uid);
        seen.data = reader
            .tag(uid)
            .read(first..first + old.as_bytes().len() / old.block_size().get())
            .await
            .ok();
        if seen.data.as_ref() != Some(old) {
            seen.first_block = seen.data.as_ref().map(|_| first);
            let event = TagEvent::new(reader.id().clone(), EventKind::Read(seen));
            self.board.note_rewritten(&event);
            self.journal.append_event(event);
        }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct AlarmState {
    /// Whether the tag sets off the gate. Null if its AFI is neither of the library's two.
    #[schema(required)]
    alarm: Option<bool>,
}

/// Whether a tag's alarm is on
#[utoipa::path(get, path = "/readers/{name}/tags/{uid}/alarm", params(TagPath), responses(
    (status = OK, description = "The alarm", body = AlarmState),
))]
pub(super) async fn read_alarm(
    State(app): State<Arc<App>>,
    Path(TagPath { name, uid }): Path<TagPath>,
) -> Result<Json<AlarmState>, ApiError> {
    let pair = app.site.desk(&name).map(|desk| desk.afi()).unwrap_or_default();
    let alarm = app.call(&name)?.tag(uid).alarm(pair).await?;
    Ok(Json(AlarmState { alarm: alarm.map(|it| it == Alarm::On) }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Switch {
    /// True for an item in stock, and false for one on loan.
    pub(super) alarm: bool,
}

/// Switches a tag's alarm, and reads it back
#[utoipa::path(post, path = "/readers/{name}/tags/{uid}/alarm", params(TagPath), request_body = Switch, responses(
    (status = OK, description = "The alarm as it is now", body = AlarmState),
    (status = CONFLICT, description = "On a desk, the switch is pending or has failed. The error's `switch` has the tag's state"),
))]
pub(super) async fn switch_alarm(
    State(app): State<Arc<App>>,
    Path(TagPath { name, uid }): Path<TagPath>,
    Json(Switch { alarm }): Json<Switch>,
) -> Result<Json<AlarmState>, ApiError> {
    let (reader, desk, journal) = (app.call(&name)?, app.site.desk(&name), app.journal.clone());
    app.finish(async move {
        let wanted = if alarm { Alarm::On } else { Alarm::Off };
        if let Some(desk) = desk {
            super::desk::finished(desk.set_tag_alarm(uid, wanted).await?).map(drop)?;
        } else {
            reader.tag(uid).set_alarm(wanted, AfiPair::default()).await?;
            journal.append(
                "switched",
                reader.id(),
                json!({ "uid": uid, "alarm": alarm, "state": "done" }),
            );
        }
        Ok(Json(AlarmState { alarm: Some(alarm) }))
    })
    .await
}
