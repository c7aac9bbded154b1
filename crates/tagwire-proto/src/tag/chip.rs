//! ISO 15693 chips, known by their UIDs. `docs/reference/chips.md` gives the sources, and says what is unconfirmed.

use std::fmt;
use std::ops::Range;

use super::{BlockSize, MemorySize, PasswordKind, Uid};
use crate::iso15693::WriteStyle;

/// A model of ISO 15693 chip, or several whose UIDs look alike.
///
/// ```
/// use tagwire_proto::tag::{Chip, Uid};
///
/// let chip = Chip::of(Uid::from(0xE004_0150_0A20_3FA3)).expect("it is in the table");
/// assert_eq!((chip.name(), chip.user_blocks()), ("NXP ICODE SLIX", Some(0..28)));
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Chip(&'static Row);

impl Chip {
    /// The chip that a UID stands for, if it is a known one.
    pub fn of(uid: Uid) -> Option<Self> {
        let [a, b, c, d, ..] = uid.iso15693().ok()?;
        let start = u32::from_be_bytes([a, b, c, d]);
        Self::all().find(|chip| chip.0.prefixes.contains(&(start & chip.0.mask)))
    }

    /// Every known chip.
    pub fn all() -> impl Iterator<Item = Self> {
        TABLE.iter().map(Self)
    }

    /// Its maker and model, for people to read.
    pub fn name(self) -> &'static str {
        self.0.name
    }

    /// The blocks that are free for data, unless the UID leaves that open. Any before them, and on some
    /// chips one after, have a meaning to the chip.
    pub fn user_blocks(self) -> Option<Range<usize>> {
        self.0.user_blocks.map(|(first, end)| first..end)
    }
}

impl fmt::Display for Chip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for Chip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Chip").field(&self.name()).finish()
    }
}

/// An ISO 15693 command that not every chip has, or a pair that comes together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(hidden)]
pub enum Ability {
    /// Read and write a block.
    Blocks,
    /// Lock a block.
    Lock,
    /// Get the security status of blocks, by the command for that.
    SecurityStatus,
    /// Give a block's true security status along with its content.
    StatusInRead,
    /// Get system information.
    SystemInfo,
    /// Select.
    Select,
    /// Reset to ready.
    Reset,
    /// Write and lock the AFI.
    Afi,
    /// Write and lock the DSFID.
    Dsfid,
}

/// How a host has to treat a chip. The default is for an unknown one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct Handling(&'static Row);

impl Default for Handling {
    fn default() -> Self {
        Self(&UNKNOWN)
    }
}

impl Handling {
    /// For the tag with this UID.
    pub fn of(uid: Uid) -> Self {
        match Chip::of(uid) {
            Some(chip) => Self(chip.0),
            None if uid.as_bytes().starts_with(&[0xE0, 0x07]) => Self(&UNKNOWN_TAG_IT),
            None => Self::default(),
        }
    }

    /// What to call the chip.
    pub fn name(self) -> &'static str {
        self.0.name
    }

    /// The size of its blocks, for a tag that does not tell. That of an unknown chip is the usual 4.
    pub fn block_size(self) -> BlockSize {
        self.0.block_size
    }

    /// The memory from block 0 on: as the tag has `reported` it where that can be right, and otherwise
    /// to the end of the user's blocks.
    pub fn memory(self, reported: Option<MemorySize>) -> Option<MemorySize> {
        let listed = |(_, blocks)| MemorySize { blocks, block_size: self.0.block_size };
        reported
            // More than 256 can only come from the extended system information.
            .filter(|memory| memory.blocks <= self.0.believed_up_to || memory.blocks > 256)
            .or(self.0.user_blocks.map(listed))
    }

    /// The style of write to try first.
    pub fn write_style(self) -> WriteStyle {
        self.0.style
    }

    /// The most blocks that one read from block `first` on may name.
    #[doc(hidden)]
    pub fn blocks_per_read(self, first: usize) -> usize {
        self.0.read_group - first % self.0.read_group
    }

    /// What its blocks take in place of the standard's plain commands, if they do.
    pub fn special_access(self) -> Option<&'static str> {
        self.0.special_access
    }

    /// Whether its commands on blocks need the protocol extension flag, and block numbers of two bytes.
    pub fn needs_protocol_extension(self) -> bool {
        self.0.special_access == Some(PROTOCOL_EXTENSION)
    }

    /// Whether its blocks beyond 255, if it has any, take the standard's extended commands, `30` to `34`.
    pub fn has_extended_commands(self) -> bool {
        self.may_be_large() && !self.needs_protocol_extension()
    }

    /// Whether it may have more blocks than the plain system information can count.
    pub fn may_be_large(self) -> bool {
        matches!(self.0.believed_up_to, 0 | 255)
    }

    /// Whether it has no Lock Block, but a command that locks 32 blocks at once, which a reader might send instead.
    pub fn locks_only_sectors(self) -> bool {
        self.0.read_group == SECTOR
    }

    /// Whether it is known to have NXP's commands for EAS.
    pub fn has_eas(self) -> bool {
        self.0.has_eas
    }

    /// Whether it is known to have this password, and NXP's commands for it.
    pub fn has_password(self, kind: PasswordKind) -> bool {
        self.0.passwords.contains(&kind)
    }

    /// Whether it is known to go into privacy mode by `BA` with its password.
    pub fn has_privacy_command(self) -> bool {
        self.0.has_privacy_command
    }

    /// Whether the chip is known not to have this.
    pub fn lacks(self, ability: Ability) -> bool {
        self.0.lacks.contains(&ability)
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Row {
    name: &'static str,
    /// The first four bytes of a UID, under `mask`, are one of these.
    prefixes: &'static [u32],
    mask: u32,
    user_blocks: Option<(usize, usize)>,
    block_size: BlockSize,
    /// The most blocks that its system information can truly report.
    believed_up_to: usize,
    style: WriteStyle,
    /// A read stays within one group of so many blocks.
    read_group: usize,
    special_access: Option<&'static str>,
    lacks: &'static [Ability],
    has_eas: bool,
    passwords: &'static [PasswordKind],
    has_privacy_command: bool,
}

const PROTOCOL_EXTENSION: &str = "block numbers of two bytes";

/// The blocks in a sector of ST's M24LR and LRIS64K.
const SECTOR: usize = 32;

/// The first three bytes.
const BYTE: u32 = 0xFFFF_FF00;
/// ST's product code is the upper six bits of the third byte.
const ST: u32 = 0xFFFF_FC00;

const fn chip(name: &'static str, prefixes: &'static [u32], mask: u32) -> Row {
    Row {
        name,
        prefixes,
        mask,
        user_blocks: None,
        block_size: BlockSize::FOUR,
        believed_up_to: 256,
        style: WriteStyle::Plain,
        read_group: 0x1_0000,
        special_access: None,
        lacks: &[],
        has_eas: false,
        passwords: &[],
        has_privacy_command: false,
    }
}

const fn icode(name: &'static str, prefixes: &'static [u32], mask: u32) -> Row {
    Row { has_eas: true, ..chip(name, prefixes, mask) }
}

impl Row {
    const fn user(self, blocks: Range<usize>) -> Self {
        Self { user_blocks: Some((blocks.start, blocks.end)), ..self }
    }

    const fn of(self, block_size: BlockSize) -> Self {
        Self { block_size, ..self }
    }

    const fn believed_up_to(self, believed_up_to: usize) -> Self {
        Self { believed_up_to, ..self }
    }

    const fn option_flag(self) -> Self {
        Self { style: WriteStyle::OptionFlag, ..self }
    }

    const fn reads(self, read_group: usize) -> Self {
        Self { read_group, ..self }
    }

    const fn lacks(self, lacks: &'static [Ability]) -> Self {
        Self { lacks, ..self }
    }

    const fn passwords(self, passwords: &'static [PasswordKind]) -> Self {
        Self { passwords, ..self }
    }

    const fn privacy(self) -> Self {
        Self { has_privacy_command: true, ..self }
    }

    const fn sectored(self) -> Self {
        self.reads(SECTOR).lacks(&[Ability::Lock])
    }

    /// One of ST's large chips.
    const fn extended(self, blocks: usize) -> Self {
        let row = self.user(0..blocks).believed_up_to(0).sectored();
        Self { special_access: Some(PROTOCOL_EXTENSION), ..row }
    }

    /// An Infineon my-d in page mode.
    const fn paged(self, pages: usize) -> Self {
        use Ability::{Dsfid, SecurityStatus, StatusInRead, SystemInfo};

        let row = self.user(3..pages).of(BlockSize::EIGHT);
        let lacks = &[Dsfid, SystemInfo, SecurityStatus, StatusInRead];
        Self { special_access: Some("its maker's own commands"), lacks, ..row }
    }
}

static UNKNOWN: Row = chip("unknown chip", &[], 0);
static UNKNOWN_TAG_IT: Row = chip("unknown chip", &[], 0).option_flag();

/// The first row that fits counts.
#[rustfmt::skip]
static TABLE: &[Row] = {
    use Ability::{Afi, Blocks, Dsfid, Lock, Reset, SecurityStatus, Select, StatusInRead, SystemInfo};
    use PasswordKind::{Eas, Privacy, Read, Write};

    const EIGHT: BlockSize = BlockSize::EIGHT;
    const TAG_IT: &[Ability] = &[Select, Reset, Afi, Dsfid, SystemInfo, SecurityStatus];
    const ALL: &[PasswordKind] = &[Read, Write, Privacy, Eas];
    const MY_D: &[Ability] = &[Dsfid, SystemInfo];
    &[
        icode("NXP ICODE 3", &[0xE004_0120], BYTE | 0x78),
        icode("NXP ICODE SLI", &[0xE004_0100], BYTE | 0x18).user(0..28),
        icode("NXP ICODE SLIX", &[0xE004_0110], BYTE | 0x18).user(0..28).passwords(&[Eas]),
        icode("NXP ICODE SLIX2", &[0xE004_0108], BYTE | 0x18).user(0..79).passwords(ALL).privacy(),
        // An NTAG 5 may have more than the 256 blocks that it can report.
        icode("NXP ICODE DNA or NTAG 5", &[0xE004_0118], BYTE | 0x18).believed_up_to(255),
        icode("NXP ICODE SLI-S", &[0xE004_0200], BYTE | 0x10).user(0..40).reads(1).lacks(&[SecurityStatus]).passwords(ALL),
        icode("NXP ICODE SLIX-S", &[0xE004_0210], BYTE | 0x10).user(0..40).reads(1).lacks(&[SecurityStatus]).passwords(ALL).privacy(),
        icode("NXP ICODE SLI-L", &[0xE004_0300], BYTE | 0x10).user(0..8).believed_up_to(8).reads(1).lacks(&[SecurityStatus]).passwords(&[Privacy, Eas]),
        icode("NXP ICODE SLIX-L", &[0xE004_0310], BYTE | 0x10).user(0..8).believed_up_to(8).reads(1).lacks(&[SecurityStatus]).passwords(&[Privacy, Eas]).privacy(),

        chip("TI Tag-it HF-I Plus", &[0xE007_0000, 0xE007_8000], 0xFFFF_F000).user(0..64).option_flag(),
        chip("TI Tag-it HF-I Standard", &[0xE007_C000], 0xFFFF_FE00).user(0..8).option_flag().reads(1).lacks(TAG_IT),
        // FEIG's manual has C8, and others C4.
        chip("TI Tag-it HF-I Pro", &[0xE007_C400, 0xE007_C800], 0xFFFF_FE00).user(0..8).option_flag().reads(1).lacks(TAG_IT),

        chip("Fujitsu MB89R116", &[0xE008_0000], BYTE).user(0..250).of(EIGHT).reads(2),
        chip("Fujitsu MB89R118", &[0xE008_0100], BYTE).user(0..250).of(EIGHT).reads(2),
        chip("Fujitsu MB89R119", &[0xE008_0200], BYTE).user(0..58).lacks(&[Select, SecurityStatus, StatusInRead]),

        chip("Infineon my-d Light", &[0xE005_A100], BYTE).user(0..13).reads(1).lacks(&[Dsfid, SystemInfo, SecurityStatus]),
        chip("Infineon my-d SRF55V02P", &[0xE005_4000], BYTE).user(0..58).lacks(MY_D),
        chip("Infineon my-d SRF55V10P", &[0xE005_0000], BYTE).user(0..250).lacks(MY_D),
        chip("Infineon my-d SRF55V02P in page mode", &[0x6005_4000], BYTE).paged(32),
        chip("Infineon my-d SRF55V10P in page mode", &[0x6005_0000], BYTE).paged(128),

        chip("ST LRI64", &[0xE002_1400], ST).user(10..15).of(BlockSize::ONE).reads(1).lacks(&[Lock, Select, Reset, Afi, Dsfid, SecurityStatus]),
        chip("ST LRI1K", &[0xE002_4000], ST).user(0..32),
        chip("ST LRI2K, ST25TV512 or ST25TV02K", &[0xE002_2300], BYTE),
        chip("ST LRI2K", &[0xE002_2000], ST).user(0..64),
        chip("ST LRIS2K", &[0xE002_2800], ST).user(0..64).reads(1),
        chip("ST LRIS64K", &[0xE002_4400], ST).extended(2048),
        chip("ST M24LR04E", &[0xE002_5800], ST).user(0..128).sectored(),
        chip("ST M24LR16E", &[0xE002_4C00], ST).extended(512),
        chip("ST M24LR64E", &[0xE002_5C00], ST).extended(2048),
        chip("ST M24LR64-R", &[0xE002_2C00], ST).extended(2048),
        chip("ST ST25TV512C or ST25TV02KC", &[0xE002_0800], BYTE),
        chip("ST ST25TV16K or ST25TV64K", &[0xE002_4800], BYTE).believed_up_to(0),
        chip("ST ST25DV04K or ST25DV04KC", &[0xE002_2400, 0xE002_2500, 0xE002_5000, 0xE002_5200], BYTE).user(0..128),
        chip("ST ST25DV16K, 64K, 16KC or 64KC", &[0xE002_2600, 0xE002_2700, 0xE002_5100, 0xE002_5300], BYTE).believed_up_to(0),

        chip("EM EM4033", &[0xE016_2000], BYTE).user(0..0).lacks(&[Blocks, Lock, Afi, Dsfid, SystemInfo, SecurityStatus, StatusInRead]),
        chip("EM EM4034", &[0xE016_0400], BYTE).user(3..12).lacks(&[Afi, SystemInfo]),
        chip("EM EM4135", &[0xE016_1000], BYTE).user(13..49).of(EIGHT).option_flag().lacks(&[SystemInfo]),
        chip("EM EM4233", &[0xE016_2400, 0xE016_7C00], BYTE),
        chip("EM EM4233 SLIC", &[0xE016_2800, 0xE016_A800], BYTE).user(0..32),
        chip("EM EM4237", &[0xE016_3C00, 0xE016_BC00], BYTE),
    ]
};

#[cfg(test)]
mod tests {
    use super::*;

    fn name(uid: u64) -> Option<&'static str> {
        Chip::of(uid.into()).map(Chip::name)
    }

    /// From published captures and dumps, and the readers' manuals.
    #[test]
    fn real_uids_are_recognised() {
        for (uid, chip) in [
            (0xE004_0100_4670_7A28, "NXP ICODE SLI"),
            (0xE004_0150_3309_CE74, "NXP ICODE SLIX"),
            (0xE004_0108_09B9_CB12, "NXP ICODE SLIX2"),
            (0xE004_0108_662E_D4CF, "NXP ICODE SLIX2"),
            (0xE004_0200_0001_AA76, "NXP ICODE SLI-S"),
            (0xE007_0000_11E9_804A, "TI Tag-it HF-I Plus"),
            (0xE002_59EA_B243_4320, "ST M24LR04E"),
            (0xE002_5100_0256_4AA4, "ST ST25DV16K, 64K, 16KC or 64KC"),
            // Made up from the product codes that ST's NFC Tap app knows.
            (0xE002_2500_0000_0001, "ST ST25DV04K or ST25DV04KC"),
            (0xE002_5200_0000_0001, "ST ST25DV04K or ST25DV04KC"),
            (0xE002_2700_0000_0001, "ST ST25DV16K, 64K, 16KC or 64KC"),
            (0xE002_5300_0000_0001, "ST ST25DV16K, 64K, 16KC or 64KC"),
            (0x6005_0000_0211_2504, "Infineon my-d SRF55V10P in page mode"),
        ] {
            assert_eq!(name(uid), Some(chip));
        }
    }

    #[test]
    fn other_uids_are_not_guessed_at() {
        for uid in [0, 0xE004_0400_0000_0001, 0xE007_E000_0000_0001, 0xE01D_0150_0000_0001] {
            assert_eq!(name(uid), None);
        }
        assert_eq!(Chip::of("E0040150".parse().unwrap()), None);
        let texas = Handling::of(0xE007_E000_0000_0001.into());
        assert_eq!((texas.write_style(), texas.memory(None)), (WriteStyle::OptionFlag, None));
    }

    #[test]
    fn no_row_is_hidden_by_an_earlier_one() {
        for chip in Chip::all() {
            for &prefix in chip.0.prefixes {
                assert_eq!(Chip::of((u64::from(prefix) << 32).into()), Some(chip));
            }
        }
    }

    #[test]
    fn a_tag_is_believed_where_it_can_be_right() {
        for (prefix, reported, blocks) in [
            (0xE004_0108_u64, Some(80), Some(80)),
            (0xE004_0108, None, Some(79)),
            (0xE004_0300, Some(48), Some(8)),
            (0xE004_0118, Some(64), Some(64)),
            (0xE004_0118, Some(256), None),
            (0xE002_2300, None, None),
            (0xE002_2C00, Some(256), Some(2048)),
            (0xE002_2600, Some(256), None),
            (0xE01D_0000, Some(256), Some(256)),
        ] {
            let reported =
                reported.map(|blocks| MemorySize { blocks, block_size: BlockSize::FOUR });
            let memory = Handling::of((prefix << 32).into()).memory(reported);
            assert_eq!(memory.map(|it| it.blocks), blocks, "{prefix:X}");
        }
    }
}
