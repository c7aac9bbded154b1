//! The types of the settings' values.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::kind::{Kind, NEVER, number_of, steps};
use crate::feig::Password;
use crate::tag::Afi;

/// Converts between a value and its bits. The setting checks the range.
pub(super) trait Value: Sized {
    fn from_raw(kind: Kind, raw: u128) -> Option<Self>;
    fn to_raw(&self, kind: Kind) -> Option<u128>;
}

/// Types whose own text is the setting's. That makes 38400 a number, although it is stored as 8.
macro_rules! by_text {
    ($($type:ty),*) => {$(
        impl Value for $type {
            fn from_raw(kind: Kind, raw: u128) -> Option<Self> {
                match kind {
                    // A number out of the manual's range still means that number.
                    Kind::Number(_) => raw.to_string().parse().ok(),
                    _ => kind.show(raw, 0)?.parse().ok(),
                }
            }

            fn to_raw(&self, kind: Kind) -> Option<u128> {
                kind.parse(&self.to_string(), 0)
            }
        }
    )*};
}

by_text!(bool, u8, u16, u32);

impl Value for Ipv4Addr {
    fn from_raw(_: Kind, raw: u128) -> Option<Self> {
        raw.try_into().ok().map(Self::from_bits)
    }

    fn to_raw(&self, _: Kind) -> Option<u128> {
        Some(self.to_bits().into())
    }
}

impl Value for Duration {
    fn from_raw(kind: Kind, raw: u128) -> Option<Self> {
        let (Kind::Time(step, _) | Kind::TimeOrNever(step, _)) = kind else { return None };
        step.checked_mul(raw.try_into().ok()?)
    }

    fn to_raw(&self, kind: Kind) -> Option<u128> {
        let (Kind::Time(step, _) | Kind::TimeOrNever(step, _)) = kind else { return None };
        steps(*self, step)
    }
}

impl Value for Option<Duration> {
    fn from_raw(kind: Kind, raw: u128) -> Option<Self> {
        if raw == NEVER { Some(None) } else { Duration::from_raw(kind, raw).map(Some) }
    }

    fn to_raw(&self, kind: Kind) -> Option<u128> {
        self.map_or(Some(NEVER), |time| time.to_raw(kind).filter(|&raw| raw != NEVER))
    }
}

impl<const N: usize> Value for [u8; N] {
    fn from_raw(_: Kind, raw: u128) -> Option<Self> {
        raw.to_be_bytes().last_chunk().copied()
    }

    fn to_raw(&self, _: Kind) -> Option<u128> {
        Some(number_of(self))
    }
}

impl Value for Afi {
    fn from_raw(_: Kind, raw: u128) -> Option<Self> {
        raw.try_into().ok().map(Self)
    }

    fn to_raw(&self, _: Kind) -> Option<u128> {
        Some(self.0.into())
    }
}

impl Value for Password {
    fn from_raw(kind: Kind, raw: u128) -> Option<Self> {
        <[u8; 4]>::from_raw(kind, raw).map(Self::from)
    }

    fn to_raw(&self, _: Kind) -> Option<u128> {
        Some(number_of(self.as_bytes()))
    }
}

macro_rules! choices {
    ($($(#[$meta:meta])* $name:ident { $($bits:literal $case:ident $text:literal $about:literal,)* })*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!("`", $text, "`: ", $about, ".")] $case,)*
        }

        impl $name {
            pub(super) const KIND: Kind = Kind::Choice(&[$(($bits, $text)),*]);
        }

        impl Value for $name {
            fn from_raw(_: Kind, raw: u128) -> Option<Self> {
                match raw {
                    $($bits => Some(Self::$case),)*
                    _ => None,
                }
            }

            fn to_raw(&self, _: Kind) -> Option<u128> {
                Some(match self { $(Self::$case => $bits,)* })
            }
        }
    )*};
}

choices! {
    /// The parity of the reader's serial interface.
    Parity {
        0 None "none" "no parity bit",
        1 Even "even" "even parity",
        2 Odd "odd" "odd parity",
    }

    /// The framings that the reader answers.
    ProtocolMode {
        0 Advanced "advanced" "advanced frames only",
        1 Both "both" "standard frames too",
    }

    /// Where scan mode's records go.
    ScanInterface {
        0 Rs232 "rs232" "the RS232 port",
        1 Rs485 "rs485" "the RS485 port",
        2 Usb "usb" "USB, as a keyboard",
    }

    /// Who starts the reading of tags.
    ReaderMode {
        0x00 Host "host" "the host, with commands",
        0x01 Scan "scan" "the reader, which writes what it reads to its serial line",
        0xC0 Notification "notification" "the reader, which notifies a host on the network",
    }

    /// What one colour of the LED does.
    LedState {
        0 Unchanged "unchanged" "what it did before",
        1 On "on" "it is lit",
        2 Off "off" "it is dark",
        3 Flashing "flashing" "it flashes",
    }

    /// ISO 15693's option flag in writes and locks.
    WriteOption {
        0 Automatic "automatic" "chosen by the UID, and clear without one",
        2 Clear "clear" "always clear",
        3 Set "set" "always set",
    }

    /// The command by which the reader reads several blocks.
    ReadMode {
        0 Automatic "automatic" "chosen by the chip",
        1 Single "single" "one block at a time",
        2 Multiple "multiple" "all at once",
    }

    /// The order of each block's bytes in what the reader sends unasked.
    ByteOrder {
        0 MsbFirst "msb-first" "reversed, as in host commands",
        1 LsbFirst "lsb-first" "the tag's own",
    }

    /// What makes two readings count as the same tag.
    IdSource {
        0 Blocks "blocks" "the content of some blocks",
        1 Uid "uid" "the UID",
    }

    /// How scan mode writes bytes.
    ScanFormat {
        0 Binary "binary" "as they are",
        2 Ascii "ascii" "as two hex digits each",
    }

    /// What scan mode puts between fields, or after a record.
    Delimiter {
        0x00 None "none" "nothing",
        0x01 CrLf "crlf" "a carriage return and a line feed",
        0x02 Lf "lf" "a line feed",
        0x04 Cr "cr" "a carriage return",
        0x08 Tab "tab" "a tab",
        0x10 Semicolon "semicolon" "a semicolon",
        0x20 Comma "comma" "a comma",
        0x40 Space "space" "a space",
        0x80 User "user" "the bytes of `sep-user` or `end-usr`",
    }

    /// When notifications are sent. The manual speaks of other triggers, but gives no value for them.
    Trigger {
        0 Continuously "continuously" "as soon as there is a record",
    }
}

bitflags::bitflags! {
    /// The pages that need a login.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    pub struct ProtectedPages: u32 {
        /// The password.
        const CFG0 = 0x0100_0000;
        /// The interface.
        const CFG1 = 0x0200_0000;
        /// The LED.
        const CFG2 = 0x0400_0000;
        /// The RF interface.
        const CFG3 = 0x0800_0000;
        /// The tags' parameters.
        const CFG4 = 0x1000_0000;
        /// Anticollision.
        const CFG5 = 0x2000_0000;
        /// Options of custom commands.
        const CFG6 = 0x4000_0000;
        /// What a record holds.
        const CFG11 = 0x0008_0000;
        /// The filter for repeated readings.
        const CFG12 = 0x0010_0000;
        /// Scan mode's format.
        const CFG13 = 0x0020_0000;
        /// The persistence reset.
        const CFG16 = 0x0000_0100;
        /// The network and notifications, which share one bit.
        const CFG40_49 = 0x0000_0001;
        /// The customer's own bytes.
        const CFG63 = 0x0000_0008;
    }
}

impl ProtectedPages {
    pub(super) fn text(self) -> String {
        let numbers = |(name, _): (&str, _)| name.trim_start_matches("CFG").replace('_', "-");
        match self {
            _ if self.is_empty() => "none".to_owned(),
            _ if self.is_all() => "all".to_owned(),
            _ => self.iter_names().map(numbers).collect::<Vec<_>>().join(","),
        }
    }

    pub(super) fn from_text(text: &str) -> Option<Self> {
        let page = |it: &str| Self::from_name(&format!("CFG{}", it.trim().replace('-', "_")));
        match text {
            "none" => Some(Self::empty()),
            "all" => Some(Self::all()),
            _ => text.split(',').map(page).collect(),
        }
    }
}

impl Value for ProtectedPages {
    fn from_raw(_: Kind, raw: u128) -> Option<Self> {
        raw.try_into().ok().map(Self::from_bits_retain)
    }

    fn to_raw(&self, _: Kind) -> Option<u128> {
        Some(self.bits().into())
    }
}
