//! What the bits of a setting may be, and how they are written as text.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::ProtectedPages;
use crate::hex;

/// PER-RESET-TIME's value for "never".
pub(super) const NEVER: u128 = 0xFFFF;

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Flag,
    Number(Range),
    /// So many steps of this length.
    Time(Duration, Range),
    /// Likewise, or [`NEVER`].
    TimeOrNever(Duration, Range),
    Choice(&'static [(u8, &'static str)]),
    Ip(IpRole),
    Bytes,
    Password,
    Pages,
}

#[derive(Clone, Copy)]
pub(super) enum IpRole {
    /// The reader's own address.
    Own,
    Mask,
    /// Somebody else's, or zero for nobody's.
    Peer,
}

#[derive(Clone, Copy)]
pub(super) struct Range {
    min: u16,
    max: u16,
    /// What readers leave the factory with, where that is outside the manual's own range.
    factory: Option<u16>,
}

pub(super) const fn range(min: u16, max: u16) -> Range {
    Range { min, max, factory: None }
}

impl Range {
    pub(super) const fn or(self, factory: u16) -> Self {
        Self { factory: Some(factory), ..self }
    }

    fn check(self, raw: u128) -> Option<u16> {
        let allowed = |&it: &u16| (self.min..=self.max).contains(&it) || Some(it) == self.factory;
        u16::try_from(raw).ok().filter(allowed)
    }

    fn words(self, show: impl Fn(u16) -> String) -> String {
        let factory = self.factory.map(|it| format!(" (or the factory's {})", show(it)));
        format!("{} to {}{}", show(self.min), show(self.max), factory.unwrap_or_default())
    }
}

/// Up to 16 bytes as one big-endian number.
pub(super) fn number_of(bytes: &[u8]) -> u128 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u128::from(byte))
}

/// The number of steps in `time`, if that is whole.
pub(super) fn steps(time: Duration, step: Duration) -> Option<u128> {
    time.as_nanos().is_multiple_of(step.as_nanos()).then(|| time.as_nanos() / step.as_nanos())
}

/// Without spaces, so that a shell takes it for one word.
fn time(step: Duration, steps: u16) -> String {
    match (step * steps.into()).as_millis() {
        millis if millis % 1000 == 0 => format!("{}s", millis / 1000),
        millis => format!("{millis}ms"),
    }
}

impl IpRole {
    fn allows(self, ip: Ipv4Addr) -> bool {
        let bits = ip.to_bits();
        match self {
            Self::Own => !(ip.is_unspecified() || ip.is_multicast() || ip.is_broadcast()),
            Self::Mask => bits.leading_ones() + bits.trailing_zeros() == 32,
            Self::Peer => true,
        }
    }
}

impl Kind {
    /// The text of a value of `len` bytes, unless the manual does not allow it.
    pub(super) fn show(self, raw: u128, len: usize) -> Option<String> {
        Some(match self {
            Self::Flag => (raw != 0).to_string(),
            Self::Number(range) => range.check(raw)?.to_string(),
            Self::TimeOrNever(..) if raw == NEVER => "never".to_owned(),
            Self::Time(step, range) | Self::TimeOrNever(step, range) => {
                time(step, range.check(raw)?)
            }
            Self::Choice(choices) => {
                choices.iter().find(|(bits, _)| raw == (*bits).into())?.1.to_owned()
            }
            Self::Ip(role) => {
                let ip = Ipv4Addr::from_bits(raw.try_into().ok()?);
                role.allows(ip).then(|| ip.to_string())?
            }
            Self::Bytes => format!("{raw:0digits$X}", digits = len * 2),
            Self::Password => "(secret)".to_owned(),
            Self::Pages => ProtectedPages::from_bits(raw.try_into().ok()?)?.text(),
        })
    }

    /// The bits that `text` stands for, which may yet be out of range.
    pub(super) fn parse(self, text: &str, len: usize) -> Option<u128> {
        let text = text.to_ascii_lowercase();
        match (self, text.as_str()) {
            (Self::Flag, "true" | "on" | "yes" | "1") => Some(1),
            (Self::Flag, "false" | "off" | "no" | "0") => Some(0),
            (Self::Flag, _) => None,
            (Self::Number(_), text) => match text.strip_prefix("0x") {
                Some(digits) => u128::from_str_radix(digits, 16).ok(),
                None => text.parse().ok(),
            },
            (Self::TimeOrNever(..), "never") => Some(NEVER),
            (Self::Time(step, range) | Self::TimeOrNever(step, range), text) => {
                range.check(steps(humantime::parse_duration(text).ok()?, step)?).map(Into::into)
            }
            (Self::Choice(choices), text) => {
                choices.iter().find(|(_, name)| *name == text).map(|&(bits, _)| bits.into())
            }
            (Self::Ip(_), text) => text.parse().ok().map(|ip: Ipv4Addr| ip.to_bits().into()),
            (Self::Bytes | Self::Password, text) => {
                hex::parse(text).ok().filter(|it| it.len() == len).map(|it| number_of(&it))
            }
            (Self::Pages, text) => ProtectedPages::from_text(text).map(|it| it.bits().into()),
        }
    }

    pub(super) fn accepts(self, len: usize) -> String {
        match self {
            Self::Flag => "true or false".to_owned(),
            Self::Number(range) => range.words(|it| it.to_string()),
            Self::Time(step, range) => {
                format!("{} in steps of {}", range.words(|it| time(step, it)), time(step, 1))
            }
            Self::TimeOrNever(step, range) => {
                format!("{}, or never", Self::Time(step, range).accepts(len))
            }
            Self::Choice(choices) => {
                let names: Vec<_> = choices.iter().map(|&(_, name)| name).collect();
                match names.split_last() {
                    Some((last, rest @ [_, ..])) => format!("{} or {last}", rest.join(", ")),
                    _ => format!("only {}", names.concat()),
                }
            }
            Self::Ip(IpRole::Own) => "the IPv4 address of one host".to_owned(),
            Self::Ip(IpRole::Mask) => "a mask such as 255.255.255.0".to_owned(),
            Self::Ip(IpRole::Peer) => "an IPv4 address".to_owned(),
            Self::Bytes | Self::Password => format!("{} hex digits", len * 2),
            Self::Pages => "all, none, or pages such as 1,12,40-49".to_owned(),
        }
    }
}
