//! Values as the serial protocols put them on the wire: numbers low byte first.

use std::time::Duration;

use bytes::Bytes;

use crate::cursor::Cursor;
use crate::hex::{self, Hex};
use crate::tag::{Activated, Afi, Atqa, Atqb, Pupi, Rf, Sak, Secret, Uid, Wake};
use crate::{InvalidInput, Malformed};

pub(crate) const OUT_OF_RANGE: Malformed = Malformed("a value is out of range");

/// A value that can be read from a frame, and shown.
pub(crate) trait Take: Sized {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed>;
    fn show(&self) -> String;
}

/// A value that can also be written to one.
pub(crate) trait Put: Take {
    fn put(&self, data: &mut Vec<u8>);
}

macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl Take for $number {
            fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
                data.array().map(Self::from_le_bytes)
            }

            fn show(&self) -> String {
                self.to_string()
            }
        }

        impl Put for $number {
            fn put(&self, data: &mut Vec<u8>) {
                data.extend(self.to_le_bytes());
            }
        }
    )*};
}

numbers!(u8, u16, u32, i32);

/// For types that wrap one value and have a `Display`.
macro_rules! wrappers {
    ($($wrapper:ident),*) => {$(
        impl Take for $wrapper {
            fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
                Take::take(data).map(Self)
            }

            fn show(&self) -> String {
                self.to_string()
            }
        }

        impl Put for $wrapper {
            fn put(&self, data: &mut Vec<u8>) {
                self.0.put(data);
            }
        }
    )*};
}

wrappers!(Afi, Atqa, Pupi, Sak);

/// Puts an enum on the wire as one byte.
macro_rules! choice {
    ($choice:ty { $($case:ident = $byte:literal),* $(,)? }) => {
        impl $crate::wire::Take for $choice {
            fn take(data: &mut $crate::cursor::Cursor<'_>) -> Result<Self, $crate::Malformed> {
                match data.u8()? {
                    $($byte => Ok(Self::$case),)*
                    _ => Err($crate::wire::OUT_OF_RANGE),
                }
            }

            fn show(&self) -> String {
                format!("{self:?}").to_lowercase()
            }
        }

        impl $crate::wire::Put for $choice {
            fn put(&self, data: &mut Vec<u8>) {
                data.push(match self { $(Self::$case => $byte,)* });
            }
        }
    };
}

pub(crate) use choice;

choice!(Wake { Idle = 0x26, All = 0x52 });

impl Take for Rf {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(if data.u8()? == 0 { Self::Off } else { Self::On })
    }

    fn show(&self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl Put for Rf {
    fn put(&self, data: &mut Vec<u8>) {
        data.push((*self == Self::On).into());
    }
}

impl Take for () {
    fn take(_: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(())
    }

    fn show(&self) -> String {
        String::new()
    }
}

impl<const N: usize> Take for [u8; N] {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        data.array()
    }

    fn show(&self) -> String {
        hex::encode(self)
    }
}

impl<const N: usize> Put for [u8; N] {
    fn put(&self, data: &mut Vec<u8>) {
        data.extend(self);
    }
}

impl<const N: usize> Take for Secret<N> {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        data.array().map(Self::new)
    }

    fn show(&self) -> String {
        "(secret)".to_owned()
    }
}

impl<const N: usize> Put for Secret<N> {
    fn put(&self, data: &mut Vec<u8>) {
        data.extend(self.expose());
    }
}

/// The rest of the frame.
impl Take for Bytes {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(data.rest())
    }

    fn show(&self) -> String {
        hex::encode(self)
    }
}

impl Put for Bytes {
    fn put(&self, data: &mut Vec<u8>) {
        data.extend_from_slice(self);
    }
}

/// Reads a value, unless the frame has ended.
pub(crate) fn optional<T: Take>(data: &mut Cursor<'_>) -> Result<Option<T>, Malformed> {
    (!data.is_empty()).then(|| T::take(data)).transpose()
}

/// A last field that may be left out.
impl<T: Take> Take for Option<T> {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        optional(data)
    }

    fn show(&self) -> String {
        self.as_ref().map(T::show).unwrap_or_default()
    }
}

impl<T: Put> Put for Option<T> {
    fn put(&self, data: &mut Vec<u8>) {
        if let Some(value) = self {
            value.put(data);
        }
    }
}

/// As many as the rest of the frame holds.
impl<T: Take> Take for Vec<T> {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        std::iter::from_fn(|| optional(data).transpose()).collect()
    }

    fn show(&self) -> String {
        self.iter().map(T::show).collect::<Vec<_>>().join(", ")
    }
}

/// The UID of a type A card, `len` bytes long.
pub(crate) fn card_uid(data: &mut Cursor<'_>, len: usize) -> Result<Uid, Malformed> {
    const NO_UID: Malformed = Malformed("a card's UID has 4, 7 or 10 bytes");
    if is_card_uid_len(len) { data.slice(len)?.try_into().map_err(|_| NO_UID) } else { Err(NO_UID) }
}

pub(crate) fn is_card_uid_len(len: usize) -> bool {
    matches!(len, 4 | 7 | 10)
}

/// The UID of a type A card, as the rest of the frame.
impl Take for Uid {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        card_uid(data, data.peek().len())
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Put for Uid {
    fn put(&self, data: &mut Vec<u8>) {
        data.extend(self.as_bytes());
    }
}

/// The rest of the frame. Readers differ in whether they keep its first byte, `50`, and its CRC.
impl Take for Atqb {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        if data.peek().len() != 11 && data.u8()? != 0x50 {
            return Err(Malformed("an ATQB starts with 50"));
        }
        let atqb = Self {
            pupi: Pupi::take(data)?,
            application_data: data.array()?,
            protocol_info: data.array()?,
        };
        data.rest();
        Ok(atqb)
    }

    fn show(&self) -> String {
        let (application, protocol) = (Hex(&self.application_data), Hex(&self.protocol_info));
        format!("PUPI {}, application data {application}, protocol info {protocol}", self.pupi)
    }
}

/// A processor card's UID of `N` bytes, and its ATS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UidAndAts<const N: usize>(pub Activated);

impl<const N: usize> Take for UidAndAts<N> {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(Self(Activated { uid: card_uid(data, N)?, ats: data.rest() }))
    }

    fn show(&self) -> String {
        format!("UID {}, ATS {}", self.0.uid, Hex(&self.0.ats))
    }
}

/// Text from a reader, as the rest of the frame. Anything but printable ASCII is escaped.
impl Take for String {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let text = data.rest();
        let end = text.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        Ok(text.get(..end).unwrap_or_default().escape_ascii().to_string())
    }

    fn show(&self) -> String {
        self.clone()
    }
}

/// A time that travels as one byte, in steps of `MILLIS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticks<const MILLIS: u32>(pub u8);

/// Rounds up to a whole step.
impl<const MILLIS: u32> TryFrom<Duration> for Ticks<MILLIS> {
    type Error = InvalidInput;

    fn try_from(time: Duration) -> Result<Self, InvalidInput> {
        let ticks = time.as_nanos().div_ceil(u128::from(MILLIS) * 1_000_000);
        u8::try_from(ticks).map(Self).map_err(|_| {
            InvalidInput::new(format!(
                "the longest time is {:?}, not {time:?}",
                Duration::from(Self(u8::MAX))
            ))
        })
    }
}

impl<const MILLIS: u32> From<Ticks<MILLIS>> for Duration {
    fn from(ticks: Ticks<MILLIS>) -> Self {
        Self::from_millis(MILLIS.into()) * ticks.0.into()
    }
}

impl<const MILLIS: u32> Take for Ticks<MILLIS> {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        data.u8().map(Self)
    }

    fn show(&self) -> String {
        format!("{:?}", Duration::from(*self))
    }
}

impl<const MILLIS: u32> Put for Ticks<MILLIS> {
    fn put(&self, data: &mut Vec<u8>) {
        data.push(self.0);
    }
}

/// Defines the rates that a reader has. Each travels as its place in the list.
macro_rules! baud_rate {
    ($rates:expr) => {
        /// One of the reader's baud rates.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct BaudRate {
            code: u8,
            rate: u32,
        }

        impl BaudRate {
            /// So many bits a second.
            ///
            /// # Errors
            /// If the reader does not have that rate.
            pub fn new(rate: u32) -> Result<Self, $crate::InvalidInput> {
                Self::all().find(|it| it.rate == rate).ok_or_else(|| {
                    $crate::InvalidInput::new(format!(
                        "the reader's rates are {:?}, not {rate}",
                        $rates
                    ))
                })
            }

            /// The bits a second.
            pub fn get(self) -> u32 {
                self.rate
            }

            fn all() -> impl Iterator<Item = Self> {
                (0..).zip($rates).map(|(code, rate)| Self { code, rate })
            }
        }

        impl $crate::wire::Take for BaudRate {
            fn take(data: &mut $crate::cursor::Cursor<'_>) -> Result<Self, $crate::Malformed> {
                Self::all().nth(data.u8()?.into()).ok_or($crate::wire::OUT_OF_RANGE)
            }

            fn show(&self) -> String {
                self.rate.to_string()
            }
        }

        impl $crate::wire::Put for BaudRate {
            fn put(&self, data: &mut Vec<u8>) {
                data.push(self.code);
            }
        }
    };
}

pub(crate) use baud_rate;
