//! ISO 15693 tags: the single commands that a reader provides, and the procedures made of them.

mod access;
pub(crate) mod air;
mod eas;
mod edit;
mod extended;
mod icode;
mod known;
mod passwords;
mod retry;
mod standard;

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::iso15693::Change;
use tagwire_proto::tag::Handling;

pub(crate) use access::Access;
pub(crate) use extended::{LargeTag, RawRead, with_true_size};
pub(crate) use known::{Known, lacks_reset, may_be};
pub(crate) use passwords::Passwords;
pub(crate) use retry::{TRIES, TRIES_BEFORE_LACKING};
pub(crate) use standard::{StandardCommands, first_block};

use crate::types::{
    BlockSecurity, BlockSize, Blocks, Error, MemorySize, Result, SystemInfo, Target, Uid,
    WriteStyle,
};

/// A reader's commands to one ISO 15693 tag. Each is a single command, within the reader's [`Self::capacity`].
///
/// A block size of `None` is given only to a reader that [knows the chips](Self::knows_chips).
#[async_trait]
pub(crate) trait Tags: Send {
    /// Whether the reader looks after a chip's peculiarities itself. Such a reader states the block size in
    /// its replies, splits long reads, chooses the write style, and reaches blocks beyond 255.
    fn knows_chips(&self) -> bool;

    /// Whether it has [`Self::transceive`].
    fn passes_frames(&self) -> bool {
        true
    }

    /// The most blocks that one command takes, from block `first` on. Fails if the reader cannot do that work
    /// with blocks of this size.
    fn capacity(&self, work: Work, first: u16, size: Option<BlockSize>) -> Result<u8>;

    /// The style in which a write is tried first.
    fn usual_style(&self, _target: Target, chip: Handling) -> WriteStyle {
        chip.write_style()
    }

    /// Comes before [`Self::capacity`] is asked about writes or locks.
    async fn prepare_edits(&mut self) -> Result<()> {
        Ok(())
    }

    /// The tag's size, if the reader's way of refusing [`Self::system_info`] tells it.
    fn size_by_refusal(&self, _refusal: &Error) -> Option<MemorySize> {
        None
    }

    /// Whether the tag answers one request at all, be it with a refusal.
    async fn answers(&mut self, uid: Uid) -> Result<bool>;

    async fn system_info(&mut self, target: Target) -> Result<SystemInfo>;

    async fn select(&mut self, uid: Uid) -> Result<()>;

    async fn stay_quiet(&mut self, uid: Uid) -> Result<()>;

    async fn reset_to_ready(&mut self, target: Target) -> Result<()>;

    async fn read(&mut self, target: Target, span: Span, size: Option<BlockSize>)
    -> Result<Blocks>;

    /// Get Multiple Block Security Status.
    async fn security_status(&mut self, target: Target, span: Span) -> Result<Vec<BlockSecurity>>;

    /// The same, by a read that brings the status along.
    async fn read_status(
        &mut self,
        target: Target,
        span: Span,
        size: Option<BlockSize>,
    ) -> Result<Vec<BlockSecurity>>;

    async fn edit(&mut self, target: Target, style: WriteStyle, edit: Edit) -> Result<()>;

    /// Sends a raw frame, and returns the tag's answer, which has `answer_len` bytes.
    async fn transceive(&mut self, frame: Vec<u8>, answer_len: usize) -> Result<Bytes>;
}

/// What a command does with its blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    Read,
    /// [`Tags::security_status`]. A reader without the command has the capacity 0.
    SecurityStatus,
    ReadStatus,
    Write(Target, WriteStyle),
    Lock(Target, WriteStyle),
}

/// The blocks of one command.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) first: u16,
    pub(crate) count: u8,
}

/// What one command changes.
#[derive(Clone)]
pub(crate) enum Edit {
    Write {
        first: u16,
        blocks: Blocks,
    },
    Lock(Span),
    /// The AFI, the DSFID, or their locks.
    Register(Change),
}

impl Edit {
    /// The blocks that it changes, if any.
    pub(crate) fn span(&self) -> Option<Span> {
        match self {
            Self::Write { first, blocks } => {
                Some(Span { first: *first, count: blocks.count().try_into().ok()? })
            }
            Self::Lock(span) => Some(*span),
            Self::Register(_) => None,
        }
    }

    /// As one command of the standard, which changes a single block below 256.
    pub(crate) fn into_change(self) -> Result<Change> {
        let number = |block| u8::try_from(block).map_err(Error::invalid);
        Ok(match self {
            Self::Write { first, blocks } => {
                Change::WriteBlock(number(first)?, Bytes::copy_from_slice(blocks.as_bytes()))
            }
            Self::Lock(span) => Change::LockBlock(number(span.first)?),
            Self::Register(change) => change,
        })
    }
}
