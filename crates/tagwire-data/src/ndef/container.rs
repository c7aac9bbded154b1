//! The capability container, which says that a tag is formatted and how much room it has.

use std::ops::Range;

use crate::memory::is_blank;
use crate::{Memory, Problem};

const MAGIC: u8 = 0xE1;
/// Of a Type 5 tag with more than 256 blocks.
const MAGIC_EXTENDED: u8 = 0xE2;
/// Version 1.0, and free access.
const TYPE5_OPEN: u8 = 0x40;
const TYPE2_VERSION: u8 = 0x10;
/// With a size of `FF`: the tag is larger than that.
const OVERFLOW: u8 = 0x04;
const UNIT: usize = 8;
/// Page 3.
pub(super) const TYPE2: Range<usize> = 12..16;

/// The NFC Forum's kinds of tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TagType {
    /// Ultralight and NTAG. Their memory counts from page 0, and ends with the last page of user data.
    Type2,
    /// ISO 15693.
    Type5,
}

pub(super) struct Container {
    pub(super) tag_type: TagType,
    /// Where the data may be.
    pub(super) area: Range<usize>,
    pub(super) is_writable: bool,
}

impl Container {
    pub(super) fn read(tag_type: TagType, memory: Memory<'_>) -> Option<Result<Self, Problem>> {
        let offset = if tag_type == TagType::Type2 { TYPE2.start } else { 0 };
        let (start, units, access) = match (tag_type, memory.bytes.get(offset..)?) {
            (TagType::Type2, &[MAGIC, 0x10..=0x1F, units @ 1..=0xFF, access, ..]) => {
                (TYPE2.end, units.into(), access & 0x0F)
            }
            (TagType::Type5, &[MAGIC | MAGIC_EXTENDED, version @ 0x40..=0x7F, ref rest @ ..]) => {
                let (start, units) = match *rest {
                    [0xFF, features, ..] if features & OVERFLOW != 0 => (4, u16::MAX),
                    [units @ 1..=0xFF, _, ..] => (4, units.into()),
                    [0, _, _, _, high, low, ..] => (8, u16::from_be_bytes([high, low])),
                    _ => return Some(Err(Problem::Truncated { needed: 8 })),
                };
                (start, units, version & 0x03)
            }
            _ => return None,
        };
        // NXP's note and older Android count a Type 5 container into its size, so that may be too large.
        let area = start..start + usize::from(units) * UNIT;
        Some(Ok(Self { tag_type, area, is_writable: access == 0 }))
    }

    /// The offset and the bytes of a container for a memory of `size` bytes.
    pub(super) fn encode(
        tag_type: TagType,
        size: usize,
        block_size: usize,
        features: u8,
    ) -> (usize, Vec<u8>) {
        let magic = if size / block_size > 256 { MAGIC_EXTENDED } else { MAGIC };
        let units = |start| size.saturating_sub(start) / UNIT;
        match (tag_type, u8::try_from(units(4))) {
            (TagType::Type2, _) => {
                let units = u8::try_from(units(TYPE2.end)).unwrap_or(u8::MAX);
                (TYPE2.start, vec![MAGIC, TYPE2_VERSION, units, 0])
            }
            (TagType::Type5, Ok(units)) => (0, vec![magic, TYPE5_OPEN, units, features]),
            (TagType::Type5, Err(_)) => {
                let [high, low] = u16::try_from(units(8)).unwrap_or(u16::MAX).to_be_bytes();
                (0, vec![magic, TYPE5_OPEN, 0, features, 0, 0, high, low])
            }
        }
    }
}

/// Whether these start like a Type 2 tag: with a UID of seven bytes and its two check bytes.
pub(crate) fn has_type2_uid(bytes: &[u8]) -> bool {
    let sum = |bytes: &[u8]| bytes.iter().fold(0, |sum, byte| sum ^ byte);
    bytes.get(..4).map(sum) == Some(0x88) && bytes.get(4..9).map(sum) == Some(0)
}

/// Whether this is a Type 2 tag with nothing in the pages that every such chip has for data.
pub(crate) fn is_blank_type2(bytes: &[u8]) -> bool {
    has_type2_uid(bytes) && bytes.get(TYPE2.start..bytes.len().min(64)).is_some_and(is_blank)
}
