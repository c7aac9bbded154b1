//! What a tag holds, as JSON. Anyone can write a tag, so every string here is a stranger's.

use serde_json::{Value, json};
use tagwire::content::{Content, Memory, Problem};
use tagwire::library::Label;
use tagwire::{Blocks, ndef};

/// How much of a tag some blocks are.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Extent {
    Whole,
    Start,
}

pub(crate) fn describe(blocks: &Blocks, extent: Extent) -> Value {
    let memory = if extent == Extent::Whole {
        Memory::from(blocks)
    } else {
        Memory::start(blocks.as_bytes())
    };
    match Content::detect(memory.with_block_size(blocks.block_size())) {
        Content::Damaged(Problem::Truncated { .. }) if extent == Extent::Start => {
            json!({ "type": "partial" })
        }
        Content::Library(Label { item, .. }) => json!({
            "type": "item", "id": item.id, "owner": item.owner, "part": item.part, "parts": item.parts,
        }),
        Content::Ndef(message) => {
            let records: Vec<_> = message.records().iter().map(text).collect();
            json!({ "type": "ndef", "records": records })
        }
        Content::Blank => json!({ "type": "blank" }),
        Content::Damaged(problem) => json!({ "type": "damaged", "problem": problem.to_string() }),
        _ => json!({ "type": "unknown" }),
    }
}

fn text(record: &ndef::Record) -> String {
    match record.value() {
        ndef::Value::Text { text, .. } | ndef::Value::Uri(text) => text,
        _ => record.to_string(),
    }
}
