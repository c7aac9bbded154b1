//! Real chips, as the readers' manuals describe them. This shares nothing with the SDK's table, which is
//! tested against it.
//!
//! A chip's memory ends with the last block of the user's. Any blocks before the user's are locked.

use tagwire_data::dump::Dump;
use tagwire_proto::tag::{BlockSize, Eas, TagError, Uid};

use super::icode::{EAS, PRIVACY, READ, WRITE};
use super::{Iso15693Tag, OptionFlag, Register, Report};

/// Write and lock, for the AFI and the DSFID.
const AFI: [u8; 2] = [0x27, 0x28];
const DSFID: [u8; 2] = [0x29, 0x2A];
/// Read, write, lock, and read several.
const BLOCKS: [u8; 4] = [0x20, 0x21, 0x22, 0x23];
const LOCK: u8 = 0x22;
const READ_SEVERAL: u8 = 0x23;
const SELECT: u8 = 0x25;
const RESET: u8 = 0x26;
const SYSTEM_INFO: u8 = 0x2B;
const SECURITY: u8 = 0x2C;

impl Iso15693Tag {
    /// NXP ICODE SLIX: 28 blocks of 4 bytes.
    pub fn slix(serial: u32) -> Self {
        Maker(serial).nxp(0x0150, 28).with_option_flag(OptionFlag::Either)
    }

    /// NXP ICODE SLIX2: 80 blocks of 4 bytes. The last, a counter on the chip, is plain memory here.
    pub fn slix2(serial: u32) -> Self {
        Maker(serial).nxp(0x0108, 80).with_option_flag(OptionFlag::Either)
    }

    /// Texas Instruments Tag-it HF-I Plus: 64 blocks of 4 bytes, written only with the option flag.
    pub fn tag_it_plus(serial: u32) -> Self {
        Maker(serial).chip(0xE007_0000, 64, BlockSize::FOUR).with_option_flag(OptionFlag::Set)
    }

    /// Texas Instruments Tag-it HF-I Standard: 8 user blocks of 4 bytes, written only with the option flag.
    /// It can only be read a block at a time, written, locked and made quiet.
    pub fn tag_it_standard(serial: u32) -> Self {
        Maker(serial).small_tag_it(0xC0)
    }

    /// Fujitsu MB89R118: 250 blocks of 8 bytes, read two at a time.
    pub fn mb89r118(serial: u32) -> Self {
        Maker(serial).fram(0x01)
    }

    /// ST M24LR64-R: 2048 blocks of 4 bytes, all of which need extended addresses.
    pub fn m24lr64(serial: u32) -> Self {
        Maker(serial).sectored(0x2C, 2048)
    }

    /// One tag of each chip that the simulator knows, with the chip's name.
    #[rustfmt::skip]
    pub fn every_chip(serial: u32) -> Vec<(&'static str, Self)> {
        let make = Maker(serial);
        let small_icode = |code, blocks| make.nxp(code, blocks).without(&[READ_SEVERAL, SECURITY]);
        let my_d = |code: u32, blocks| make.silent(0xE005_0000 | code << 8, blocks, BlockSize::FOUR).without(&DSFID).without(&[SYSTEM_INFO]);
        let em = |code: u32, blocks, size| make.silent(0xE016_0000 | code << 8, blocks, size);
        vec![
            ("ICODE SLI", make.nxp(0x0100, 28)),
            ("ICODE SLIX", Self::slix(serial)),
            ("ICODE SLIX2", Self::slix2(serial)),
            ("ICODE 3", make.nxp(0x0120, 76)),
            ("ICODE DNA", make.nxp(0x0118, 64)),
            ("NTAG 5", Self { report: Report::Blocks(256), ..make.nxp(0x0158, 512) }),
            ("ICODE SLI-S", small_icode(0x0200, 40)),
            ("ICODE SLIX-S", small_icode(0x0250, 40)),
            ("ICODE SLI-L", Self { report: Report::Blocks(48), ..small_icode(0x0300, 8) }),
            ("ICODE SLIX-L", Self { report: Report::Blocks(48), ..small_icode(0x0350, 8) }),
            ("Tag-it HF-I Plus", Self::tag_it_plus(serial)),
            ("Tag-it HF-I Standard", Self::tag_it_standard(serial)),
            ("Tag-it HF-I Pro", make.small_tag_it(0xC5)),
            ("MB89R116", make.fram(0x00)),
            ("MB89R118", Self::mb89r118(serial)),
            ("MB89R119", Self { hides_locks: true, ..make.chip(0xE008_0200, 58, BlockSize::FOUR) }.with_option_flag(OptionFlag::Either).without(&[SELECT, SECURITY])),
            ("my-d Light", my_d(0xA1, 13).without(&[READ_SEVERAL, SECURITY])),
            ("SRF55V02P", my_d(0x40, 58)),
            ("SRF55V10P", my_d(0x00, 250)),
            ("SRF55V02P in page mode", make.paged(0x40, 32)),
            ("SRF55V10P in page mode", make.paged(0x00, 128)),
            ("LRI64", make.silent(0xE002_1400, 15, BlockSize::ONE).with_locked(0..10).without(&[LOCK, READ_SEVERAL, SELECT, RESET, SECURITY]).without(&AFI).without(&DSFID)),
            ("LRI512", make.silent(0xE002_0000, 16, BlockSize::FOUR).without(&[READ_SEVERAL, SYSTEM_INFO])),
            ("LRI1K", make.st(0x41, 32)),
            ("LRI2K", make.st(0x22, 64)),
            ("LRIS2K", make.st(0x28, 64).without(&[READ_SEVERAL])),
            ("LRIS64K", make.sectored(0x44, 2048)),
            ("M24LR04E", make.sectored(0x5A, 128)),
            ("M24LR16E", make.sectored(0x4E, 512)),
            ("M24LR64E", make.sectored(0x5E, 2048)),
            ("M24LR64-R", Self::m24lr64(serial)),
            ("ST25TV512", make.st(0x23, 16)),
            ("ST25TV02KC", make.st(0x08, 80)),
            ("ST25TV16K", Self { report: Report::Blocks(256), ..make.st(0x48, 512) }),
            ("ST25DV04K", make.st(0x24, 128)),
            ("ST25DV16K", make.st(0x26, 512)),
            ("EM4033", em(0x20, 0, BlockSize::FOUR).without(&BLOCKS).without(&AFI).without(&DSFID).without(&[SYSTEM_INFO, SECURITY])),
            ("EM4034", em(0x04, 12, BlockSize::FOUR).with_locked(0..3).without(&AFI).without(&[SYSTEM_INFO])),
            ("EM4135", em(0x10, 49, BlockSize::EIGHT).with_locked(0..13).with_option_flag(OptionFlag::Set).without(&[SYSTEM_INFO])),
            ("EM4233", em(0x24, 52, BlockSize::FOUR)),
            ("EM4233 SLIC", em(0xA8, 32, BlockSize::FOUR)),
            // Its true size was not found.
            ("EM4237", em(0x3C, 64, BlockSize::FOUR)),
        ]
    }

    /// It behaves like the chip of its size whose UID starts most like `uid`, if the maker and model agree.
    pub(crate) fn of(dump: &Dump, uid: Uid) -> Self {
        let (blocks, size) = (dump.block_count(), dump.block_size());
        let likeness = |chip: &Self| {
            let start = chip.uid.as_bytes().iter().zip(uid.as_bytes()).take(4);
            start.take_while(|(one, other)| one == other).count()
        };
        let chips = Self::every_chip(0).into_iter().map(|(_, chip)| chip);
        let alike = chips.filter(|it| (it.locked.len(), it.block_size) == (blocks, size));
        let chip = alike.filter(|it| likeness(it) >= 3).max_by_key(likeness).unwrap_or_else(|| {
            let is_texas = uid.as_bytes().starts_with(&[0xE0, 0x07]);
            let flag = if is_texas { OptionFlag::Set } else { OptionFlag::Either };
            Self::new(uid, blocks.try_into().unwrap_or(u16::MAX), size).with_option_flag(flag)
        });
        Self {
            uid,
            locked: (0..blocks).map(|block| dump.is_locked(block)).collect(),
            afi: Register { value: dump.afi().unwrap_or_default().0, locked: dump.is_afi_locked() },
            dsfid: Register {
                value: dump.dsfid().unwrap_or_default().0,
                locked: dump.is_dsfid_locked(),
            },
            ic_reference: dump.ic_reference().unwrap_or(chip.ic_reference),
            ..chip
        }
        .with_data(0, dump.memory())
    }

    fn without(mut self, commands: &[u8]) -> Self {
        self.missing.extend(commands);
        self
    }
}

/// Makes chips whose UIDs end in this number.
#[derive(Clone, Copy)]
struct Maker(u32);

impl Maker {
    fn chip(self, prefix: u32, blocks: u16, size: BlockSize) -> Iso15693Tag {
        Iso15693Tag::new(u64::from(prefix) << 32 | u64::from(self.0), blocks, size)
    }

    /// One that does not answer a command that it lacks.
    fn silent(self, prefix: u32, blocks: u16, size: BlockSize) -> Iso15693Tag {
        Iso15693Tag { excuse: None, ..self.chip(prefix, blocks, size) }
    }

    fn nxp(self, code: u32, blocks: u16) -> Iso15693Tag {
        let passwords: &[u8] = match code {
            0x0150 => &[EAS],
            0x0108 | 0x0200 | 0x0250 => &[READ, WRITE, PRIVACY, EAS],
            0x0300 | 0x0350 => &[PRIVACY, EAS],
            _ => &[],
        };
        let chip = self.chip(0xE004_0000 | code, blocks, BlockSize::FOUR).with_passwords(passwords);
        Iso15693Tag { excuse: Some(TagError::Unspecified), ..chip }.with_eas(Eas::Off)
    }

    fn small_tag_it(self, code: u32) -> Iso15693Tag {
        self.chip(0xE007_0000 | code << 8, 8, BlockSize::FOUR)
            .with_option_flag(OptionFlag::Set)
            .without(&[READ_SEVERAL, SELECT, RESET, SYSTEM_INFO, SECURITY])
            .without(&AFI)
            .without(&DSFID)
    }

    fn fram(self, code: u32) -> Iso15693Tag {
        let chip = self.chip(0xE008_0000 | code << 8, 250, BlockSize::EIGHT);
        Iso15693Tag { longest_read: 2, ..chip }.with_option_flag(OptionFlag::Either)
    }

    /// An Infineon my-d that has only its maker's own commands for its memory.
    fn paged(self, code: u32, pages: u16) -> Iso15693Tag {
        let chip = self.silent(0x6005_0000 | code << 8, pages, BlockSize::EIGHT);
        Iso15693Tag { hides_locks: true, ..chip }
            .with_locked(0..3)
            .without(&BLOCKS)
            .without(&DSFID)
            .without(&[SYSTEM_INFO, SECURITY])
    }

    fn st(self, ic_reference: u8, blocks: u16) -> Iso15693Tag {
        let chip = self.chip(0xE002_0000 | u32::from(ic_reference) << 8, blocks, BlockSize::FOUR);
        Iso15693Tag { ic_reference, ..chip }
    }

    fn sectored(self, ic_reference: u8, blocks: u16) -> Iso15693Tag {
        let chip = self.st(ic_reference, blocks).without(&[LOCK]);
        Iso15693Tag { sector: Some(32), needs_extension: blocks > 256, ..chip }
    }
}
