//! Reading and writing a tag's library item or NDEF message. A write takes the JSON that a read gives.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Deserializer};
use serde_json::json;
use tagwire::ErrorKind;
use tagwire::content::Problem;
use tagwire::library::{self, Item, Model};
use tagwire::ndef::{self, Message, Record};
use tagwire::proto::hex;
use utoipa::{IntoParams, ToSchema};

use super::ApiError;
use super::schemas::{self, TagPath};
use crate::app::App;

const MODELS: [Model; 3] = [Model::Part3, Model::Part2, Model::ThreeM];
/// A record that is given as a bare string is a URI if it begins with one of these.
const URI_STARTS: [&str; 4] = ["http://", "https://", "mailto:", "tel:"];

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Consent {
    /// True lets the write destroy content of another kind.
    #[serde(default)]
    overwrite: bool,
}

/// A tag's library item
#[utoipa::path(get, path = "/readers/{name}/tags/{uid}/item", params(TagPath), responses(
    (status = OK, description = "The item", body = schemas::Item),
))]
pub(super) async fn read_item(
    State(app): State<Arc<App>>,
    Path(TagPath { name, uid }): Path<TagPath>,
) -> Result<Json<Item>, ApiError> {
    Ok(Json(app.call(&name)?.tag(uid).read_item().await?))
}

/// An item to write. What is left out stays as the tag has it; a tag without an item gets part 1 of 1, circulating.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[expect(clippy::option_option, reason = "null removes a value, and a missing member keeps it")]
pub(super) struct NewItem {
    /// The barcode. A tag without an item needs it, or `id`.
    #[schema(example = "3000184467")]
    item: Option<String>,
    /// The barcode, under the name that a tag's `content` has for it.
    id: Option<String>,
    /// The owner's ISIL, or null for none.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<String>, example = "DK-718500")]
    owner: Option<Option<String>>,
    /// Which part of its set this is.
    #[schema(maximum = 255)]
    part: Option<u8>,
    /// The number of parts in the set.
    #[schema(maximum = 255)]
    parts: Option<u8>,
    /// The type of usage, such as `circulating` or `patron-card`.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<String>, example = "circulating")]
    usage: Option<Option<String>>,
    /// `iso28560-3`, `iso28560-2` or `3m`. By default the tag's, and `iso28560-3` on a blank tag.
    #[schema(example = "iso28560-3")]
    model: Option<String>,
    /// True refuses a tag that is neither blank nor has this very item, so that no other book is overwritten.
    #[serde(default)]
    only_if_blank: bool,
    /// Ignored, so that a tag's `content` can be sent as it is.
    #[serde(rename = "type")]
    _type: Option<String>,
}

fn present<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    value: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(value).map(Some)
}

impl NewItem {
    fn encoding(&self, overwrite: bool) -> Result<library::Encoding, ApiError> {
        let mut encoding = library::Encoding::default();
        if let Some(name) = &self.model {
            let model = MODELS.into_iter().find(|it| it.to_string() == *name);
            encoding = encoding
                .model(model.ok_or_else(|| {
                    ApiError::invalid("model: give iso28560-3, iso28560-2 or 3m")
                })?);
        }
        match (overwrite, self.only_if_blank) {
            (true, true) => Err(ApiError::invalid("give overwrite or only_if_blank, not both")),
            (true, false) => Ok(encoding.overwrite()),
            (false, true) => Ok(encoding.only_if_blank()),
            (false, false) => Ok(encoding),
        }
    }

    fn over(self, old: Option<Item>) -> Result<Item, ApiError> {
        if self.item.is_some() && self.id.is_some() {
            return Err(ApiError::invalid("give the barcode as `item` or as `id`, not as both"));
        }
        let id = self.item.or(self.id).or_else(|| old.as_ref().map(|it| it.id.clone()));
        let id = id.ok_or_else(|| {
            ApiError::invalid("the tag has no item yet; give its barcode as `item`")
        })?;
        let mut item = old.unwrap_or_else(|| Item::new(""));
        (item.id, item.owner) = (id, self.owner.unwrap_or(item.owner));
        (item.part, item.parts) =
            (self.part.unwrap_or(item.part), self.parts.unwrap_or(item.parts));
        if let Some(usage) = self.usage {
            item.usage = usage.map(|it| it.parse()).transpose().map_err(ApiError::invalid)?;
        }
        Ok(item)
    }
}

/// Writes a library item, and reads it back
#[utoipa::path(put, path = "/readers/{name}/tags/{uid}/item", params(TagPath, Consent), request_body = NewItem, responses(
    (status = OK, description = "The item that was written", body = schemas::Item),
))]
pub(super) async fn write_item(
    State(app): State<Arc<App>>,
    Path(TagPath { name, uid }): Path<TagPath>,
    Query(Consent { overwrite }): Query<Consent>,
    Json(new): Json<NewItem>,
) -> Result<Json<Item>, ApiError> {
    let (encoding, reader, write) = (new.encoding(overwrite)?, app.call(&name)?, app.clone());
    app.finish(async move {
        let old = match reader.tag(uid).read_item().await {
            Ok(old) => Some(old),
            Err(error) if error.kind() == ErrorKind::Content => None,
            Err(error) => return Err(error.into()),
        };
        let advise = if new.only_if_blank { ApiError::from } else { with_advice };
        let item = new.over(old)?;
        let result = reader.tag(uid).write_item(&item, encoding).await;
        write
            .note_write(&reader, uid, &result, json!({ "barcode": item.id, "library": item }))
            .await;
        result.map(|()| Json(item)).map_err(advise)
    })
    .await
}

/// A tag's NDEF message
#[utoipa::path(get, path = "/readers/{name}/tags/{uid}/ndef", params(TagPath), responses(
    (status = OK, description = "The records", body = Vec<NdefRecord>),
))]
pub(super) async fn read_ndef(
    State(app): State<Arc<App>>,
    Path(TagPath { name, uid }): Path<TagPath>,
) -> Result<Json<Message>, ApiError> {
    Ok(Json(app.call(&name)?.tag(uid).read_ndef().await?))
}

/// One of `{uri}`, `{text, language}`, `{mime, payload}` and `{tnf, type, payload}`.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"uri": "https://example.com/"}))]
pub(super) struct NdefRecord {
    uri: Option<String>,
    text: Option<String>,
    /// That of `text`; `en` by default.
    language: Option<String>,
    /// A media type.
    mime: Option<String>,
    /// The type name format.
    #[schema(maximum = 255)]
    tnf: Option<u8>,
    #[serde(rename = "type")]
    kind: Option<String>,
    /// In hex.
    payload: Option<String>,
    /// The record's identifier. Most have none.
    id: Option<String>,
    /// A smart poster's first title. A write takes it from `payload`, like `uri`.
    #[serde(rename = "title")]
    _title: Option<String>,
    /// All its titles.
    #[serde(rename = "titles")]
    _titles: Option<Vec<serde_json::Value>>,
}

/// A record, or a string as a tag's `content` has it: a URI if it begins like one, and else English text.
#[derive(Deserialize, ToSchema)]
#[serde(
    untagged,
    expecting = "a record such as {\"uri\": …}, {\"text\": …} or {\"mime\": …, \"payload\": …}"
)]
pub(super) enum NewRecord {
    Plain(String),
    Record(Box<NdefRecord>),
}

/// A list of records, or an object that has that list as `ndef` or `records`.
#[derive(Deserialize, ToSchema)]
#[serde(
    untagged,
    expecting = "give a list of records, such as [{\"uri\": \"https://example.com/\"}, {\"text\": \"Hello\"}]"
)]
pub(super) enum NewMessage {
    List(Vec<NewRecord>),
    Command { ndef: Vec<NewRecord> },
    Content { records: Vec<NewRecord> },
}

impl NewRecord {
    fn record(self) -> Result<Record, ApiError> {
        let given = match self {
            Self::Plain(it) if URI_STARTS.iter().any(|start| it.starts_with(start)) => {
                return Ok(Record::uri(&it));
            }
            Self::Plain(text) => NdefRecord { text: Some(text), ..NdefRecord::default() },
            Self::Record(record) => *record,
        };
        let payload = given
            .payload
            .as_deref()
            .map(|it| if it.is_empty() { Ok(Vec::new()) } else { hex::parse(it) });
        let payload =
            payload.transpose().map_err(|cause| ApiError::invalid(format!("payload: {cause}")))?;
        let mut record = match (given.tnf, given.mime, given.text, given.uri, payload) {
            (Some(tnf), None, None, _, Some(payload)) => {
                Record::new(tnf, given.kind.unwrap_or_default(), payload)
            }
            (None, Some(mime), None, None, Some(payload)) => Record::mime(&mime, payload),
            (None, None, Some(text), None, None) => {
                Record::text(&text, given.language.as_deref().unwrap_or("en"))
                    .map_err(ApiError::invalid)?
            }
            (None, None, None, Some(uri), None) => Record::uri(&uri),
            _ => {
                return Err(ApiError::invalid(
                    "a record has uri; or text; or mime and payload; or tnf, type and payload",
                ));
            }
        };
        record.id = given.id.unwrap_or_default().into();
        Ok(record)
    }
}

/// Writes an NDEF message, and reads it back
#[utoipa::path(put, path = "/readers/{name}/tags/{uid}/ndef", params(TagPath, Consent), request_body = NewMessage, responses(
    (status = OK, description = "The records that were written", body = Vec<NdefRecord>),
))]
pub(super) async fn write_ndef(
    State(app): State<Arc<App>>,
    Path(TagPath { name, uid }): Path<TagPath>,
    Query(Consent { overwrite }): Query<Consent>,
    Json(new): Json<NewMessage>,
) -> Result<Json<Message>, ApiError> {
    let (NewMessage::List(records)
    | NewMessage::Command { ndef: records }
    | NewMessage::Content { records }) = new;
    let message = records.into_iter().map(NewRecord::record).collect::<Result<Message, _>>()?;
    let encoding =
        if overwrite { ndef::Encoding::default().overwrite() } else { ndef::Encoding::default() };
    let (reader, write) = (app.call(&name)?, app.clone());
    app.finish(async move {
        let result = reader.tag(uid).write_ndef(&message, encoding).await;
        write.note_write(&reader, uid, &result, json!({ "ndef": message })).await;
        result.map(|()| Json(message)).map_err(with_advice)
    })
    .await
}

fn with_advice(error: tagwire::Error) -> ApiError {
    match error.problem() {
        Some(Problem::Occupied { .. }) => {
            let message = format!("{error}; add ?overwrite=true to write all the same");
            tagwire::Error::new(error.kind(), error.outcome(), message).into()
        }
        _ => error.into(),
    }
}
