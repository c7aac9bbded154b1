//! The serialized form of a stack. Scripts depend on these names.

use serde::Serialize;
use serde::ser::{SerializeStruct, Serializer};

use super::{DeskSet, OtherTag, Stack};
use crate::data::library::Item;
use crate::types::{Alarm, Uid};

/// `{"online", "settled", "whole_field", "sets", "patrons", "others", "pending"}`. A patron's card is an item with its `uid`. Any other
/// tag is `{"uid", "kind"}`, and has a `message` if it is unreadable or damaged.
impl Serialize for Stack {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let patrons: Vec<_> = self.patrons.iter().map(|(uid, item)| Patron { uid, item }).collect();
        let others: Vec<_> = self.others.iter().map(|(uid, tag)| Other::new(*uid, tag)).collect();
        let mut fields = serializer.serialize_struct("Stack", 7)?;
        fields.serialize_field("online", &self.is_online)?;
        fields.serialize_field("settled", &self.is_settled)?;
        fields.serialize_field("whole_field", &self.is_whole_field)?;
        fields.serialize_field("sets", &self.sets)?;
        fields.serialize_field("patrons", &patrons)?;
        fields.serialize_field("others", &others)?;
        fields.serialize_field("pending", &self.pending)?;
        fields.end()
    }
}

/// The fields of a [`Set`](crate::library::Set), where `item` is the barcode, and `duplicate`, `foreign`, `held_back`,
/// `alarm_state` and `alarm`. The last is `true` for on, `false` for off, and `null` for any other state.
impl Serialize for DeskSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("DeskSet", 11)?;
        fields.serialize_field("item", &self.barcode)?;
        fields.serialize_field("owner", &self.owner)?;
        fields.serialize_field("parts", &self.parts)?;
        fields.serialize_field("complete", &self.is_complete)?;
        fields.serialize_field("missing", &self.missing)?;
        fields.serialize_field("duplicate", &self.is_duplicate)?;
        fields.serialize_field("foreign", &self.is_foreign)?;
        fields.serialize_field("held_back", &self.is_held_back)?;
        fields.serialize_field("alarm", &self.alarm().alarm().map(|it| it == Alarm::On))?;
        fields.serialize_field("alarm_state", &self.alarm())?;
        fields.serialize_field("tags", &self.tags)?;
        fields.end()
    }
}

#[derive(Serialize)]
struct Patron<'a> {
    uid: &'a Uid,
    #[serde(flatten)]
    item: &'a Item,
}

#[derive(Serialize)]
struct Other<'a> {
    uid: Uid,
    kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<&'a String>,
}

impl<'a> Other<'a> {
    fn new(uid: Uid, tag: &'a OtherTag) -> Self {
        let (kind, message) = match tag {
            OtherTag::Unread => ("unread", None),
            OtherTag::Unreadable(message) => ("unreadable", Some(message)),
            OtherTag::Blank => ("blank", None),
            OtherTag::Damaged(message) => ("damaged", Some(message)),
            OtherTag::NoItem => ("no-item", None),
        };
        Self { uid, kind, message }
    }
}
