//! Values that are serialized as they display.

use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::{Afi, Blocks, Dsfid, Eas};

impl Serialize for Afi {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Serialize for Dsfid {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Serialize for Eas {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// `{"data", "block_size"}`, as in an event.
impl Serialize for Blocks {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Blocks", 2)?;
        fields.serialize_field("data", &self.to_string())?;
        fields.serialize_field("block_size", &self.block_size())?;
        fields.end()
    }
}
