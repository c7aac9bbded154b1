//! The memory of Mifare Ultralight and NTAG chips. `docs/reference/cards.md` says what is unconfirmed.

use std::ops::Range;

/// What the pages of a Mifare Ultralight or an NTAG are for, which follows from their number.
///
/// ```
/// use tagwire_proto::tag::mifare::PageLayout;
///
/// let layout = PageLayout::of(135);
/// assert_eq!((layout.name(), layout.user_pages()), (Some("NTAG215"), 4..130));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PageLayout(usize);

struct Row {
    name: &'static str,
    pages: usize,
    user_end: usize,
    /// For each bit of the page after the user's, how many pages from 16 on it locks.
    locks: &'static [usize],
    /// How many pages at the end hold a password or key.
    secrets: usize,
}

/// Two of these bits lock the others, and no pages.
const BY_FOUR: &[usize] = &[0, 4, 4, 4, 0, 4, 4, 4];

/// By size, in which order the user's pages never get fewer. An Ultralight C hides its last four pages.
#[rustfmt::skip]
const TABLE: [Row; 9] = [
    Row { name: "Mifare Ultralight", pages: 16, user_end: 16, locks: &[], secrets: 0 },
    Row { name: "Mifare Ultralight EV1 or NTAG210", pages: 20, user_end: 16, locks: &[], secrets: 2 },
    Row { name: "Mifare Ultralight EV1 or NTAG212", pages: 41, user_end: 36, locks: &[2; 10], secrets: 2 },
    Row { name: "NTAG203", pages: 42, user_end: 40, locks: BY_FOUR, secrets: 0 },
    Row { name: "Mifare Ultralight C", pages: 44, user_end: 40, locks: BY_FOUR, secrets: 0 },
    Row { name: "NTAG213", pages: 45, user_end: 40, locks: &[2; 12], secrets: 2 },
    Row { name: "Mifare Ultralight C", pages: 48, user_end: 40, locks: BY_FOUR, secrets: 4 },
    Row { name: "NTAG215", pages: 135, user_end: 130, locks: &[16; 8], secrets: 2 },
    Row { name: "NTAG216", pages: 231, user_end: 226, locks: &[16; 14], secrets: 2 },
];

impl PageLayout {
    /// Of a chip with so many pages.
    pub fn of(pages: usize) -> Self {
        Self(pages)
    }

    /// Those of the known chips, from the smallest on.
    pub fn known() -> impl Iterator<Item = Self> {
        TABLE.iter().map(|row| Self(row.pages))
    }

    /// The number of pages, of 4 bytes each.
    pub fn pages(self) -> usize {
        self.0
    }

    /// The known chip of this size, for people to read.
    pub fn name(self) -> Option<&'static str> {
        self.row().map(|row| row.name)
    }

    /// The pages that are plain memory. For a size that no known chip has, they are those of the next
    /// smaller one.
    pub fn user_pages(self) -> Range<usize> {
        let smaller = TABLE.iter().rfind(|row| row.pages <= self.0);
        self.0.min(4)..smaller.map_or(self.0, |row| row.user_end)
    }

    /// The pages that hold a known chip's password or key. A card never gives their content.
    pub fn secret_pages(self) -> Range<usize> {
        self.0 - self.row().map_or(0, |row| row.secrets)..self.0
    }

    /// Whether the lock bits in `memory`, which starts at page 0, lock page 3 or a user's page.
    pub fn is_locked(self, memory: &[u8], page: usize) -> bool {
        let bit = |first: usize, bit: usize| {
            memory.get(first + bit / 8).is_some_and(|byte| byte >> (bit % 8) & 1 != 0)
        };
        let by_later_bits = |row: &Row| {
            let mut end = 16;
            let covering = row.locks.iter().position(|pages| {
                end += pages;
                page < end
            });
            covering.is_some_and(|index| page < row.user_end && bit(row.user_end * 4, index))
        };
        match page {
            ..3 => false,
            3..16 => bit(10, page),
            _ => self.row().is_some_and(by_later_bits),
        }
    }

    fn row(self) -> Option<&'static Row> {
        TABLE.iter().find(|row| row.pages == self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_size_never_counts_more_pages_as_the_users() {
        let ends =
            [2, 14, 30, 46, 60, 200, 256].map(|pages| PageLayout::of(pages).user_pages().end);
        assert_eq!(ends, [2, 14, 16, 40, 40, 130, 226]);
    }

    #[test]
    fn lock_bits_cover_the_pages_of_their_chip() {
        let locked = |pages: usize, at: usize, bits: [u8; 2]| -> Vec<_> {
            let mut memory = vec![0; pages * 4];
            memory[at..at + 2].copy_from_slice(&bits);
            (0..pages).filter(|&page| PageLayout::of(pages).is_locked(&memory, page)).collect()
        };
        assert_eq!(locked(16, 10, [0x1F, 0x80]), [3, 4, 15]);
        assert_eq!(locked(45, 160, [0x02, 0x08]), [18, 19, 38, 39]);
        assert_eq!(locked(44, 160, [0x31, 0x00]), [28, 29, 30, 31]);
        assert_eq!(locked(135, 520, [0x80, 0x00]), [128, 129]);
    }
}
