//! The memory chips that only the SL500 has commands for.

use super::{Card, CardError, Chip, require};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StChip {
    Sr176,
    Srix4k,
}

const SHC1102_PASSWORD: u8 = 8;
const AT88RF020_COUNTER: u8 = 2;
const AT88RF020_PASSWORD: u8 = 3;
const SR176_LOCKS: u8 = 15;
/// Where the system block, whose number is 255, is kept.
const SRIX4K_SYSTEM: u8 = 128;

/// Huahong's SHC1102.
impl Card {
    /// A new SHC1102: 16 blocks of 4 bytes, of which block 1 is its UID and block 8 its password, all `FF`.
    /// Blocks from 8 on, and all writes, need that. No data sheet was at hand for it.
    pub fn shc1102(uid: [u8; 4]) -> Self {
        Self::new(&uid, &[4], Chip::Shc1102, 64)
            .with_data(1, &uid)
            .with_data(SHC1102_PASSWORD.into(), &[0xFF; 4])
    }

    pub(crate) fn shc1102_check(&mut self, password: [u8; 4]) -> Result<(), CardError> {
        require(matches!(self.chip, Chip::Shc1102))?;
        self.check_password(SHC1102_PASSWORD, password)
    }

    pub(crate) fn shc1102_read(&mut self, block: u8) -> Result<[u8; 4], CardError> {
        require(
            matches!(self.chip, Chip::Shc1102) && (self.session.open || block < SHC1102_PASSWORD),
        )?;
        self.load(block)
    }

    pub(crate) fn shc1102_write(&mut self, block: u8, data: [u8; 4]) -> Result<(), CardError> {
        require(matches!(self.chip, Chip::Shc1102) && self.session.open && block > 1)?;
        self.store(block, data)
    }

    fn check_password<const N: usize>(
        &mut self,
        block: u8,
        password: [u8; N],
    ) -> Result<(), CardError> {
        self.session.open = self.load(block)? == password;
        if self.session.open { Ok(()) } else { Err(CardError::WrongKey) }
    }
}

/// Atmel's AT88RF020.
impl Card {
    /// A new AT88RF020: 32 pages of 8 bytes. Page 0 is its PUPI and lock bits, page 2 a signature and a
    /// counter, and page 3 its password, all zeros.
    pub fn at88rf020(pupi: [u8; 4]) -> Self {
        Self::new(&pupi, &[4], Chip::At88rf020, 256).with_data(0, &pupi)
    }

    pub(crate) fn at88rf020_check(&mut self, password: [u8; 8]) -> Result<(), CardError> {
        self.check_password(AT88RF020_PASSWORD, password)
    }

    pub(crate) fn at88rf020_read(&mut self, page: u8) -> Result<[u8; 8], CardError> {
        require(page < AT88RF020_PASSWORD || (page > AT88RF020_PASSWORD && self.session.open))?;
        self.load(page)
    }

    /// Page 0 as a number, with a lock bit for each page in its high half.
    fn at88rf020_locks(&self) -> Result<u64, CardError> {
        require(self.session.open)?;
        self.load(0).map(u64::from_le_bytes)
    }

    pub(crate) fn at88rf020_write(&mut self, page: u8, data: [u8; 8]) -> Result<(), CardError> {
        require(
            !matches!(page, 0 | AT88RF020_COUNTER | 32..)
                && self.at88rf020_locks()? >> 32 >> page & 1 == 0,
        )?;
        self.store(page, data)
    }

    pub(crate) fn at88rf020_lock(&mut self, pages: u32) -> Result<(), CardError> {
        self.store(0, (self.at88rf020_locks()? | u64::from(pages) << 32).to_le_bytes())
    }

    pub(crate) fn at88rf020_count(&mut self, signature: [u8; 6]) -> Result<(), CardError> {
        require(self.session.open)?;
        let mut page: [u8; 8] = self.load(AT88RF020_COUNTER)?;
        let count =
            u16::from_le_bytes([page[6], page[7]]).checked_add(1).ok_or(CardError::Refused)?;
        page[..6].copy_from_slice(&signature);
        page[6..].copy_from_slice(&count.to_le_bytes());
        self.store(AT88RF020_COUNTER, page)
    }
}

/// ST's SR176 and SRIX4K.
impl Card {
    /// A new SR176: 16 blocks of 2 bytes. Blocks 0 to 3 are its UID, and block 15 has its locks.
    pub fn sr176(uid: u64) -> Self {
        Self::new(&uid.to_be_bytes(), &[8], Chip::St(StChip::Sr176), 32)
            .with_data(0, &uid.to_le_bytes())
    }

    /// A new SRIX4K: 128 blocks of 4 bytes, all `FF`, and then its system block. The bits of blocks 0 to 4
    /// only clear, and blocks 5 and 6 only count down.
    pub fn srix4k(uid: u64) -> Self {
        Self::new(&uid.to_be_bytes(), &[8], Chip::St(StChip::Srix4k), 129 * 4)
            .with_data(0, &[0xFF; 129 * 4])
    }

    pub(crate) fn st(&mut self, chip: StChip) -> Result<&mut Self, CardError> {
        require(matches!(self.chip, Chip::St(own) if own == chip)).map(|()| self)
    }

    pub(crate) fn sr176_read(&mut self, block: u8) -> Result<[u8; 2], CardError> {
        self.load(block)
    }

    pub(crate) fn sr176_write(&mut self, block: u8, data: [u8; 2]) -> Result<(), CardError> {
        require(
            (4..SR176_LOCKS).contains(&block)
                && self.load::<2>(SR176_LOCKS)?[1] >> (block / 2) & 1 == 0,
        )?;
        self.store(block, data)
    }

    pub(crate) fn sr176_protect(&mut self, register: u8) -> Result<(), CardError> {
        let [id, locks] = self.load(SR176_LOCKS)?;
        self.store(SR176_LOCKS, [id, locks | register])
    }

    pub(crate) fn srix4k_read(&mut self, block: u8) -> Result<[u8; 4], CardError> {
        require(matches!(block, ..SRIX4K_SYSTEM | 255))?;
        self.load(block.min(SRIX4K_SYSTEM))
    }

    pub(crate) fn srix4k_write(&mut self, block: u8, data: [u8; 4]) -> Result<(), CardError> {
        let (old, new) = (u32::from_le_bytes(self.load(block)?), u32::from_le_bytes(data));
        let unlocked = self.load::<4>(SRIX4K_SYSTEM)?[3];
        let value = match block {
            ..5 => old & new,
            5 | 6 if new < old => new,
            7..16 if unlocked >> block.saturating_sub(8) & 1 != 0 => new,
            16..SRIX4K_SYSTEM => new,
            _ => return Err(CardError::Refused),
        };
        self.store(block, value.to_le_bytes())
    }

    pub(crate) fn srix4k_protect(&mut self, register: u8) -> Result<(), CardError> {
        let mut system: [u8; 4] = self.load(SRIX4K_SYSTEM)?;
        system[3] &= register;
        self.store(SRIX4K_SYSTEM, system)
    }
}
