//! Commands to a tag. Ranges of any length are split to fit the reader's buffers.

use std::ops::Range;

use tagwire_proto::feig::{
    GetSecurityStatus, GetSystemInfo, LockAfi, LockBlocks, LockDsfid, ReadBlocks, ResetToReady,
    Select, Span, StayQuiet, WriteAfi, WriteBlocks, WriteDsfid,
};
use tagwire_proto::iso15693::Change;

use super::turn::{Turn, has_status};
use super::{Reader, Status};
use crate::range::{BlockRange, size_unknown};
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
    pub(crate) size: Option<BlockSize>,
}

impl<'a> Access<'a> {
    pub(crate) async fn new(reader: &'a Reader, target: Target, size: Option<BlockSize>) -> Self {
        Self { turn: reader.turn().await, target, size }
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
        match change {
            Change::WriteBlock(block, data) => self.write(block.into(), &data).await.map(drop),
            Change::LockBlock(block) => {
                self.lock(BlockRange::new(&(usize::from(block)..=usize::from(block)))).await
            }
            Change::WriteAfi(afi) => self.turn.send(WriteAfi(self.target, afi)).await,
            Change::LockAfi => self.turn.send(LockAfi(self.target)).await,
            Change::WriteDsfid(dsfid) => self.turn.send(WriteDsfid(self.target, dsfid)).await,
            Change::LockDsfid => self.turn.send(LockDsfid(self.target)).await,
        }
    }

    async fn resolve(&mut self, blocks: BlockRange) -> Result<Range<usize>> {
        if let Some(end) = blocks.end {
            return blocks.until(end);
        }
        let memory = match self.system_info().await {
            Ok(info) => info.memory.ok_or_else(size_unknown)?,
            Err(error) if error.tag_error() == Some(TagError::CommandUnsupported) => {
                return Err(size_unknown());
            }
            Err(error) if has_status(&error, Status::WrongTagType) => I_CODE_1,
            Err(error) => return Err(error),
        };
        self.size = Some(memory.block_size);
        blocks.until(memory.blocks)
    }

    /// As many of `blocks` as one read or lock may name. Until the size is known, it may be the largest.
    fn readable(&self, blocks: &Range<usize>) -> Result<Span> {
        let reader = self.turn.reader;
        span(
            blocks,
            reader.info.blocks_per_read(reader.framing, self.size.unwrap_or(BlockSize::MAX)),
        )
    }

    /// Checks the block size of a reply against what is known. A change means another tag.
    fn learn(&mut self, size: BlockSize) -> Result<()> {
        match self.size.replace(size) {
            Some(expected) if expected != size => {
                let message = format!("the tag has blocks of {size} bytes, not {expected}");
                Err(Error::new(ErrorKind::Tag, Outcome::Answered, message))
            }
            _ => Ok(()),
        }
    }

    pub(crate) async fn read(&mut self, blocks: BlockRange) -> Result<Blocks> {
        let mut blocks = self.resolve(blocks).await?;
        let mut data = Vec::new();
        loop {
            let span = self.readable(&blocks)?;
            let command = ReadBlocks { target: self.target, span, with_security: false };
            let read = self.turn.send(command).await?.blocks;
            self.learn(read.block_size())?;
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
        let size = match self.size {
            Some(size) => size,
            // Every chip can do this, which is not so for system information.
            None => self.read(BlockRange::new(&first_block)).await?.block_size(),
        };
        let all = from_first(Blocks::new(size, data.to_vec())?.count())?;

        let (reader, target) = (self.turn.reader, self.target);
        let (mut rest, mut next) = (data, first);
        while !rest.is_empty() {
            let start = span(&(next..all.end), 1)?.first;
            let room = reader.info.blocks_per_write(reader.framing, size, target, start);
            let span = span(&(next..all.end), room)?;
            let (chunk, after) = rest.split_at(usize::from(span.count) * size.get());
            let blocks = Blocks::new(size, chunk.to_vec())?;
            let written = self.turn.send(WriteBlocks { target, first: start, blocks }).await;
            written.map_err(|error| stopped(error, first, span))?;
            (rest, next) = (after, next + usize::from(span.count));
        }
        Ok(all)
    }

    pub(crate) async fn lock(&mut self, blocks: BlockRange) -> Result<()> {
        let mut blocks = self.resolve(blocks).await?;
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
        let mut status = Vec::new();
        while !blocks.is_empty() {
            let part = if blocks.start < EXTENDED {
                let room = reader.info.blocks_per_security_status(reader.framing);
                let span = span(&(blocks.start..blocks.end.min(EXTENDED)), room)?;
                self.turn.send(GetSecurityStatus { target, span }).await?
            } else {
                // That command has no extended address, but a read can bring the status along.
                let span = self.readable(&blocks)?;
                let read = self.turn.send(ReadBlocks { target, span, with_security: true }).await?;
                self.learn(read.blocks.block_size())?;
                read.security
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
    Ok(Span { first, count: u8::try_from(blocks.len()).map_or(most, |len| len.min(most)) })
}

/// Adds to the failure of one span how far the operation that began at block `first` has come.
fn stopped(error: Error, first: usize, span: Span) -> Error {
    let start = usize::from(span.first);
    let uncertain = match error.failed_block().map(usize::from) {
        Some(block) if error.changed_nothing() => block..block,
        // The reader writes some chips two blocks at a time (6.3).
        Some(block) => block..(block + 2).min(start + usize::from(span.count)),
        None if error.changed_nothing() && error.tag_error().is_none() => start..start,
        None => start..start + usize::from(span.count),
    };
    error.with_progress(Progress { done: first..uncertain.start, uncertain })
}
