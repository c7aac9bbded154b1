//! What ISO 15693 tags are asked, and what they say.

use std::fmt;

use super::{BlockSize, Uid};
use crate::byte_enum::byte_enum;

/// Which tag a command is for: ISO 15693's three addressing modes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    /// The tag with this UID, even if it is quiet. Prefer this: no other tag can be hit.
    Uid(Uid),
    /// The tag that was last selected.
    Selected,
    /// Every tag in the field that is not quiet, so use it only where there is just one.
    Any,
}

impl From<Uid> for Target {
    fn from(uid: Uid) -> Self {
        Self::Uid(uid)
    }
}

/// Application family identifier: one byte that an inventory can filter on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Afi(pub u8);

/// Data storage format identifier: one byte that says how the memory is laid out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Dsfid(pub u8);

impl fmt::Display for Afi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.0)
    }
}

impl fmt::Display for Dsfid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.0)
    }
}

/// What a tag says about itself.
///
/// A field is `None` where the reader shows that the tag left it out. FEIG readers show that only for
/// the memory size, and give zero for the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct SystemInfo {
    /// The tag's UID.
    pub uid: Uid,
    /// Its data storage format identifier.
    pub dsfid: Option<Dsfid>,
    /// Its application family identifier.
    pub afi: Option<Afi>,
    /// The size of its memory.
    pub memory: Option<MemorySize>,
    /// The manufacturer's code for the chip.
    pub ic_reference: Option<u8>,
}

impl SystemInfo {
    /// That of a tag that tells only its UID, for your tests.
    pub fn new(uid: Uid) -> Self {
        Self { uid, dsfid: None, afi: None, memory: None, ic_reference: None }
    }
}

/// The size of a tag's memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct MemorySize {
    /// The number of blocks.
    pub blocks: usize,
    /// The size of each.
    pub block_size: BlockSize,
}

/// Whether a block can still be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
pub enum BlockSecurity {
    /// It is not locked.
    Unlocked,
    /// It is locked for good.
    Locked,
}

impl BlockSecurity {
    /// ISO 15693 defines only the lowest bit of a security status.
    pub(crate) fn from_status(status: u8) -> Self {
        if status & 1 == 0 { Self::Unlocked } else { Self::Locked }
    }
}

byte_enum! {
    /// An ISO 15693 tag's reason for refusing a command. `A0` to `DF` are the manufacturer's own.
    TagError, unknown: "a reserved or manufacturer's error code" {
        0x01 CommandUnsupported "the chip does not have this command",
        0x02 CommandUnrecognised "the chip did not understand the command",
        0x03 OptionUnsupported "the chip wants the other setting of the option flag",
        0x0F Unspecified "the chip gave no reason",
        0x10 BlockUnavailable "there is no such block",
        0x11 AlreadyLocked "it is already locked",
        0x12 Locked "it is locked and cannot be changed",
        0x13 NotProgrammed "the write did not take",
        0x14 NotLocked "the lock did not take",
        0x15 ReadProtected "the block is protected from reading",
    }
}
