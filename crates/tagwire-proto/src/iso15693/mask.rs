//! The mask of an inventory.

use std::fmt;

use crate::tag::Uid;

/// The lowest bits of a UID. Only tags that have them answer an inventory. The default has no bits, and matches all.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mask {
    value: u64,
    bits: u8,
}

impl Mask {
    /// The bits after a mask that choose a tag's slot.
    pub const SLOT_BITS: u8 = 4;
    /// The most bits that leave room for the slot.
    pub const LONGEST: u8 = 64 - Self::SLOT_BITS;

    pub(crate) fn new(number: u64, bits: u8) -> Self {
        let bits = bits.min(Self::LONGEST);
        Self { value: number & ((1 << bits) - 1), bits }
    }

    /// The lowest `bits` of this UID.
    pub fn of(uid: Uid, bits: u8) -> Self {
        Self::new(
            uid.as_bytes().iter().fold(0, |number, &byte| number << 8 | u64::from(byte)),
            bits,
        )
    }

    /// Its length.
    pub fn bits(self) -> u8 {
        self.bits
    }

    /// Whether the tag with this UID answers.
    pub fn matches(self, uid: Uid) -> bool {
        Self::of(uid, self.bits) == self
    }

    /// The two masks that are one bit longer, unless this is the longest.
    pub fn halves(self) -> Option<[Self; 2]> {
        let half = |bit: u64| Self { value: self.value | bit << self.bits, bits: self.bits + 1 };
        (self.bits < Self::LONGEST).then(|| [half(0), half(1)])
    }

    /// All masks that are `more` bits longer, or as much longer as a mask can be.
    pub fn extended_by(self, more: u8) -> impl Iterator<Item = Self> {
        let more = more.min(Self::LONGEST - self.bits);
        (0..1 << more).map(move |high: u64| Self {
            value: self.value | high << self.bits,
            bits: self.bits + more,
        })
    }

    /// As it goes on the air: its length, and then its value in as few bytes as hold it, low byte first.
    pub fn on_air(self) -> impl Iterator<Item = u8> {
        let value = self.value.to_le_bytes().into_iter().take(self.bits.div_ceil(8).into());
        [self.bits].into_iter().chain(value)
    }
}

impl fmt::Display for Mask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "UIDs that end in the bits {:01$b}", self.value, self.bits.into())
    }
}
