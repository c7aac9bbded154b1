//! A library's desk: its own JSON routes, and those that Koha and Alma call. The work is done by the SDK's `Desk`.

pub(super) mod library_system;
mod schemas;
mod xml;

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tagwire::library::{Alarm, Desk, Stack, Switch, Tagging};
use tagwire::{ErrorKind, Outcome, ReaderId};
use utoipa::{IntoParams, ToSchema};

use super::ApiError;
use super::schemas::ReaderPath;
use crate::app::App;

impl App {
    fn desk(&self, name: &str) -> Result<Desk, ApiError> {
        let message = format!("no reader with mode = \"desk\" is named {name}; see /desks");
        self.site.desk(name).ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, message))
    }

    fn desks(&self) -> Vec<(ReaderId, Desk)> {
        let names = self.site.health().into_iter().map(|it| it.reader);
        names.filter_map(|name| self.site.desk(name.as_str()).map(|desk| (name, desk))).collect()
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Overview {
    /// What lies on each desk, by the reader's name.
    #[schema(value_type = BTreeMap<String, schemas::Stack>)]
    desks: BTreeMap<ReaderId, Stack>,
    /// The readers that send or keep records, and are not polled for tags.
    #[schema(value_type = Vec<String>)]
    gates: Vec<ReaderId>,
}

/// Every desk's stack, and which readers are gates
#[utoipa::path(get, path = "/desks", responses((status = OK, description = "The desks", body = Overview)))]
pub(super) async fn overview(State(app): State<Arc<App>>) -> Json<Overview> {
    let desks = app.desks().into_iter().map(|(name, desk)| (name, desk.stack())).collect();
    let names = app.site.health().into_iter().map(|it| it.reader);
    Json(Overview { desks, gates: names.filter(|it| app.board.is_gate(it)).collect() })
}

/// What lies on a desk
///
/// The answer comes at once, from what the desk knows. Act on it only if it has `settled`.
#[utoipa::path(get, path = "/readers/{name}/items", params(ReaderPath), responses(
    (status = OK, description = "The stack", body = schemas::Stack),
))]
pub(super) async fn stack(
    State(app): State<Arc<App>>,
    Path(ReaderPath { name }): Path<ReaderPath>,
) -> Result<Json<Stack>, ApiError> {
    Ok(Json(app.desk(&name)?.stack()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct ItemPath {
    /// The desk's name.
    #[param(example = "desk")]
    name: String,
    /// The item's barcode.
    #[param(example = "3000184467")]
    barcode: String,
}

/// Switches the alarm of a whole set, and reads it back
#[utoipa::path(post, path = "/readers/{name}/items/{barcode}/alarm", params(ItemPath), request_body = super::tags::Switch, responses(
    (status = OK, description = "Each tag was switched", body = schemas::Switch),
    (status = CONFLICT, description = "Two items have the barcode; or the switch is pending or has failed, and the error's `switch` has each tag's state"),
))]
pub(super) async fn switch_set(
    State(app): State<Arc<App>>,
    Path(ItemPath { name, barcode }): Path<ItemPath>,
    Json(super::tags::Switch { alarm }): Json<super::tags::Switch>,
) -> Result<Json<Switch>, ApiError> {
    let (desk, _place) = (app.desk(&name)?, app.call(&name)?);
    finished(desk.set_alarm(&barcode, if alarm { Alarm::On } else { Alarm::Off }).await?).map(Json)
}

/// A client that looks only at the status must not take an unfinished switch for a success.
pub(super) fn finished(switch: Switch) -> Result<Switch, ApiError> {
    if switch.is_done() {
        return Ok(switch);
    }
    let kind = switch.cause.as_ref().map_or(ErrorKind::NoTag, |(kind, _)| *kind);
    let error = ApiError::from(tagwire::Error::new(kind, Outcome::Answered, &switch));
    Err(error.with_detail(StatusCode::CONFLICT, "switch", json!(switch)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewSet {
    /// The barcode.
    #[schema(example = "3000184467")]
    item: String,
    /// The number of parts in the set; 1 by default.
    #[schema(minimum = 1, maximum = 255)]
    parts: Option<u8>,
}

/// Writes a new item to the blank tags on a desk, and switches its alarm on
///
/// Each blank tag becomes the lowest part that the set lacks. No other tag is written.
#[utoipa::path(post, path = "/readers/{name}/items", params(ReaderPath), request_body = NewSet, responses(
    (status = OK, description = "What was written, and whether its alarm is on", body = schemas::Tagging),
    (status = CONFLICT, description = "More tags are blank than the set lacks parts"),
))]
pub(super) async fn write_set(
    State(app): State<Arc<App>>,
    Path(ReaderPath { name }): Path<ReaderPath>,
    Json(NewSet { item, parts }): Json<NewSet>,
) -> Result<Json<Tagging>, ApiError> {
    let (desk, _place) = (app.desk(&name)?, app.call(&name)?);
    Ok(Json(desk.write_set(&item, parts.unwrap_or(1)).await?))
}
