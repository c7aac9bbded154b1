//! Results that only this protocol has. A card's UID has 4 or 7 bytes, by firmware.

use bytes::Bytes;

use crate::Malformed;
use crate::cursor::{Cursor, TOO_SHORT};
use crate::hex::Hex;
use crate::iso15693::{Answer, take_uid};
use crate::tag::{Atqb, Dsfid, Pupi, Uid};
use crate::wire::{Take, card_uid, optional};

/// Success with nothing to say, which is the data `80`, or none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Done;

impl Take for Done {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        match optional::<u8>(data)? {
            None | Some(0x80) => Ok(Self),
            Some(_) => Err(Malformed("data where none is expected")),
        }
    }

    fn show(&self) -> String {
        String::new()
    }
}

/// A reader's serial number.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SerialNumber {
    /// Its station ID, which some related readers leave out.
    pub address: Option<u8>,
    /// Eight bytes on a DL990. Related readers return their settings here.
    pub serial: Bytes,
}

impl Take for SerialNumber {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let address = match data.peek().len() {
            ..8 => return Err(TOO_SHORT),
            8 => None,
            _ => Some(data.u8()?),
        };
        Ok(Self { address, serial: data.rest() })
    }

    fn show(&self) -> String {
        self.serial.show()
    }
}

/// A type A card that was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FoundA {
    /// Its UID. Four bytes that start with `88` are the first part of a longer one.
    pub uid: Uid,
    /// Whether the reader saw others as well. Users report that this is not reliable.
    pub several: bool,
}

/// The manual says `26` and `52`, and shows `00` and `01`.
fn several(data: &mut Cursor<'_>) -> Result<bool, Malformed> {
    match data.u8()? {
        0x00 | 0x26 => Ok(false),
        0x01 | 0x52 => Ok(true),
        _ => Err(Malformed("no flag for several cards")),
    }
}

impl Take for FoundA {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(Self { several: several(data)?, uid: Take::take(data)? })
    }

    fn show(&self) -> String {
        self.uid.to_string()
    }
}

/// The outcome of a type B anticollision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FoundB {
    /// The card. 8.1.2 describes this, and shows a bare success without it.
    pub atqb: Option<Atqb>,
    /// Whether the reader saw others as well.
    pub several: bool,
}

impl Take for FoundB {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        if data.peek().len() <= 1 {
            return Done::take(data).map(|_| Self { atqb: None, several: false });
        }
        Ok(Self { several: several(data)?, atqb: Some(Take::take(data)?) })
    }

    fn show(&self) -> String {
        self.atqb.show()
    }
}

/// An ATQB behind its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OneTypeB(pub Atqb);

impl Take for OneTypeB {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let len = data.u8()?;
        Cursor::whole(&data.bytes(len.into())?, Atqb::take).map(Self)
    }

    fn show(&self) -> String {
        self.0.show()
    }
}

/// A PUPI, which 8.1.4 describes behind a length and shows bare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResetPupi(pub Pupi);

impl Take for ResetPupi {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        if let [4, _, _, _, _] = data.peek() {
            data.u8()?;
        }
        Pupi::take(data).map(Self)
    }

    fn show(&self) -> String {
        self.0.show()
    }
}

/// Blocks of a Mifare Classic, and the card that they came from.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CardBlocks {
    /// The card that was there. Compare it with the one that you meant.
    pub uid: Uid,
    /// The blocks.
    pub blocks: Vec<[u8; 16]>,
}

/// Without the blocks, as a trailer can hold key B.
impl std::fmt::Debug for CardBlocks {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("CardBlocks").field("uid", &self.uid).finish_non_exhaustive()
    }
}

impl Take for CardBlocks {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(Self { uid: card_uid(data, data.peek().len() % 16)?, blocks: Take::take(data)? })
    }

    fn show(&self) -> String {
        format!("{}: {}", self.uid, Hex(self.blocks.as_flattened()))
    }
}

/// A value after it was changed, and the card that holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CardValue {
    /// The card that was there. Compare it with the one that you meant.
    pub uid: Uid,
    /// The new value.
    pub value: i32,
}

impl Take for CardValue {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            uid: card_uid(data, data.peek().len().saturating_sub(4))?,
            value: Take::take(data)?,
        })
    }

    fn show(&self) -> String {
        format!("{}: {}", self.uid, self.value)
    }
}

/// The tags of one inventory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tags(pub Vec<Answer>);

impl Take for Tags {
    /// A count, then each tag's flags, DSFID and UID. Some firmware leaves off the very last byte, which
    /// is always `E0`.
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let tag = |data: &mut Cursor<'_>| {
            let [_flags, dsfid] = data.array()?;
            let low = [data.slice(7)?, &[optional(data)?.unwrap_or(0xE0)]].concat();
            Ok(Answer { uid: take_uid(&mut Cursor::new(&low.into()))?, dsfid: Dsfid(dsfid) })
        };
        (0..data.u8()?).map(|_| tag(data)).collect::<Result<_, _>>().map(Self)
    }

    fn show(&self) -> String {
        self.0.show()
    }
}
