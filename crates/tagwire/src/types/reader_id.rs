//! What events and errors call a reader.

use std::fmt;
use std::sync::Arc;

/// Names a reader: its URL, the name it was given, or the IP address that it notifies from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ReaderId(Arc<str>);

impl ReaderId {
    /// The default name of the reader at one address of a port or gateway.
    pub(crate) fn addressed(location: &str, address: u16) -> Self {
        format!("{location}?address={address}").into()
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for ReaderId {
    fn from(name: &str) -> Self {
        Self(name.into())
    }
}

impl From<String> for ReaderId {
    fn from(name: String) -> Self {
        Self(name.into())
    }
}

impl fmt::Display for ReaderId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for ReaderId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for ReaderId {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::from)
    }
}
