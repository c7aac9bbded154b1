//! What a tag holds, as JSON. Anyone can write a tag, so every string here is a stranger's.

use serde_json::{Value, json};
use tagwire::content::{Content, Memory};
use tagwire::library::Label;
use tagwire::{Blocks, ndef};

/// `memory` is the whole of a tag.
pub(crate) fn describe(memory: &Blocks) -> Value {
    match Content::detect(Memory::from(memory).with_block_size(memory.block_size())) {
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
