//! An ISO 15693 tag.

use std::ops::Range;

use tagwire_proto::tag::{Afi, BlockSize, Dsfid, TagError, Target, Uid};

/// The state of a powered ISO 15693 tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TagState {
    /// It answers inventories, and commands to it or to any tag.
    Ready,
    /// It answers only commands with its UID.
    Quiet,
    /// Like ready, and it answers commands to the selected tag.
    Selected,
}

/// What a chip demands of the option flag in writes and locks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OptionFlag {
    /// It must be clear.
    Clear,
    /// It must be set.
    Set,
    /// Either works.
    Either,
}

/// A simulated ISO 15693 tag.
///
/// Start from a chip, or from [`Self::new`], and adjust it with the `with_` methods. A chip's `serial`
/// becomes the end of its UID.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Iso15693Tag {
    uid: Uid,
    block_size: BlockSize,
    memory: Vec<u8>,
    locked: Vec<bool>,
    afi: Register,
    dsfid: Register,
    option_flag: OptionFlag,
    /// `None` for a chip without system information.
    ic_reference: Option<u8>,
    /// The ISO 15693 commands that the chip does not have.
    pub(crate) missing: &'static [u8],
    pub(crate) state: TagState,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Register {
    value: u8,
    locked: bool,
}

/// What a write or a lock changes.
#[derive(Clone, Copy)]
pub(crate) enum Cell {
    Block(usize),
    Afi,
    Dsfid,
}

impl Iso15693Tag {
    /// A blank tag that has every command, and wants the option flag clear.
    pub fn new(uid: impl Into<Uid>, blocks: u16, block_size: BlockSize) -> Self {
        Self {
            uid: uid.into(),
            block_size,
            memory: vec![0; usize::from(blocks) * block_size.get()],
            locked: vec![false; blocks.into()],
            afi: Register::default(),
            dsfid: Register::default(),
            option_flag: OptionFlag::Clear,
            ic_reference: Some(1),
            missing: &[],
            state: TagState::Ready,
        }
    }

    /// NXP ICODE SLIX: 28 blocks of 4 bytes.
    pub fn slix(serial: u32) -> Self {
        Self::chip(0xE004_0150, serial, 28, BlockSize::FOUR, OptionFlag::Either)
    }

    /// NXP ICODE SLIX2: 80 blocks of 4 bytes. The last, a counter on the chip, is plain memory here.
    pub fn slix2(serial: u32) -> Self {
        Self::chip(0xE004_0108, serial, 80, BlockSize::FOUR, OptionFlag::Either)
    }

    /// Texas Instruments Tag-it HF-I Plus: 64 blocks of 4 bytes, written only with the option flag.
    pub fn tag_it_plus(serial: u32) -> Self {
        Self::chip(0xE007_0000, serial, 64, BlockSize::FOUR, OptionFlag::Set)
    }

    /// Texas Instruments Tag-it HF-I Standard: 8 user blocks of 4 bytes, written only with the option flag.
    /// It can only be read a block at a time, written, locked and made quiet.
    pub fn tag_it_standard(serial: u32) -> Self {
        let chip = Self::chip(0xE007_C000, serial, 8, BlockSize::FOUR, OptionFlag::Set);
        Self {
            missing: &[0x23, 0x25, 0x26, 0x27, 0x28, 0x29, 0x2A, 0x2B, 0x2C],
            ..chip.without_system_info()
        }
    }

    /// Fujitsu MB89R118: 250 blocks of 8 bytes.
    pub fn mb89r118(serial: u32) -> Self {
        Self::chip(0xE008_0100, serial, 250, BlockSize::EIGHT, OptionFlag::Either)
    }

    /// ST M24LR64-R: 2048 blocks of 4 bytes, which need extended addresses.
    pub fn m24lr64(serial: u32) -> Self {
        let chip = Self::chip(0xE002_2C00, serial, 2048, BlockSize::FOUR, OptionFlag::Clear);
        Self { ic_reference: Some(0x2C), ..chip }
    }

    fn chip(prefix: u32, serial: u32, blocks: u16, size: BlockSize, flag: OptionFlag) -> Self {
        Self::new(u64::from(prefix) << 32 | u64::from(serial), blocks, size).with_option_flag(flag)
    }

    /// Puts `data` in its memory, from the start of block `first`.
    ///
    /// # Panics
    /// If the data does not fit.
    #[expect(clippy::indexing_slicing, reason = "a mistake in a test's own setup")]
    pub fn with_data(mut self, first: usize, data: &[u8]) -> Self {
        self.memory[first * self.block_size.get()..][..data.len()].copy_from_slice(data);
        self
    }

    /// Locks blocks.
    ///
    /// # Panics
    /// If the tag has no such blocks.
    #[expect(clippy::indexing_slicing, reason = "a mistake in a test's own setup")]
    pub fn with_locked(mut self, blocks: Range<usize>) -> Self {
        self.locked[blocks].fill(true);
        self
    }

    /// Sets its AFI.
    pub fn with_afi(mut self, afi: Afi) -> Self {
        self.afi.value = afi.0;
        self
    }

    /// Sets its DSFID.
    pub fn with_dsfid(mut self, dsfid: Dsfid) -> Self {
        self.dsfid.value = dsfid.0;
        self
    }

    /// Sets what it demands of the option flag.
    pub fn with_option_flag(mut self, flag: OptionFlag) -> Self {
        self.option_flag = flag;
        self
    }

    /// Makes it refuse "get system information", as some chips do.
    pub fn without_system_info(mut self) -> Self {
        self.ic_reference = None;
        self
    }

    /// Its UID.
    pub fn uid(&self) -> Uid {
        self.uid
    }

    /// Its whole memory, in its own byte order.
    pub fn memory(&self) -> &[u8] {
        &self.memory
    }

    /// The size of its blocks.
    pub fn block_size(&self) -> BlockSize {
        self.block_size
    }

    /// Whether it has this block, and that is locked.
    pub fn is_locked(&self, block: usize) -> bool {
        self.locked.get(block) == Some(&true)
    }

    /// Its AFI.
    pub fn afi(&self) -> Afi {
        Afi(self.afi.value)
    }

    /// Its DSFID.
    pub fn dsfid(&self) -> Dsfid {
        Dsfid(self.dsfid.value)
    }

    /// Its state.
    pub fn state(&self) -> TagState {
        self.state
    }
}

/// The tag's side of the air interface.
impl Iso15693Tag {
    pub(crate) fn hears(&self, target: Target) -> bool {
        match target {
            Target::Uid(uid) => uid == self.uid,
            Target::Selected => self.state == TagState::Selected,
            Target::Any => self.state != TagState::Quiet,
        }
    }

    /// Whether an inventory for this AFI includes it. A zero stands for all, and a zero low half for a
    /// whole family.
    pub(crate) fn belongs_to(&self, afi: Afi) -> bool {
        afi.0 == 0 || afi.0 == self.afi.value || afi.0 == self.afi.value & 0xF0
    }

    pub(crate) fn block_count(&self) -> usize {
        self.locked.len()
    }

    pub(crate) fn ic_reference(&self) -> Result<u8, TagError> {
        self.ic_reference.ok_or(TagError::CommandUnsupported)
    }

    pub(crate) fn read(&self, block: usize) -> Result<&[u8], TagError> {
        self.memory.chunks_exact(self.block_size.get()).nth(block).ok_or(TagError::BlockUnavailable)
    }

    pub(crate) fn write(&mut self, cell: Cell, data: &[u8], option: bool) -> Result<(), TagError> {
        let (content, locked) = self.cell(cell, option)?;
        if content.len() != data.len() {
            return Err(TagError::CommandUnrecognised);
        }
        if *locked {
            return Err(TagError::Locked);
        }
        content.copy_from_slice(data);
        Ok(())
    }

    pub(crate) fn lock(&mut self, cell: Cell, option: bool) -> Result<(), TagError> {
        let (_, locked) = self.cell(cell, option)?;
        if std::mem::replace(locked, true) { Err(TagError::AlreadyLocked) } else { Ok(()) }
    }

    fn cell(&mut self, cell: Cell, option: bool) -> Result<(&mut [u8], &mut bool), TagError> {
        if self.option_flag == if option { OptionFlag::Clear } else { OptionFlag::Set } {
            return Err(TagError::OptionUnsupported);
        }
        let register = match cell {
            Cell::Afi => &mut self.afi,
            Cell::Dsfid => &mut self.dsfid,
            Cell::Block(block) => {
                let content = self.memory.chunks_exact_mut(self.block_size.get()).nth(block);
                return content.zip(self.locked.get_mut(block)).ok_or(TagError::BlockUnavailable);
            }
        };
        Ok((std::slice::from_mut(&mut register.value), &mut register.locked))
    }
}
