//! The serialized form of results that cannot derive it.

use std::time::{Duration, SystemTime};

use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::{Error, Inventory, Protocol};

/// The end of the year 9999, the last that RFC 3339 can write.
const LATEST: Duration = Duration::from_secs(253_402_300_799);

pub(super) fn rfc3339(time: SystemTime) -> String {
    let time = time.clamp(SystemTime::UNIX_EPOCH, SystemTime::UNIX_EPOCH + LATEST);
    humantime::format_rfc3339_millis(time).to_string()
}

pub(crate) fn time<S: Serializer>(time: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&rfc3339(*time))
}

/// As in a URL.
impl Serialize for Protocol {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// `{"reader", "tags", "complete"}`.
impl Serialize for Inventory {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Inventory", 3)?;
        fields.serialize_field("reader", &self.reader)?;
        fields.serialize_field("tags", &self.tags)?;
        fields.serialize_field("complete", &self.is_complete())?;
        fields.end()
    }
}

/// `{"kind", "outcome", "reader", "status", "message"}`, and `progress` where there is one.
impl Serialize for Error {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields =
            serializer.serialize_struct("Error", 5 + usize::from(self.progress().is_some()))?;
        fields.serialize_field("kind", &self.kind())?;
        fields.serialize_field("outcome", &self.outcome())?;
        fields.serialize_field("reader", &self.reader())?;
        fields.serialize_field("status", &self.status())?;
        fields.serialize_field("message", &self.to_string())?;
        match self.progress() {
            Some(progress) => fields.serialize_field("progress", progress)?,
            None => fields.skip_field("progress")?,
        }
        fields.end()
    }
}
