//! The XML that Koha and Alma exchange with a desk. `docs/reference/desk.md` has the evidence for its shape.

use std::fmt::Display;

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use quick_xml::events::Event;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tagwire::Uid;
use tagwire::library::{AlarmState, DeskSet};

const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;
/// The text of the three elements that Alma wants, and then ignores.
const IGNORED: &str = " ";

/// The body of setSecurity.
#[derive(Deserialize)]
pub(super) struct SetSecurity {
    pub(super) barcode: String,
    pub(super) is_secure: bool,
    pub(super) reader_ip: Option<String>,
}

/// The body of itemUpdate.
#[derive(Deserialize)]
pub(super) struct ItemUpdate {
    pub(super) items: NewItems,
    pub(super) reader_ip: Option<String>,
}

/// A second `item` is refused as a duplicate field.
#[derive(Deserialize)]
pub(super) struct NewItems {
    pub(super) item: NewItem,
}

/// The numbers are text, as Alma may leave an element empty.
#[derive(Deserialize)]
pub(super) struct NewItem {
    pub(super) barcode: String,
    #[serde(default)]
    pub(super) total_num_of_parts: String,
    #[serde(default)]
    pub(super) tags: NewTags,
}

#[derive(Default, Deserialize)]
pub(super) struct NewTags {
    #[serde(default)]
    pub(super) tag: Vec<NewTag>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct NewTag {
    pub(super) tag_id: String,
    pub(super) part_num: String,
}

/// Decodes a request's body, whose size `limits` has bounded. A document type is refused, so no entity can be declared.
pub(super) fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, String> {
    let malformed = |cause: &dyn Display| format!("the body is not the expected XML: {cause}");
    let text = str::from_utf8(body).map_err(|cause| malformed(&cause))?;
    let mut reader = quick_xml::Reader::from_str(text);
    loop {
        match reader.read_event().map_err(|cause| malformed(&cause))? {
            Event::DocType(_) => return Err(malformed(&"it has a document type")),
            Event::Eof => return quick_xml::de::from_str(text).map_err(|cause| malformed(&cause)),
            _ => {}
        }
    }
}

/// A reply. Its status is 200 even for an error, as Koha switches RFID off after any other.
#[derive(Serialize)]
pub(crate) enum Reply {
    #[serde(rename = "items")]
    Items { item: Vec<Item> },
    #[serde(rename = "success")]
    Success(bool),
    ExceptionDetail {
        #[serde(rename = "Message")]
        message: String,
    },
}

#[derive(Serialize)]
pub(crate) struct Item {
    barcode: String,
    /// Left out if the alarm is not known, as either value would be a guess.
    #[serde(skip_serializing_if = "Option::is_none")]
    is_secure: Option<bool>,
    is_complete: bool,
    total_num_of_parts: u8,
    tags: Tags,
}

#[derive(Serialize)]
struct Tags {
    tag: Vec<Tag>,
}

#[derive(Serialize)]
#[expect(clippy::struct_field_names, reason = "they are the names in the XML")]
struct Tag {
    tag_id: Uid,
    part_num: u8,
    material_type: &'static str,
    library: &'static str,
    location: &'static str,
}

impl From<&DeskSet> for Item {
    fn from(set: &DeskSet) -> Self {
        // One AFI or EAS bit that is on sets off the gate.
        let has = |state| set.tags.iter().any(|tag| tag.afi == state || tag.eas == Some(state));
        let is_on = has(AlarmState::On);
        let tag = set.tags.iter().map(|tag| Tag {
            tag_id: tag.uid,
            part_num: tag.part,
            material_type: IGNORED,
            library: IGNORED,
            location: IGNORED,
        });
        Self {
            barcode: set.barcode.clone(),
            is_secure: (is_on || !has(AlarmState::Unknown)).then_some(is_on),
            is_complete: set.is_complete,
            total_num_of_parts: set.parts,
            tags: Tags { tag: tag.collect() },
        }
    }
}

impl Reply {
    pub(super) fn error(cause: impl Display) -> Self {
        // A message may quote a tag. XML cannot hold control characters, and a library system may show the text as HTML.
        let is_unsafe =
            |it: char| it.is_control() || matches!(it, '<' | '>' | '\u{FFFE}' | '\u{FFFF}');
        Self::ExceptionDetail { message: cause.to_string().replace(is_unsafe, "\u{FFFD}") }
    }
}

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        #[derive(Serialize)]
        #[serde(rename = "rfid")]
        struct Root {
            #[serde(rename = "$value")]
            reply: Reply,
        }

        // Without indentation, as Koha does not trim a barcode.
        let mut body = DECLARATION.to_owned();
        if let Err(error) = quick_xml::se::to_writer(&mut body, &Root { reply: self }) {
            tracing::error!(%error, "cannot write a reply as XML");
        }
        ([(CONTENT_TYPE, "application/xml; charset=utf-8")], body).into_response()
    }
}
