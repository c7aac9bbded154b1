//! Arguments that only this protocol has.

use bytes::Bytes;

use crate::cursor::Cursor;
use crate::iso15693::Span;
use crate::tag::mifare::{Key, Sector};
use crate::tag::{Afi, Secret, Wake};
use crate::wire::{OUT_OF_RANGE, Put, Take, baud_rate, choice};
use crate::{Malformed, Ticks};

baud_rate!([9600, 19_200, 38_400, 57_600, 115_200]);

/// Whether the reader adds a CRC to a raw type A frame. All but the shortest commands need one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Crc {
    /// The frame is sent as it is.
    Omit,
    /// The reader appends one.
    Append,
}

choice!(Crc { Omit = 0, Append = 1 });

/// What becomes of a card once it has been found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AfterFinding {
    /// It stays selected.
    Select,
    /// It is halted, so that the next search finds another.
    Halt,
}

choice!(AfterFinding { Select = 0, Halt = 1 });

/// A signal that is on for a part of each second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pulses {
    /// How long it is on each time: under a second.
    pub on: Ticks<20>,
    /// For how many seconds.
    pub count: u8,
}

impl Take for Pulses {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(Self { on: Take::take(data)?, count: data.u8()? })
    }

    fn show(&self) -> String {
        format!("{} of {}", self.count, self.on.show())
    }
}

impl Put for Pulses {
    fn put(&self, data: &mut Vec<u8>) {
        data.extend([self.on.0, self.count]);
    }
}

/// Bytes behind their length.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Counted(pub Bytes);

impl Take for Counted {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let len = data.u8()?;
        data.bytes(len.into()).map(Self)
    }

    fn show(&self) -> String {
        self.0.show()
    }
}

impl Put for Counted {
    /// Every command refuses a length that does not fit.
    fn put(&self, data: &mut Vec<u8>) {
        data.push(u8::try_from(self.0.len()).unwrap_or(u8::MAX));
        self.0.put(data);
    }
}

/// Which tags an inventory is for: flags, AFI, and a mask of no bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Filter(pub Option<Afi>);

impl Filter {
    /// An inventory in 16 slots, at the high data rate.
    const FLAGS: u8 = 0x06;
    const WITH_AFI: u8 = 0x10;
}

impl Take for Filter {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        match data.array()? {
            [flags, afi, 0] => Ok(Self((flags & Self::WITH_AFI != 0).then_some(Afi(afi)))),
            _ => Err(OUT_OF_RANGE),
        }
    }

    fn show(&self) -> String {
        self.0.map_or_else(|| "all tags".to_owned(), |afi| format!("AFI {afi}"))
    }
}

impl Put for Filter {
    fn put(&self, data: &mut Vec<u8>) {
        data.extend(
            self.0.map_or([Self::FLAGS, 0, 0], |afi| [Self::FLAGS | Self::WITH_AFI, afi.0, 0]),
        );
    }
}

/// How a one-step Mifare command finds a card and opens its sector.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Access {
    /// Which cards it considers.
    pub wake: Wake,
    /// The key to the sector.
    pub key: Key,
}

impl Access {
    /// A mode byte comes before the place in the card, and the key after it.
    fn take<T>(
        data: &mut Cursor<'_>,
        place: fn(&mut Cursor<'_>) -> Result<T, Malformed>,
    ) -> Result<(Self, T), Malformed> {
        let (mode, place, secret) = (data.u8()?, place(data)?, Secret::take(data)?);
        let key = if mode & 0x02 == 0 { Key::A(secret) } else { Key::B(secret) };
        Ok((Self { wake: if mode & 0x01 == 0 { Wake::Idle } else { Wake::All }, key }, place))
    }

    fn put(&self, place: &[u8], data: &mut Vec<u8>) {
        data.push(u8::from(self.wake == Wake::All) | u8::from(matches!(self.key, Key::B(_))) << 1);
        data.extend(place);
        self.key.secret().put(data);
    }

    fn show(&self) -> String {
        format!(
            "key {}, {} cards",
            if matches!(self.key, Key::A(_)) { 'A' } else { 'B' },
            self.wake.show()
        )
    }
}

/// Blocks of a Mifare Classic, and the way to them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockAccess(pub Access, pub Span);

impl BlockAccess {
    /// One key opens one sector.
    pub(super) fn is_valid(&self) -> bool {
        let Span { first, count } = self.1;
        (1..=4).contains(&count)
            && first.checked_add(count - 1).map(Sector::of) == Some(Sector::of(first))
    }
}

impl Take for BlockAccess {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let (access, [count, first]) = Access::take(data, <[u8; 2]>::take)?;
        Some(Self(access, Span { first, count })).filter(Self::is_valid).ok_or(OUT_OF_RANGE)
    }

    fn show(&self) -> String {
        format!("{} from block {}, {}", self.1.count, self.1.first, self.0.show())
    }
}

impl Put for BlockAccess {
    fn put(&self, data: &mut Vec<u8>) {
        self.0.put(&[self.1.count, self.1.first], data);
    }
}

/// A sector of a Mifare Classic, and the way to it. Its second block is a value, and its third a copy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SectorAccess(pub Access, pub Sector);

impl Take for SectorAccess {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let (access, sector) =
            Access::take(data, |data| Sector::new(data.u8()?).map_err(|_| OUT_OF_RANGE))?;
        Ok(Self(access, sector))
    }

    fn show(&self) -> String {
        format!("{}, {}", self.1.number(), self.0.show())
    }
}

impl Put for SectorAccess {
    fn put(&self, data: &mut Vec<u8>) {
        self.0.put(&[self.1.number()], data);
    }
}
