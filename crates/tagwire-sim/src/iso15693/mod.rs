//! An ISO 15693 tag.

mod chips;
mod icode;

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
    ic_reference: u8,
    report: Report,
    /// The ISO 15693 commands that the chip does not have.
    missing: Vec<u8>,
    /// What it answers to those, if anything.
    excuse: Option<TagError>,
    longest_read: usize,
    /// The size of the sectors that a read cannot leave.
    sector: Option<usize>,
    /// Whether it refuses block numbers of one byte.
    pub(crate) needs_extension: bool,
    /// Whether a read calls every block unlocked.
    hides_locks: bool,
    /// The blocks that need the read password.
    read_protected: Range<usize>,
    /// The blocks that need the write password.
    write_protected: Range<usize>,
    /// Each is a code with its parameters, and the answer.
    custom: Vec<(Vec<u8>, Vec<u8>)>,
    icode: Option<icode::Icode>,
    pub(crate) state: TagState,
}

/// The size that a chip gives in its system information.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Report {
    True,
    Blocks(usize),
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
            ic_reference: 1,
            report: Report::True,
            missing: Vec::new(),
            excuse: Some(TagError::CommandUnsupported),
            longest_read: 256,
            sector: None,
            needs_extension: false,
            hides_locks: false,
            read_protected: 0..0,
            write_protected: 0..0,
            custom: Vec::new(),
            icode: None,
            state: TagState::Ready,
        }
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

    /// Protects blocks from being read. An ICODE chip opens them once it has been given its
    /// [read password](Self::with_password). Any other chip always refuses, with ST's code `15`.
    pub fn with_read_protection(self, blocks: Range<usize>) -> Self {
        Self { read_protected: blocks, ..self }
    }

    /// Protects blocks from being written, until the tag has been given its [write password](Self::with_password).
    pub fn with_write_protection(self, blocks: Range<usize>) -> Self {
        Self { write_protected: blocks, ..self }
    }

    /// Makes its system information report this number of blocks, whatever it really has.
    pub fn with_reported_blocks(self, blocks: usize) -> Self {
        Self { report: Report::Blocks(blocks), ..self }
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

    /// Makes it lack a command, as some chips do: `0x2B` is "get system information", `0x26` "reset to ready".
    pub fn without_command(mut self, code: u8) -> Self {
        self.missing.push(code);
        self
    }

    /// Gives it a custom command, from `A0` to `DF`. It answers when it gets just these parameters.
    pub fn with_custom_command(mut self, code: u8, parameters: &[u8], answer: &[u8]) -> Self {
        self.custom.push(([&[code], parameters].concat(), answer.to_vec()));
        self
    }

    /// Whether its chip has the standard ISO 15693 command with this code.
    pub fn has_command(&self, code: u8) -> bool {
        let is_extended = self.locked.len() > 256 && !self.needs_extension;
        let is_known = matches!(code, 0x01 | 0x02 | 0x20..=0x23 | 0x25..=0x2C)
            || (is_extended && matches!(code, 0x30..=0x33 | 0x3B));
        is_known && !self.missing.contains(&code)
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
    /// It loses power for a moment.
    pub(crate) fn power_cycle(&mut self) {
        self.state = TagState::Ready;
        self.icode.iter_mut().for_each(|it| it.session = icode::Session::default());
    }

    /// Whether it is neither private, nor mute after a wrong password.
    pub(crate) fn is_listening(&self) -> bool {
        self.icode.as_ref().is_none_or(icode::Icode::is_listening)
    }

    pub(crate) fn hears_custom(&self, target: Target, code: u8, parameters: &[u8]) -> bool {
        let wakes = self.icode.as_ref().is_some_and(|it| it.wakes_to(code, parameters));
        self.hears(target) || (wakes && target == Target::Any)
    }

    pub(crate) fn hears(&self, target: Target) -> bool {
        self.is_listening()
            && match target {
                Target::Uid(uid) => uid == self.uid,
                Target::Selected => self.state == TagState::Selected,
                Target::Any => self.state != TagState::Quiet,
            }
    }

    /// Runs a standard command. If its chip lacks that, it refuses or stays silent.
    pub(crate) fn if_it_has<T>(
        &mut self,
        code: u8,
        obey: impl FnOnce(&mut Self) -> Result<T, TagError>,
    ) -> Option<Result<T, TagError>> {
        if self.has_command(code) { Some(obey(self)) } else { self.excuse.map(Err) }
    }

    /// Whether an inventory for this AFI includes it. A zero stands for all, and a zero low half for a
    /// whole family.
    pub(crate) fn belongs_to(&self, afi: Afi) -> bool {
        afi.0 == 0 || afi.0 == self.afi.value || afi.0 == self.afi.value & 0xF0
    }

    /// The numbers of its last block and of a block's last byte, as its system information has them. One
    /// byte cannot count over 256 blocks, and such chips leave the size out.
    pub(crate) fn reported_size(&self) -> Option<[u8; 2]> {
        let blocks = match self.report {
            Report::True => self.locked.len(),
            Report::Blocks(blocks) => blocks,
        };
        Some([u8::try_from(blocks.checked_sub(1)?).ok()?, u8::from(self.block_size) - 1])
    }

    pub(crate) fn ic_reference(&self) -> u8 {
        self.ic_reference
    }

    /// Whether one command can read these blocks.
    pub(crate) fn reads_at_once(&self, blocks: &Range<usize>) -> Result<(), TagError> {
        let leaves_sector = |size| blocks.start % size + blocks.len() > size;
        if blocks.len() > self.longest_read || self.sector.is_some_and(leaves_sector) {
            Err(TagError::Unspecified)
        } else {
            Ok(())
        }
    }

    /// The security status that a read gives.
    pub(crate) fn status_in_read(&self, block: usize) -> u8 {
        (self.is_locked(block) && !self.hides_locks).into()
    }

    /// Runs one of its maker's own commands, to which it may stay silent.
    pub(crate) fn custom_command(&mut self, code: u8, parameters: &[u8]) -> icode::Answer {
        let given = self.custom.iter().find(|it| it.0.split_first() == Some((&code, parameters)));
        given
            .map(|it| Some(Ok(it.1.clone())))
            .or_else(|| self.icode.as_mut()?.obey(code, parameters))
            .unwrap_or(Some(Err(TagError::CommandUnsupported)))
    }

    pub(crate) fn has_block(&self, block: usize) -> Result<(), TagError> {
        self.locked.get(block).map(drop).ok_or(TagError::BlockUnavailable)
    }

    /// Fails if `block` is among the `protected` ones, and their password has not been given.
    fn check_password(
        &self,
        block: usize,
        protected: &Range<usize>,
        password: u8,
        refusal: TagError,
    ) -> Result<(), TagError> {
        match &self.icode {
            _ if !protected.contains(&block) => Ok(()),
            Some(icode) if icode.is_given(password) => Ok(()),
            Some(_) => Err(TagError::Unspecified),
            None => Err(refusal),
        }
    }

    pub(crate) fn read(&self, block: usize) -> Result<&[u8], TagError> {
        self.check_password(block, &self.read_protected, icode::READ, TagError::ReadProtected)?;
        self.memory.chunks_exact(self.block_size.get()).nth(block).ok_or(TagError::BlockUnavailable)
    }

    pub(crate) fn write(&mut self, cell: Cell, data: &[u8], option: bool) -> Result<(), TagError> {
        if let Cell::Block(block) = cell {
            self.check_password(block, &self.write_protected, icode::WRITE, TagError::Locked)?;
        }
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
