//! Mifare Ultralight, Ultralight C and NTAG.

use des::TdesEde2;
use des::cipher::{BlockEncrypt, KeyInit};
use tagwire_data::dump::Dump;

use super::{Card, CardError, Chip, require};

const LOCKS: u8 = 2;
const ONE_TIME: u8 = 3;
const MORE_LOCKS: u8 = 0x28;
/// The first page that needs the key, and whether reading is free all the same.
const AUTH0: u8 = 0x2A;
const AUTH1: u8 = 0x2B;
const KEY: u8 = 0x2C;

/// A real card draws its challenge by lot. This is the one in NXP's published example.
const CHALLENGE: [u8; 8] = [0x51, 0xE7, 0x64, 0x60, 0x26, 0x78, 0xDF, 0x2B];

impl Card {
    /// A new Mifare Ultralight: 16 pages of 4 bytes.
    pub fn ultralight(uid: [u8; 7]) -> Self {
        Self::with_pages(uid, Chip::Ultralight, 16)
    }

    /// A new Mifare Ultralight C: 48 pages, with the factory's key and no page that needs it. Its challenge
    /// is always the same, and the locks of its pages from 16 on are stored but lock nothing.
    pub fn ultralight_c(uid: [u8; 7]) -> Self {
        Self::with_pages(uid, Chip::UltralightC, 48)
            .with_data(AUTH0.into(), &[0x30])
            .with_data(KEY.into(), b"BREAKMEIFYOUCAN!")
    }

    /// A new NTAG213: 45 pages, with an empty NDEF message. Its locks work, and so does its protection by
    /// a password, but it has no command to present one.
    pub fn ntag213(uid: [u8; 7]) -> Self {
        Self::ntag(uid, 45, 0x12).with_data(4, &[0x01, 0x03, 0xA0, 0x0C, 0x34, 0x03, 0x00, 0xFE])
    }

    /// A new NTAG215: like [`Self::ntag213`], with 135 pages.
    pub fn ntag215(uid: [u8; 7]) -> Self {
        Self::ntag(uid, 135, 0x3E)
    }

    /// A new NTAG216: like [`Self::ntag213`], with 231 pages.
    pub fn ntag216(uid: [u8; 7]) -> Self {
        Self::ntag(uid, 231, 0x6D)
    }

    pub(crate) fn ultralight_of(dump: &Dump) -> Option<Self> {
        let uid = dump.uid()?.as_bytes().try_into().ok()?;
        let card = match dump.block_count() {
            44 | 48 => Self::ultralight_c(uid),
            pages @ (20 | 41 | 45 | 135 | 231) => Self::ntag(uid, pages, 0),
            pages @ 4..=255 => Self::with_pages(uid, Chip::Ultralight, pages),
            _ => return None,
        };
        Some(card.with_dump(dump))
    }

    fn ntag(uid: [u8; 7], pages: usize, size: u8) -> Self {
        let last_pages = [[0, 0, 0, 0xBD], [0x04, 0, 0, 0xFF], [0, 0x05, 0, 0], [0xFF; 4]];
        Self::with_pages(uid, Chip::Ntag, pages)
            .with_data(3, &[0xE1, 0x10, size, 0x00, 0x03, 0x00, 0xFE])
            .with_data(pages - 5, last_pages.as_flattened())
    }

    fn page_count(&self) -> u8 {
        u8::try_from(self.memory.len() / 4).unwrap_or(u8::MAX)
    }

    /// The page with the locks of the pages from 16 on.
    fn more_locks(&self) -> Option<u8> {
        match self.chip {
            Chip::Ntag => self.page_count().checked_sub(5).filter(|&page| page > 16),
            _ => Some(MORE_LOCKS).filter(|_| self.page_count() <= 48),
        }
    }

    fn is_locked(&self, page: u8) -> Result<bool, CardError> {
        let (bits, bit) = match (&self.chip, self.more_locks()) {
            _ if (ONE_TIME..16).contains(&page) => (self.load(LOCKS)?, page + 16),
            (Chip::Ntag, Some(locks)) if (16..locks).contains(&page) => {
                (self.load(locks)?, (page - 16) / if locks > MORE_LOCKS { 16 } else { 2 })
            }
            _ => return Ok(false),
        };
        Ok(u32::from_le_bytes(bits) >> bit & 1 != 0)
    }

    fn with_pages(uid: [u8; 7], chip: Chip, pages: usize) -> Self {
        let (low, high) = uid.split_at(3);
        let check = |start, bytes: &[u8]| [bytes.iter().fold(start, |sum, byte| sum ^ byte)];
        Self::new(&uid, &[7], chip, pages * 4)
            .with_data(0, &[low, &check(0x88, low), high, &check(0, high)].concat())
    }

    /// The first page that cannot be written, or read, in the present session.
    fn end(&self, reading: bool) -> Result<u8, CardError> {
        let last = match self.chip {
            Chip::Ultralight => return Ok(self.page_count()),
            Chip::Ntag => {
                let all = self.page_count();
                let ([.., protected], [access, ..]) =
                    (self.load::<4>(all - 4)?, self.load::<4>(all - 3)?);
                return Ok(if reading && access & 0x80 == 0 { all } else { all.min(protected) });
            }
            Chip::UltralightC if reading => KEY,
            Chip::UltralightC => 48,
            _ => return Err(CardError::Refused),
        };
        let is_free = self.session.open || (reading && self.load::<4>(AUTH1)?[0] & 1 != 0);
        Ok(if is_free { last } else { last.min(self.load::<4>(AUTH0)?[0]) })
    }

    pub(super) fn read_pages(&self, first: u8) -> Result<[u8; 16], CardError> {
        let end = self.end(true)?;
        require(first < end)?;
        // A password reads as zeros.
        let open = self.memory.len() - if matches!(self.chip, Chip::Ntag) { 8 } else { 0 };
        let memory = self.memory.iter().take(open).chain(&[0; 8]);
        let mut bytes = memory.take(usize::from(end) * 4).cycle().skip(usize::from(first) * 4);
        Ok(std::array::from_fn(|_| bytes.next().copied().unwrap_or_default()))
    }

    pub(crate) fn write_page(&mut self, page: u8, mut data: [u8; 4]) -> Result<(), CardError> {
        require((LOCKS..self.end(false)?).contains(&page))?;
        require(!self.is_locked(page)?)?;
        let old = self.load::<4>(page)?;
        if page == LOCKS {
            data[..2].fill(0);
        }
        if matches!(page, LOCKS | ONE_TIME) || Some(page) == self.more_locks() {
            data.iter_mut().zip(old).for_each(|(new, old)| *new |= old);
        }
        self.store(page, data)
    }

    /// Each half of the key is stored last byte first.
    fn encrypt(&self, block: [u8; 8]) -> [u8; 8] {
        let stored = self.memory.get(usize::from(KEY) * 4..).unwrap_or_default();
        let key: [u8; 16] = std::array::from_fn(|i| stored.get(i ^ 7).copied().unwrap_or_default());
        let mut block = block.into();
        TdesEde2::new(&key.into()).encrypt_block(&mut block);
        block.into()
    }

    pub(crate) fn challenge(&mut self) -> Result<[u8; 8], CardError> {
        require(matches!(self.chip, Chip::UltralightC))?;
        self.session.challenged = true;
        Ok(self.encrypt(CHALLENGE))
    }

    pub(crate) fn check_answer(&mut self, answer: [u8; 8]) -> Result<(), CardError> {
        let mut rotated = CHALLENGE;
        rotated.rotate_left(1);
        self.session.open =
            std::mem::take(&mut self.session.challenged) && answer == self.encrypt(rotated);
        if self.session.open { Ok(()) } else { Err(CardError::WrongKey) }
    }

    pub(crate) fn change_key(&mut self, key: &[u8; 16]) -> Result<(), CardError> {
        let stored: [u8; 16] = std::array::from_fn(|i| key.get(i ^ 7).copied().unwrap_or_default());
        (KEY..).zip(stored.as_chunks().0).try_for_each(|(page, data)| self.write_page(page, *data))
    }
}
