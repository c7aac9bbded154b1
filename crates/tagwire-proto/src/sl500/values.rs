//! Arguments that only this protocol has.

use crate::Malformed;
use crate::cursor::Cursor;
use crate::iso15693::take_uid;
use crate::tag::mifare::Key;
use crate::tag::{Secret, Uid, Wake};
use crate::wire::{OUT_OF_RANGE, Put, Take, baud_rate, choice};

baud_rate!([4800, 9600, 14_400, 19_200, 28_800, 38_400, 57_600, 115_200]);

/// The colour of the reader's LED.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Light {
    /// Dark.
    Off,
    /// Red.
    Red,
    /// Green.
    Green,
    /// Red and green together.
    Yellow,
}

choice!(Light { Off = 0, Red = 1, Green = 2, Yellow = 3 });

/// The air protocol that the reader is set to. It starts in type A.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    /// ISO 14443 type A.
    TypeA,
    /// ISO 14443 type B, and ST's SR176 and SRIX4K.
    TypeB,
    /// Type B as Atmel's AT88RF020 needs it.
    At88rf020,
    /// ISO 15693.
    Iso15693,
}

choice!(Mode { TypeA = b'A', TypeB = b'B', At88rf020 = b'r', Iso15693 = b'1' });

/// Which type B cards a request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WakeB(pub Wake);

impl Take for WakeB {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        [Wake::Idle, Wake::All].get(usize::from(data.u8()?)).copied().map(Self).ok_or(OUT_OF_RANGE)
    }

    fn show(&self) -> String {
        self.0.show()
    }
}

impl Put for WakeB {
    fn put(&self, data: &mut Vec<u8>) {
        data.push((self.0 == Wake::All).into());
    }
}

/// A block of a Mifare Classic, and a key to its sector.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyedBlock {
    /// The block.
    pub block: u8,
    /// The key.
    pub key: Key,
}

impl Take for KeyedBlock {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let ([which, block], secret) = (data.array()?, Secret::take(data)?);
        match which {
            0x60 => Ok(Self { block, key: Key::A(secret) }),
            0x61 => Ok(Self { block, key: Key::B(secret) }),
            _ => Err(OUT_OF_RANGE),
        }
    }

    fn show(&self) -> String {
        format!(
            "block {} with key {}",
            self.block,
            if matches!(self.key, Key::A(_)) { 'A' } else { 'B' }
        )
    }
}

impl Put for KeyedBlock {
    fn put(&self, data: &mut Vec<u8>) {
        data.extend([if matches!(self.key, Key::A(_)) { 0x60 } else { 0x61 }, self.block]);
        self.key.secret().put(data);
    }
}

/// A UID of 8 bytes, which travels low byte first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TagUid(pub Uid);

impl Take for TagUid {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        take_uid(data).map(Self)
    }

    fn show(&self) -> String {
        self.0.to_string()
    }
}

impl Put for TagUid {
    fn put(&self, data: &mut Vec<u8>) {
        data.extend(self.0.as_bytes().iter().rev());
    }
}
