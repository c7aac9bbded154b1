//! ISO 28560-2's packing of an ISIL, the identifier of a library.

use super::bits;
use crate::Problem;

/// ISO 15511's limit.
const LONGEST: usize = 16;

/// A character set. The four codes after its characters latch and shift to each of the other two.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Set {
    Upper,
    Lower,
    Digits,
}

impl Set {
    fn characters(self) -> &'static [u8] {
        match self {
            Self::Upper => b"-ABCDEFGHIJKLMNOPQRSTUVWXYZ:",
            Self::Lower => b"-abcdefghijklmnopqrstuvwxyz/",
            Self::Digits => b"0123456789-:",
        }
    }

    fn width(self) -> u8 {
        if self == Self::Digits { 4 } else { 5 }
    }

    /// The other sets, each with the code that latches to it. The next code shifts to it.
    fn latches(self) -> [(Self, u8); 2] {
        match self {
            Self::Upper => [(Self::Lower, 28), (Self::Digits, 30)],
            Self::Lower => [(Self::Upper, 28), (Self::Digits, 30)],
            Self::Digits => [(Self::Upper, 12), (Self::Lower, 14)],
        }
    }

    fn code(self, character: u8) -> Option<u8> {
        (0..).zip(self.characters()).find(|(_, it)| **it == character).map(|(code, _)| code)
    }
}

pub(super) fn check(isil: &str) -> Result<(), Problem> {
    pack(isil).map(drop)
}

pub(super) fn pack(isil: &str) -> Result<Vec<u8>, Problem> {
    let groups = groups(isil.as_bytes()).filter(|_| (1..=LONGEST).contains(&isil.len()));
    groups.map(|groups| bits::pack(groups, 0xFF)).ok_or_else(|| {
        Problem::invalid(format!(
            "{isil:?} is no ISIL: that has 1 to 16 of A-Z, a-z, 0-9, -, / and :"
        ))
    })
}

fn groups(mut text: &[u8]) -> Option<Vec<(u8, u8)>> {
    let (mut set, mut groups) = (Set::Upper, Vec::new());
    while let Some(&character) = text.split_off_first() {
        let mut from = set;
        if set.code(character).is_none() {
            let (other, latch) =
                set.latches().into_iter().find(|it| it.0.code(character).is_some())?;
            let stays = text.first().is_some_and(|&next| other.code(next).is_some());
            groups.push((latch + u8::from(!stays), set.width()));
            from = other;
            set = if stays { other } else { set };
        }
        groups.push((from.code(character)?, from.width()));
    }
    Some(groups)
}

/// The padding reads as a shift with nothing after it.
pub(super) fn unpack(data: &[u8]) -> Option<String> {
    let (mut bits, mut text) = (bits::of(data), String::new());
    let (mut latched, mut set) = (Set::Upper, Set::Upper);
    while let Some(code) = bits::take(&mut bits, set.width()) {
        if let Some(&character) = set.characters().get(usize::from(code)) {
            text.push(character.into());
            set = latched;
        } else {
            let (other, latch) =
                set.latches().into_iter().find(|(_, latch)| *latch == code & !1)?;
            set = other;
            latched = if code == latch { other } else { latched };
        }
    }
    Some(text)
}
