//! The flat form of an event. Scripts depend on these names.

use serde::ser::{Serialize, SerializeMap, Serializer};
use tagwire_proto::hex;

use super::{EventKind, Loss, Sighting, TagEvent, Warning};
use crate::types::serialize::rfc3339;

/// `{"event", "reader", "time"}`, and where there are any: `uid`, `data`, `block_size`, `first`, `antenna`,
/// `timer`, `address`, `inputs`, `direction`, `rssi`, `mac` and `read_time` for a tag; `cause` for `offline`; `reason` and `message` for a
/// warning or a loss, and `uid` for a warning about a tag.
/// With the feature `data`, a library item gives `barcode` and `verified`. `docs/reference/cli.md` has every field.
impl Serialize for TagEvent {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("event", self.kind.name())?;
        map.serialize_entry("reader", &self.reader)?;
        map.serialize_entry("time", &rfc3339(self.time))?;
        optional(&mut map, "read_time", self.read_time.map(rfc3339))?;
        optional(&mut map, "cause", self.cause.as_deref())?;
        match &self.kind {
            EventKind::Arrived(seen) | EventKind::Departed(seen) | EventKind::Read(seen) => {
                sighting(&mut map, seen)?
            }
            EventKind::Warning(it) => {
                if let Warning::Failed { uid, .. } = it {
                    optional(&mut map, "uid", *uid)?;
                }
                explained(&mut map, it.reason(), it)?
            }
            EventKind::Lost(it) => explained(&mut map, it.reason(), it)?,
            #[cfg(feature = "data")]
            EventKind::Switched(it) => it.serialize_fields(&mut map)?,
            #[cfg(feature = "data")]
            EventKind::Written(it) => it.serialize_fields(&mut map)?,
            EventKind::Online | EventKind::Offline => {}
        }
        details(&mut map, &self.kind)?;
        map.end()
    }
}

fn sighting<M: SerializeMap>(map: &mut M, seen: &Sighting) -> Result<(), M::Error> {
    let record = seen.record.as_deref();
    optional(map, "uid", seen.uid)?;
    optional(map, "data", seen.data.as_ref().map(ToString::to_string))?;
    optional(map, "block_size", seen.data.as_ref().map(|data| data.block_size().get()))?;
    optional(map, "first", seen.first_block)?;
    #[cfg(feature = "data")]
    if let Some(barcode) = seen.barcode() {
        map.serialize_entry("barcode", &barcode.text)?;
        map.serialize_entry("verified", &barcode.verified)?;
    }
    optional(map, "antenna", seen.antenna)?;
    optional(map, "timer", record.and_then(|it| it.timer).map(|timer| timer.to_string()))?;
    optional(map, "address", record.and_then(|it| it.address))?;
    optional(map, "inputs", record.and_then(|it| it.inputs).map(|inputs| inputs.0))?;
    optional(map, "direction", record.and_then(|it| it.direction))?;
    optional(map, "rssi", record.and_then(|it| it.signals.iter().map(|it| it.rssi).max()))?;
    optional(map, "mac", record.and_then(|it| it.mac).map(|mac| hex::encode(&mac)))
}

/// What the message of a warning or a loss says, in a form that can be read back.
fn details<M: SerializeMap>(map: &mut M, kind: &EventKind) -> Result<(), M::Error> {
    let loss = match kind {
        EventKind::Warning(Warning::Diagnostics(flags)) => {
            return map.serialize_entry("code", &flags.bits());
        }
        EventKind::Warning(Warning::Status(status)) => {
            return map.serialize_entry("code", &u8::from(*status));
        }
        EventKind::Warning(Warning::Failed { kind, .. }) => {
            return map.serialize_entry("kind", kind);
        }
        EventKind::Warning(Warning::OtherHost(host)) => {
            return map.serialize_entry("host", &host.to_string());
        }
        EventKind::Warning(Warning::Undelivered(loss)) => {
            map.serialize_entry("loss", loss.reason()).map(|()| loss)?
        }
        EventKind::Lost(loss) => loss,
        _ => return Ok(()),
    };
    match loss {
        Loss::Unreadable(count) => map.serialize_entry("count", count),
        Loss::Missed(count) => map.serialize_entry("count", count),
        Loss::UnknownFrame(code) => map.serialize_entry("code", code),
        Loss::Damaged(damage) => map.serialize_entry("damage", damage),
        _ => Ok(()),
    }
}

fn optional<M: SerializeMap>(
    map: &mut M,
    key: &str,
    value: Option<impl Serialize>,
) -> Result<(), M::Error> {
    value.map_or(Ok(()), |value| map.serialize_entry(key, &value))
}

fn explained<M: SerializeMap>(
    map: &mut M,
    reason: &str,
    message: &impl ToString,
) -> Result<(), M::Error> {
    map.serialize_entry("reason", reason)?;
    map.serialize_entry("message", &message.to_string())
}

impl Warning {
    fn reason(&self) -> &'static str {
        match self {
            Self::Diagnostics(_) => "diagnostics",
            Self::Status(_) => "status",
            Self::Undelivered(_) => "undelivered",
            Self::NotArriving => "not-arriving",
            Self::Unacknowledged => "unacknowledged",
            Self::Incomplete => "incomplete",
            Self::OtherHost(_) => "other-host",
            Self::Replaced => "replaced",
            Self::Failed { .. } => "failed",
        }
    }
}

impl Loss {
    fn reason(self) -> &'static str {
        match self {
            Self::BufferOverflow => "buffer-overflow",
            Self::Restarted => "restarted",
            Self::Unreadable(_) => "unreadable",
            Self::Damaged(_) => "damaged",
            Self::TooManyConnections => "too-many-connections",
            Self::Missed(_) => "missed",
            Self::Overrun => "overrun",
            Self::Closed => "closed",
            Self::UnknownFrame(_) => "unknown-frame",
            Self::Untrusted => "untrusted",
            Self::Dropped => "dropped",
            Self::Unidentified => "unidentified",
            Self::Diverted => "diverted",
        }
    }
}
