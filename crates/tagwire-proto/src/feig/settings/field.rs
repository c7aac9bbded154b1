//! One setting: where its bits are, and what a change to it involves.

use std::fmt;
use std::str::FromStr;

use super::ALL;
use super::kind::Kind;
use super::values::Value;
use crate::InvalidInput;
use crate::feig::Page;

/// Marks a value that is given as its bits, and not checked against the manual.
const RAW: &str = "raw:";

/// Consecutive bits of a page, which is taken as one big-endian number.
#[derive(Clone, Copy)]
pub(super) struct Place {
    shift: u32,
    width: u32,
}

pub(super) const fn bytes(first: u32, len: u32) -> Place {
    Place { shift: (14 - first - len) * 8, width: len * 8 }
}

pub(super) const fn byte(number: u32) -> Place {
    bytes(number, 1)
}

pub(super) const fn bits(byte: u32, lowest: u32, width: u32) -> Place {
    Place { shift: (13 - byte) * 8 + lowest, width }
}

pub(super) const fn bit(byte: u32, number: u32) -> Place {
    bits(byte, number, 1)
}

/// A setting of any type, for code that goes by names. It displays as its name, and parses from that.
#[derive(Clone, Copy)]
pub struct Field {
    name: &'static str,
    about: &'static str,
    page: u8,
    place: Place,
    kind: Kind,
    needs_reset: bool,
    can_cut_off: bool,
}

impl Field {
    pub(super) const fn new(
        name: &'static str,
        about: &'static str,
        page: u8,
        place: Place,
        kind: Kind,
    ) -> Self {
        Self { name, about, page, place, kind, needs_reset: false, can_cut_off: false }
    }

    pub(super) const fn reset(self) -> Self {
        Self { needs_reset: true, ..self }
    }

    pub(super) const fn risky(self) -> Self {
        Self { can_cut_off: true, ..self }
    }

    /// Its name: the manual's, in lower case with dashes.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// What it does, in a sentence.
    pub fn about(self) -> &'static str {
        self.about.trim()
    }

    /// The values that it takes, in words.
    pub fn accepts(self) -> String {
        self.kind.accepts(self.len())
    }

    /// The number of its page.
    pub fn page(self) -> u8 {
        self.page
    }

    /// Whether a change takes effect only from the EEPROM, after a system reset.
    pub fn needs_reset(self) -> bool {
        self.needs_reset
    }

    /// Whether a change can leave a host unable to reach the reader or its settings.
    pub fn can_cut_off(self) -> bool {
        self.can_cut_off
    }

    /// Whether its value is a plain number or `true` or `false`, which a file need not quote.
    #[doc(hidden)]
    pub fn is_plain(self) -> bool {
        !matches!(self.kind, Kind::Bytes | Kind::Password | Kind::Pages)
    }

    fn len(self) -> usize {
        self.place.width.div_ceil(8) as usize
    }

    pub(super) fn max(self) -> u128 {
        (1 << self.place.width) - 1
    }

    pub(super) fn read(self, page: Page) -> u128 {
        super::kind::number_of(&page) >> self.place.shift & self.max()
    }

    pub(super) fn write(self, page: Page, raw: u128) -> Page {
        let others = super::kind::number_of(&page) & !(self.max() << self.place.shift);
        let [_, _, page @ ..] = (others | (raw & self.max()) << self.place.shift).to_be_bytes();
        page
    }

    pub(super) fn show(self, raw: u128) -> String {
        self.kind.show(raw, self.len()).unwrap_or_else(|| format!("{RAW}{raw:02X}"))
    }

    pub(super) fn parse(self, text: &str) -> Result<u128, InvalidInput> {
        let text = text.trim();
        let raw = match text.strip_prefix(RAW) {
            Some(digits) => u128::from_str_radix(digits, 16).ok().filter(|&raw| raw <= self.max()),
            None => self.kind.parse(text, self.len()).filter(|&raw| self.allows(raw)),
        };
        raw.ok_or_else(|| self.refuse(&text))
    }

    fn allows(self, raw: u128) -> bool {
        raw <= self.max() && self.kind.show(raw, self.len()).is_some()
    }

    fn refuse(self, value: &impl fmt::Debug) -> InvalidInput {
        InvalidInput::new(match self.kind {
            // A mistyped password is nearly the password.
            Kind::Password => format!("{self} takes {}", self.accepts()),
            _ => format!("{self} takes {}, not {value:?}", self.accepts()),
        })
    }
}

impl PartialEq for Field {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Field {}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// Takes either case, and underscores for dashes.
impl FromStr for Field {
    type Err = InvalidInput;

    fn from_str(text: &str) -> Result<Self, InvalidInput> {
        let name = text.trim().to_ascii_lowercase().replace('_', "-");
        if let Some(&field) = ALL.iter().find(|field| field.name == name) {
            return Ok(field);
        }
        let shared = |field: &Field| {
            let is_shared = |word: &&str| field.name.split('-').any(|it| it == *word);
            name.split('-').filter(is_shared).map(str::len).sum::<usize>()
        };
        let best = ALL.iter().map(shared).max().filter(|&letters| letters > 0);
        let alike: Vec<_> =
            ALL.iter().filter(|it| Some(shared(it)) == best).map(|it| it.name).collect();
        Err(InvalidInput::new(match alike.as_slice() {
            [] => format!("there is no setting {text:?}"),
            _ => format!("there is no setting {text:?}; similar names: {}", alike.join(", ")),
        }))
    }
}

/// A setting whose values are of the type `T`.
pub struct Setting<T> {
    field: Field,
    from_raw: fn(Kind, u128) -> Option<T>,
    to_raw: fn(&T, Kind) -> Option<u128>,
}

pub(super) const fn typed<T: Value>(field: Field) -> Setting<T> {
    Setting { field, from_raw: T::from_raw, to_raw: T::to_raw }
}

impl<T> Setting<T> {
    /// The same setting, without its type.
    pub const fn field(self) -> Field {
        self.field
    }

    pub(super) fn decode(self, raw: u128) -> Option<T> {
        (self.from_raw)(self.field.kind, raw)
    }

    pub(super) fn encode(self, value: &T) -> Result<u128, InvalidInput>
    where
        T: fmt::Debug,
    {
        let raw = (self.to_raw)(value, self.field.kind).filter(|&raw| self.field.allows(raw));
        raw.ok_or_else(|| self.field.refuse(value))
    }
}

impl<T> Clone for Setting<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Setting<T> {}

impl<T> fmt::Debug for Setting<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.field.fmt(f)
    }
}
