//! A tag's identifier.

use std::fmt;
use std::str::FromStr;

use crate::InvalidInput;
use crate::hex::{self, Hex};

/// A tag's identifier, in the order in which it is printed: `E0` first for ISO 15693.
///
/// ISO 15693 UIDs have 8 bytes. Other tags' identifiers, which some readers report too, have from 1
/// to 32.
///
/// ```
/// use tagwire_proto::tag::Uid;
///
/// let uid: Uid = "e0:04:01:50:0a:20:3f:a3".parse()?;
/// assert_eq!(uid, Uid::from(0xE004_0150_0A20_3FA3));
/// assert_eq!(uid.to_string(), "E00401500A203FA3");
/// # Ok::<(), tagwire_proto::InvalidInput>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Uid {
    bytes: [u8; MAX_LEN],
    len: u8,
}

const MAX_LEN: usize = 32;

impl Uid {
    /// The identifier's bytes, in printed order.
    pub fn as_bytes(&self) -> &[u8] {
        self.bytes.get(..usize::from(self.len)).unwrap_or_default()
    }

    /// The eight bytes that an ISO 15693 command needs, `E0` first.
    pub(crate) fn iso15693(&self) -> Result<[u8; 8], InvalidInput> {
        self.as_bytes().try_into().map_err(|_| {
            InvalidInput::new(format!("an ISO 15693 UID has 8 bytes, and {self} has {}", self.len))
        })
    }
}

impl From<[u8; 8]> for Uid {
    fn from(uid: [u8; 8]) -> Self {
        Self { bytes: std::array::from_fn(|i| uid.get(i).copied().unwrap_or(0)), len: 8 }
    }
}

impl From<u64> for Uid {
    fn from(uid: u64) -> Self {
        uid.to_be_bytes().into()
    }
}

impl TryFrom<&[u8]> for Uid {
    type Error = InvalidInput;

    fn try_from(uid: &[u8]) -> Result<Self, InvalidInput> {
        let mut bytes = [0; MAX_LEN];
        match (bytes.get_mut(..uid.len()), u8::try_from(uid.len())) {
            (Some(used), Ok(len @ 1..)) => {
                used.copy_from_slice(uid);
                Ok(Self { bytes, len })
            }
            _ => {
                Err(InvalidInput::new(format!("a UID has 1 to {MAX_LEN} bytes, not {}", uid.len())))
            }
        }
    }
}

impl FromStr for Uid {
    type Err = InvalidInput;

    fn from_str(text: &str) -> Result<Self, InvalidInput> {
        hex::parse(text)?.as_slice().try_into()
    }
}

impl fmt::Display for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Hex(self.as_bytes()).fmt(f)
    }
}

impl fmt::Debug for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Uid({self})")
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Uid {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Uid {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
