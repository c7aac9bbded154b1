//! An item as one tag stores it.

use std::fmt;

use tagwire_proto::tag::Dsfid;

use super::{Element, Extension, Item, ThreeM};
use crate::Problem;

/// All that a library tag says: the item, and what only its model has.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Label {
    /// The item.
    pub item: Item,
    /// How it is stored.
    pub model: Model,
    /// Where ISO 28560-3 has the type of usage. `None` if the tag does not show it, as a circulating item's
    /// first byte is `11` either way.
    pub nibble_order: Option<NibbleOrder>,
    /// The order of the bytes in each block.
    pub block_order: BlockOrder,
    /// The extension blocks of ISO 28560-3.
    pub extensions: Vec<Extension>,
    /// The elements of ISO 28560-2, those of the item included.
    pub elements: Vec<Element>,
    /// The other fields of 3M's layout.
    pub three_m: Option<ThreeM>,
    /// Why further extension blocks or elements are missing: they are damaged, or were not among the bytes.
    /// The item's identifier, owner and parts are not affected. Its usage may be missing.
    pub rest: Option<Problem>,
    /// How many bytes of the memory it takes up.
    pub(super) len: usize,
}

impl Label {
    pub(super) fn new(item: Item, model: Model, len: usize) -> Self {
        Self {
            item,
            model,
            nibble_order: None,
            block_order: BlockOrder::Straight,
            extensions: Vec::new(),
            elements: Vec::new(),
            three_m: None,
            rest: None,
            len,
        }
    }
}

/// A way to store an item. Displays as `iso28560-3`, `iso28560-2` or `3m`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Model {
    /// ISO 28560-3, the Danish model: fixed fields with a CRC.
    Part3,
    /// ISO 28560-2: a list of compacted elements.
    Part2,
    /// 3M's own layout: fixed fields without a checksum, an owner or a type of usage.
    ThreeM,
}

impl Model {
    /// The DSFID that announces it.
    pub fn dsfid(self) -> Option<Dsfid> {
        match self {
            Self::Part3 => Some(Dsfid(0x3E)),
            Self::Part2 => Some(Dsfid(0x06)),
            Self::ThreeM => None,
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Part3 => "iso28560-3",
            Self::Part2 => "iso28560-2",
            Self::ThreeM => "3m",
        })
    }
}

/// Which half of ISO 28560-3's first byte is the type of usage. Vendors disagree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NibbleOrder {
    /// A patron card has `81`.
    UsageHigh,
    /// A patron card has `18`.
    UsageLow,
}

/// The order of the bytes in each block of an ISO 28560-3 tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BlockOrder {
    /// As the standard has it.
    Straight,
    /// Every four bytes are stored last first.
    Reversed,
}

impl BlockOrder {
    /// Converts between this order and the straight one, either way.
    pub(super) fn convert(self, bytes: &[u8]) -> Vec<u8> {
        match self {
            Self::Straight => bytes.to_vec(),
            Self::Reversed => {
                bytes.chunks_exact(4).flat_map(|it| it.iter().rev()).copied().collect()
            }
        }
    }
}
