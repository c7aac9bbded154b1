//! Items and messages with the fields that the command's `--json` gives them.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::json;
use tagwire_proto::hex;

use crate::library::{Item, Set};
use crate::ndef::{Message, Record, Value};

/// `{"item", "owner", "part", "parts", "usage"}`, where `item` is the identifier.
impl Serialize for Item {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { id, owner, part, parts, usage } = self;
        let usage = usage.map(|usage| usage.to_string());
        json!({"item": id, "owner": owner, "part": part, "parts": parts, "usage": usage})
            .serialize(serializer)
    }
}

/// `{"item", "owner", "parts", "complete", "missing", "tags": [{"uid", "part"}]}`, and `problem` if there is one.
impl Serialize for Set<tagwire_proto::tag::Uid> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let tag = |(uid, item): &(_, Item)| json!({"uid": uid, "part": item.part});
        let problem = self.problem();
        let mut fields = serializer.serialize_map(Some(6 + usize::from(problem.is_some())))?;
        fields.serialize_entry("item", &self.id)?;
        fields.serialize_entry("owner", &self.owner)?;
        fields.serialize_entry("parts", &self.parts)?;
        fields.serialize_entry("complete", &self.is_complete())?;
        fields.serialize_entry("missing", &self.missing())?;
        fields.serialize_entry("tags", &self.members.iter().map(tag).collect::<Vec<_>>())?;
        if let Some(problem) = problem {
            fields.serialize_entry("problem", &problem.to_string())?;
        }
        fields.end()
    }
}

/// A list of its records.
impl Serialize for Message {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.records())
    }
}

/// `{"uri"}`, `{"text", "language"}`, `{"mime", "payload"}` or `{"tnf", "type", "payload"}`. A smart poster also has
/// `uri`, `title` and `titles`, and a record with an ID has `id`.
impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let payload = || ("payload", json!(hex::encode(&self.payload)));
        let mut fields = match self.value() {
            Value::Uri(uri) => vec![("uri", json!(uri))],
            Value::Text { text, language } => {
                vec![("text", json!(text)), ("language", json!(language))]
            }
            Value::Mime { media_type, .. } => vec![("mime", json!(media_type)), payload()],
            Value::Other => {
                let kind = String::from_utf8_lossy(&self.kind);
                vec![("tnf", json!(self.tnf)), ("type", json!(kind)), payload()]
            }
        };
        if let Some(poster) = self.smart_poster() {
            let titles =
                poster.titles.iter().map(|it| json!({"text": it.text, "language": it.language}));
            fields.push(("uri", json!(poster.uri)));
            fields.extend(poster.titles.first().map(|first| ("title", json!(first.text))));
            fields.push(("titles", titles.collect()));
        }
        if !self.id.is_empty() {
            fields.push(("id", json!(String::from_utf8_lossy(&self.id))));
        }
        serializer.collect_map(fields)
    }
}
