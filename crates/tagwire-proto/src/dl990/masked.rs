//! An inventory with a mask (9.1.1).

use std::fmt;

use super::{Dl990, Filter, Inventory, Reply, Request, Tags};
use crate::tag::Uid;
use crate::{Command, InvalidInput, Profile, ReplyError};

/// The lowest bits of a UID. Only tags that have them answer an inventory.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mask {
    value: u64,
    len: u8,
}

impl Mask {
    /// The four bits after a mask choose a tag's slot.
    const LONGEST: u8 = 60;

    /// Whether the tag with this UID answers.
    pub fn matches(self, uid: Uid) -> bool {
        let number = uid.as_bytes().iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
        number & ((1 << self.len) - 1) == self.value
    }

    /// The two masks that are one bit longer, unless this is the longest.
    pub fn halves(self) -> Option<[Self; 2]> {
        let half = |bit: u64| Self { value: self.value | bit << self.len, len: self.len + 1 };
        (self.len < Self::LONGEST).then(|| [half(0), half(1)])
    }

    /// Takes the mask out of an inventory's data, and leaves that as for an inventory without one.
    pub(super) fn take(data: &[u8]) -> Option<(Self, [u8; 3])> {
        let &[flags, afi, len @ 1..=Self::LONGEST, ref bytes @ ..] = data else { return None };
        let number = bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte));
        let mask = Self { value: number & ((1 << len) - 1), len };
        (len.div_ceil(8).into()..=8).contains(&bytes.len()).then_some((mask, [flags, afi, 0]))
    }
}

impl fmt::Display for Mask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "UIDs that end in the bits {:01$b}", self.value, self.len.into())
    }
}

/// An [`Inventory`] among the tags that match a mask.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MaskedInventory(pub Filter, pub Mask);

impl Command<Dl990> for MaskedInventory {
    type Output = Tags;
    const NAME: &'static str = Inventory::NAME;

    /// The mask goes as on the air: low byte first, in as few bytes as hold it.
    fn request(&self) -> Result<Request, InvalidInput> {
        let Self(filter, Mask { value, len }) = *self;
        let request = Inventory { filter }.request()?;
        let mask = value.to_le_bytes().into_iter().take(len.div_ceil(8).into());
        let data: Vec<_> = request.data.iter().copied().take(2).chain([len]).chain(mask).collect();
        Ok(Request { data: data.into(), ..request })
    }

    fn parse(&self, reply: &Reply) -> Result<Tags, ReplyError> {
        Inventory { filter: self.0 }.parse(reply)
    }

    fn profile(&self) -> Profile {
        Inventory { filter: self.0 }.profile()
    }
}
