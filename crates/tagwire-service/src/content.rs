//! What a tag holds, as JSON. Anyone can write a tag, so every string here is a stranger's.

use serde::Serialize;
use tagwire::content::{self, Memory, Problem};
use tagwire::library::Label;
use tagwire::{Blocks, TagEvent, ndef};
use utoipa::ToSchema;

/// How much of a tag some blocks are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extent {
    Whole,
    Start,
}

/// What a tag holds.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "lowercase")]
pub(crate) enum Content {
    /// A library item, whose `id` is its barcode.
    Item { id: String, owner: Option<String>, part: u8, parts: u8 },
    /// An NDEF message, with each record as text.
    Ndef { records: Vec<String> },
    /// Nothing.
    Blank,
    /// The blocks that were read end before the content does.
    Partial,
    /// A known format that is damaged.
    Damaged { problem: String },
    /// None of the known formats.
    Unknown,
}

impl Content {
    pub(crate) fn of(blocks: &Blocks, extent: Extent) -> Self {
        let memory = match extent {
            Extent::Whole => Memory::from(blocks),
            Extent::Start => Memory::start(blocks.as_bytes()),
        };
        match content::Content::detect(memory.with_block_size(blocks.block_size())) {
            content::Content::Damaged(Problem::Truncated { .. }) if extent == Extent::Start => {
                Self::Partial
            }
            content::Content::Library(Label { item, .. }) => {
                Self::Item { id: item.id, owner: item.owner, part: item.part, parts: item.parts }
            }
            content::Content::Ndef(message) => {
                Self::Ndef { records: message.records().iter().map(text).collect() }
            }
            content::Content::Blank => Self::Blank,
            content::Content::Damaged(problem) => Self::Damaged { problem: problem.to_string() },
            _ => Self::Unknown,
        }
    }
}

fn text(record: &ndef::Record) -> String {
    match record.value() {
        ndef::Value::Text { text, .. } | ndef::Value::Uri(text) => text,
        _ => record.to_string(),
    }
}

/// An event's usual JSON, with the `content` of its data.
#[derive(Serialize)]
pub(crate) struct Described<'a> {
    #[serde(flatten)]
    event: &'a TagEvent,
    #[serde(skip_serializing_if = "Option::is_none")]
    content: Option<Content>,
}

impl<'a> Described<'a> {
    pub(crate) fn new(event: &'a TagEvent, extent: Extent) -> Self {
        let from_start = event.sighting().filter(|it| it.first_block == Some(0));
        Self {
            event,
            content: from_start.and_then(|it| Some(Content::of(it.data.as_ref()?, extent))),
        }
    }
}
