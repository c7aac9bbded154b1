//! Commands to a tag. Ranges of any length are split to fit the reader's buffers.

mod other_style;

use std::ops::Range;

use bytes::Bytes;
use tagwire_proto::feig::{
    GetSecurityStatus, GetSystemInfo, LockAfi, LockBlocks, LockDsfid, ReadBlocks, ReadReply,
    ResetToReady, Select, Span, StayQuiet, WriteAfi, WriteBlocks, WriteDsfid,
};
use tagwire_proto::iso15693::Change;
use tagwire_proto::tag::Ability;

use super::turn::{Turn, has_status};
use super::{Reader, Status};
use crate::range::{BlockRange, at_most, size_unknown, unlike};
use crate::tag::{Known, may_be};
use crate::{
    BlockSecurity, BlockSize, Blocks, Error, ErrorKind, MemorySize, Outcome, Progress, Result,
    SystemInfo, TagError, Target, Uid,
};

/// The first block that needs an extended address.
const EXTENDED: usize = 0x100;
/// The reader's only other kind of tag, which has no system information. The manuals of the MR101 and
/// LR200 give these blocks as the user's.
const I_CODE_1: MemorySize = MemorySize { blocks: 12, block_size: BlockSize::FOUR };

/// One operation on a tag, which holds the reader and learns the block size as it goes.
pub(crate) struct Access<'a> {
    turn: Turn<'a>,
    target: Target,
    pub(crate) known: Known,
    pace: Pace,
    /// What the last read gave.
    last: Option<Blocks>,
}

/// What limits a read. The reader splits the reads of a chip that it knows, so that is tried first.
#[derive(Clone, Copy)]
enum Pace {
    Reader,
    Chip,
    Single,
}

impl<'a> Access<'a> {
    pub(crate) async fn new(reader: &'a Reader, target: Target, known: Known) -> Self {
        Self { turn: reader.turn().await, target, known, pace: Pace::Reader, last: None }
    }

    pub(crate) async fn system_info(&self) -> Result<SystemInfo> {
        self.turn.send(GetSystemInfo(self.target)).await
    }

    pub(crate) async fn select(&self, uid: Uid) -> Result<()> {
        self.turn.send(Select(uid)).await
    }

    pub(crate) async fn stay_quiet(&self, uid: Uid) -> Result<()> {
        self.turn.send(StayQuiet(uid)).await
    }

    pub(crate) async fn reset_to_ready(&self) -> Result<()> {
        self.turn.send(ResetToReady(self.target)).await
    }

    pub(crate) async fn modify(&mut self, change: Change) -> Result<()> {
        let result = match change {
            Change::WriteBlock(block, data) => {
                return self.write(block.into(), &data).await.map(drop);
            }
            Change::LockBlock(block) => {
                let block = usize::from(block);
                return self.lock(BlockRange::new(&(block..=block))).await;
            }
            Change::WriteAfi(afi) => self.turn.send(WriteAfi(self.target, afi)).await,
            Change::LockAfi => self.turn.send(LockAfi(self.target)).await,
            Change::WriteDsfid(dsfid) => self.turn.send(WriteDsfid(self.target, dsfid)).await,
            Change::LockDsfid => self.turn.send(LockDsfid(self.target)).await,
        };
        match result {
            Err(failure) => self.retry(failure, &change).await,
            done => done,
        }
    }

    async fn resolve(&mut self, blocks: BlockRange) -> Result<Range<usize>> {
        self.known.require(Ability::Blocks, "memory")?;
        if blocks.end.or(self.known.blocks).is_none() {
            let answer = self.system_info().await;
            if answer.as_ref().is_err_and(|error| has_status(error, Status::WrongTagType)) {
                self.known.set_size(I_CODE_1);
            } else if let Err(error) = self.known.measure(answer) {
                let is_there = self.known.may_be_silent(&error)
                    && self.read_part(&(0..1), false).await.is_ok();
                return Err(if is_there { size_unknown() } else { error });
            }
        }
        blocks.until(blocks.end.or(self.known.blocks).ok_or_else(size_unknown)?)
    }

    /// As many of `blocks` as one read or lock may name. Until the size is known, it may be the largest.
    fn readable(&self, blocks: &Range<usize>) -> Result<Span> {
        let reader = self.turn.reader;
        span(
            blocks,
            reader
                .info
                .blocks_per_read(reader.framing, self.known.block_size.unwrap_or(BlockSize::MAX)),
        )
    }

    /// Checks the block size of a reply against what is known. A change means another tag.
    fn learn(&mut self, size: BlockSize) -> Result<()> {
        match self.known.block_size.replace(size) {
            Some(expected) if expected != size => {
                let message = format!("the tag has blocks of {size} bytes, not {expected}");
                Err(Error::new(ErrorKind::Tag, Outcome::Answered, message))
            }
            _ => Ok(()),
        }
    }

    /// Reads as many of `blocks` as one command can.
    async fn read_part(&mut self, blocks: &Range<usize>, with_security: bool) -> Result<ReadReply> {
        loop {
            let mut span = self.readable(blocks)?;
            let of_chip = self.known.chip.blocks_per_read(blocks.start);
            let most = match self.pace {
                Pace::Reader => usize::MAX,
                Pace::Chip => of_chip,
                Pace::Single => 1,
            };
            span.count = unlike(self.last.as_ref(), at_most(most, span.count));
            match self.turn.send(ReadBlocks { target: self.target, span, with_security }).await {
                Ok(read) => {
                    self.last = Some(read.blocks.clone());
                    return self.learn(read.blocks.block_size()).map(|()| read);
                }
                Err(error) if span.count > 1 && may_be(&error, TagError::CommandUnsupported) => {
                    self.pace = if of_chip < span.count.into() { Pace::Chip } else { Pace::Single };
                }
                Err(error) => return Err(error),
            }
        }
    }

    pub(crate) async fn read(&mut self, blocks: BlockRange) -> Result<Blocks> {
        let mut blocks = self.resolve(blocks).await?;
        let mut data = Vec::new();
        loop {
            let read = self.read_part(&blocks, false).await?.blocks;
            data.extend_from_slice(read.as_bytes());
            blocks.start += read.count();
            if blocks.is_empty() {
                return Ok(Blocks::new(read.block_size(), data)?);
            }
        }
    }

    /// Returns the blocks that it wrote.
    pub(crate) async fn write(&mut self, first: usize, data: &[u8]) -> Result<Range<usize>> {
        let from_first =
            |count| BlockRange::new(&(first..first)).until(first.saturating_add(count));
        let first_block = from_first(data.len().min(1))?;
        self.known.require(Ability::Blocks, "memory")?;
        let size = match self.known.block_size {
            Some(size) => size,
            // Every chip can do this, which is not so for system information.
            None => self.read(BlockRange::new(&first_block)).await?.block_size(),
        };
        let all = from_first(Blocks::new(size, data.to_vec())?.count())?;
        if let Err(failure) = self.write_parts(&all, size, data).await {
            let change = |block| {
                let content = data.chunks(size.get()).nth(usize::from(block) - first);
                Change::WriteBlock(block, Bytes::copy_from_slice(content.unwrap_or_default()))
            };
            self.retry_blocks(failure, all.clone(), change).await?;
        }
        Ok(all)
    }

    async fn write_parts(&self, all: &Range<usize>, size: BlockSize, data: &[u8]) -> Result<()> {
        let (reader, target) = (self.turn.reader, self.target);
        let (mut rest, mut next) = (data, all.start);
        while !rest.is_empty() {
            let start = span(&(next..all.end), 1)?.first;
            let room = reader.info.blocks_per_write(reader.framing, size, target, start);
            let span = span(&(next..all.end), room)?;
            let (chunk, after) = rest.split_at(usize::from(span.count) * size.get());
            let blocks = Blocks::new(size, chunk.to_vec())?;
            let written = self.turn.send(WriteBlocks { target, first: start, blocks }).await;
            written.map_err(|error| stopped(error, all.start, span))?;
            (rest, next) = (after, next + usize::from(span.count));
        }
        Ok(())
    }

    pub(crate) async fn lock(&mut self, blocks: BlockRange) -> Result<()> {
        let blocks = self.resolve(blocks).await?;
        match self.lock_parts(blocks.clone()).await {
            Err(failure) => self.retry_blocks(failure, blocks, Change::LockBlock).await,
            done => done,
        }
    }

    async fn lock_parts(&self, mut blocks: Range<usize>) -> Result<()> {
        let first = blocks.start;
        while !blocks.is_empty() {
            let span = self.readable(&blocks)?;
            let locked = self.turn.send(LockBlocks { target: self.target, span }).await;
            locked.map_err(|error| stopped(error, first, span))?;
            blocks.start += usize::from(span.count);
        }
        Ok(())
    }

    pub(crate) async fn security_status(
        &mut self,
        blocks: BlockRange,
    ) -> Result<Vec<BlockSecurity>> {
        let (reader, target) = (self.turn.reader, self.target);
        let mut blocks = self.resolve(blocks).await?;
        self.known.require(Ability::StatusInRead, "security status")?;
        let has_command = !self.known.chip.lacks(Ability::SecurityStatus);
        let mut status = Vec::new();
        while !blocks.is_empty() {
            let part = if has_command && blocks.start < EXTENDED {
                let room = reader.info.blocks_per_security_status(reader.framing);
                let span = span(&(blocks.start..blocks.end.min(EXTENDED)), room)?;
                self.turn.send(GetSecurityStatus { target, span }).await?
            } else {
                // That command has no extended address, but a read can bring the status along.
                self.read_part(&blocks, true).await?.security
            };
            blocks.start += part.len();
            status.extend(part);
        }
        Ok(status)
    }
}

/// The first `most` blocks of a range that is not empty.
fn span(blocks: &Range<usize>, most: u8) -> Result<Span> {
    let first = u16::try_from(blocks.start).map_err(Error::invalid)?;
    Ok(Span { first, count: at_most(blocks.len(), most) })
}

/// Adds to the failure of one span how far the operation that began at block `first` has come.
fn stopped(error: Error, first: usize, span: Span) -> Error {
    let start = usize::from(span.first);
    let uncertain = match error.failed_block().map(usize::from) {
        Some(block) if error.changed_nothing() => block..block,
        // The first try may have come further.
        Some(block) if error.is_repeat() => block..start + usize::from(span.count),
        // The reader writes some chips two blocks at a time (6.3).
        Some(block) => block..(block + 2).min(start + usize::from(span.count)),
        None if error.changed_nothing() && error.tag_error().is_none() => start..start,
        None => start..start + usize::from(span.count),
    };
    error.with_progress(Progress { done: first..uncertain.start, uncertain })
}
