//! One element of ISO 28560-2.

use std::fmt;

use tagwire_proto::hex::Hex;

use super::compaction::Compaction;
use super::isil;
use crate::Problem;

/// Object identifiers.
pub(super) mod oid {
    pub(in crate::library) const ID: u8 = 1;
    pub(in crate::library) const INDEX: u8 = 2;
    pub(in crate::library) const OWNER: u8 = 3;
    pub(in crate::library) const SET: u8 = 4;
    pub(in crate::library) const USAGE: u8 = 5;
    pub(in crate::library) const LAST: u8 = 127;
}

const ISILS: [u8; 2] = [oid::OWNER, 11];
/// These are one byte, whichever compaction their precursor names.
const CODES: [u8; 3] = [oid::USAGE, 19, 20];

const HAS_PADDING: u8 = 0x80;
/// In a precursor: the identifier is this much more than the next byte.
const EXTENDED: u8 = 15;
pub(super) const FILLER: u8 = 0x80;

/// One element of an ISO 28560-2 tag. Displays as its text with control characters escaped, or else as hex.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Element {
    oid: u8,
    compaction: Compaction,
    data: Vec<u8>,
    /// As on the tag, with header and padding.
    pub(super) stored: Vec<u8>,
}

/// Why bytes are no element.
pub(super) enum Fault {
    /// It takes at least so many.
    Short(usize),
    Broken(&'static str),
}

impl Element {
    /// What it holds, such as 1 for the item's identifier, 6 for the shelf and 17 for the title.
    pub fn oid(&self) -> u8 {
        self.oid
    }

    /// Its data, still compacted.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// Its text. `None` for the content index (2), the codes of one byte (5, 19, 20), and other bare data.
    pub fn text(&self) -> Option<String> {
        match self.compaction {
            _ if self.oid == oid::INDEX || CODES.contains(&self.oid) => None,
            Compaction::Application if ISILS.contains(&self.oid) => isil::unpack(&self.data),
            scheme => scheme.unpack(&self.data),
        }
    }

    /// Whether it is text, packed and padded just as the rules say.
    pub(super) fn is_exact(&self) -> bool {
        self.text().and_then(|text| self.compaction.pack(&text)).is_some_and(|it| it == self.data)
    }

    pub(super) fn from_data(oid: u8, data: Vec<u8>) -> Self {
        Self { oid, compaction: Compaction::Application, data, stored: Vec::new() }.padded_to(0)
    }

    /// A code of one byte is given as two hex digits.
    pub(super) fn from_text(oid: u8, text: &str) -> Result<Self, Problem> {
        if ISILS.contains(&oid) {
            return Ok(Self::from_data(oid, isil::pack(text)?));
        }
        if CODES.contains(&oid) {
            let code = tagwire_proto::hex::parse(text).ok().filter(|code| code.len() == 1);
            let wrong =
                || Problem::invalid(format!("element {oid} is one byte, as two hex digits"));
            return Ok(Self::from_data(oid, code.ok_or_else(wrong)?));
        }
        let (compaction, data) = Compaction::best(text);
        Ok(Self { oid, compaction, data, stored: Vec::new() }.padded_to(0))
    }

    /// Lays it out in `len` bytes, or in as few more as it takes.
    pub(super) fn padded_to(self, len: usize) -> Self {
        let mut stored = vec![(self.compaction as u8) << 4 | self.oid.min(EXTENDED)];
        stored.extend(self.oid.checked_sub(EXTENDED));
        let length = length_bytes(self.data.len());
        let spare = len.saturating_sub(stored.len() + length.len() + self.data.len());
        if let (Some(count), Some(precursor)) = (spare.checked_sub(1), stored.first_mut()) {
            *precursor |= HAS_PADDING;
            stored.push(u8::try_from(count).unwrap_or(u8::MAX));
        }
        stored.extend(length.iter().chain(&self.data));
        stored.resize(stored.len().max(len), FILLER);
        Self { stored, ..self }
    }

    /// Reads the element that `bytes` start with. Its padding may be cut off.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let mut rest = bytes;
        let mut next = || rest.split_off_first().copied().ok_or(Fault::Short(bytes.len() + 1));
        let precursor = next()?;
        let oid = match precursor & 0x0F {
            EXTENDED => next()?.saturating_add(EXTENDED),
            oid => oid,
        };
        if !(oid::ID..=oid::LAST).contains(&oid) {
            return Err(Fault::Broken("there is no such element"));
        }
        let padding = if precursor & HAS_PADDING == 0 { 0 } else { usize::from(next()?) };
        let len = match next()? {
            len @ ..0x80 => usize::from(len),
            high => match next()? {
                low @ ..0x80 => usize::from(high & 0x7F) << 7 | usize::from(low),
                _ => return Err(Fault::Broken("an element is longer than any tag")),
            },
        };
        let header = bytes.len() - rest.len();
        let data = rest.split_off(..len).ok_or(Fault::Short(header + len))?.to_vec();
        if rest.iter().take(padding).any(|byte| ![0, FILLER].contains(byte)) {
            return Err(Fault::Broken("an element's padding holds data"));
        }
        let stored = bytes.iter().copied().chain(std::iter::repeat(0));
        let stored = stored.take(header + len + padding).collect();
        let element = Self { oid, compaction: Compaction::of_precursor(precursor), data, stored };
        let is_bare = element.compaction == Compaction::Application || CODES.contains(&oid);
        if !is_bare && oid != oid::INDEX && element.text().is_none() {
            return Err(Fault::Broken("an element's text cannot be unpacked"));
        }
        Ok(element)
    }
}

/// Seven bits a byte, most significant first, with the top bit set in all but the last.
fn length_bytes(len: usize) -> Vec<u8> {
    let groups = std::iter::successors(Some(len), |rest| Some(rest >> 7).filter(|&it| it != 0));
    let more = std::iter::once(0).chain(std::iter::repeat(0x80));
    let mut bytes: Vec<_> =
        groups.zip(more).map(|(it, more)| it.to_le_bytes()[0] & 0x7F | more).collect();
    bytes.reverse();
    bytes
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.text() {
            Some(text) => text.escape_debug().fmt(f),
            None => Hex(&self.data).fmt(f),
        }
    }
}
