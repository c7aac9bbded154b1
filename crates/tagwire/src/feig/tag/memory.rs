//! A tag's memory, in ranges of any length, split to fit the reader's buffers.

use std::ops::{Range, RangeBounds};

use tagwire_proto::feig::{
    GetSecurityStatus, GetSystemInfo, LockBlocks, ReadBlocks, Span, WriteBlocks,
};

use super::Tag;
use crate::feig::Status;
use crate::feig::turn::{Turn, has_status};
use crate::range::{BlockRange, size_unknown, verify};
use crate::{
    BlockSecurity, BlockSize, Blocks, Error, ErrorKind, MemorySize, Outcome, Permanently, Progress,
    Result, TagError,
};

/// The first block that needs an extended address.
const EXTENDED: usize = 0x100;
/// The reader's only other kind of tag, which has no system information. The manuals of the MR101 and
/// LR200 give these blocks as the user's.
const I_CODE_1: MemorySize = MemorySize { blocks: 12, block_size: BlockSize::FOUR };

#[expect(clippy::missing_errors_doc, reason = "the common ones stand on the type")]
impl Tag {
    /// Reads blocks: `read(4..8)`, or `read(..)` for the whole tag.
    ///
    /// An open end is taken from the tag's system information, which cannot say more than 256 blocks.
    /// For a larger chip, or one without that command, give the end. An I-Code 1 tag has 12.
    pub async fn read(&self, blocks: impl RangeBounds<usize>) -> Result<Blocks> {
        let blocks = BlockRange::new(&blocks);
        let mut access = self.access().await;
        let result = async {
            let blocks = access.resolve(blocks).await?;
            access.read(blocks).await
        };
        result.await.map_err(|error| self.context(error, "read"))
    }

    /// Writes whole blocks, from block `first` on, in the tag's own byte order.
    ///
    /// If it fails, [`Error::progress`] says which blocks were written.
    ///
    /// # Cancel safety
    /// A long write that is dropped stops after the frame on the wire, with the rest unwritten.
    pub async fn write(&self, first: usize, data: &[u8]) -> Result<()> {
        let written = self.access().await.write(first, data).await;
        written.map(drop).map_err(|error| self.context(error, "write"))
    }

    /// Writes like [`Self::write`], and reads the blocks back.
    ///
    /// A difference is [`ErrorKind::Mismatch`]. Blocks that could not be checked count as uncertain.
    pub async fn write_verified(&self, first: usize, data: &[u8]) -> Result<()> {
        let mut access = self.access().await;
        let blocks =
            access.write(first, data).await.map_err(|error| self.context(error, "write"))?;
        verify(blocks.clone(), access.read(blocks).await, data)
            .map_err(|error| self.context(error, "verify"))
    }

    /// Locks blocks against writing. This cannot be undone.
    ///
    /// If it fails, [`Error::progress`] says which blocks were locked.
    pub async fn lock(&self, blocks: impl RangeBounds<usize>, _: Permanently) -> Result<()> {
        let blocks = BlockRange::new(&blocks);
        self.access().await.lock(blocks).await.map_err(|error| self.context(error, "lock"))
    }

    /// Asks which blocks are locked.
    pub async fn security_status(
        &self,
        blocks: impl RangeBounds<usize>,
    ) -> Result<Vec<BlockSecurity>> {
        let blocks = BlockRange::new(&blocks);
        let status = self.access().await.security_status(blocks).await;
        status.map_err(|error| self.context(error, "get security status"))
    }

    async fn access(&self) -> Access<'_> {
        Access { tag: self, turn: self.reader.turn().await, size: self.block_size }
    }

    fn context(&self, error: Error, operation: &'static str) -> Error {
        error.during(operation).at(self.reader.id())
    }
}

/// One operation on a tag, which holds the reader and learns the block size as it goes.
struct Access<'a> {
    tag: &'a Tag,
    turn: Turn<'a>,
    size: Option<BlockSize>,
}

impl Access<'_> {
    async fn resolve(&mut self, blocks: BlockRange) -> Result<Range<usize>> {
        if let Some(end) = blocks.end {
            return blocks.until(end);
        }
        let memory = match self.turn.send(GetSystemInfo(self.tag.target)).await {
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
        let reader = &self.tag.reader.0;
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

    async fn read(&mut self, mut blocks: Range<usize>) -> Result<Blocks> {
        let mut data = Vec::new();
        loop {
            let span = self.readable(&blocks)?;
            let command = ReadBlocks { target: self.tag.target, span, with_security: false };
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
    async fn write(&mut self, first: usize, data: &[u8]) -> Result<Range<usize>> {
        let from_first =
            |count| BlockRange::new(&(first..first)).until(first.saturating_add(count));
        let first_block = from_first(data.len().min(1))?;
        let size = match self.size {
            Some(size) => size,
            // Every chip can do this, which is not so for system information.
            None => self.read(first_block).await?.block_size(),
        };
        let all = from_first(Blocks::new(size, data.to_vec())?.count())?;

        let (reader, target) = (&self.tag.reader.0, self.tag.target);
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

    async fn lock(&mut self, blocks: BlockRange) -> Result<()> {
        let mut blocks = self.resolve(blocks).await?;
        let first = blocks.start;
        while !blocks.is_empty() {
            let span = self.readable(&blocks)?;
            let locked = self.turn.send(LockBlocks { target: self.tag.target, span }).await;
            locked.map_err(|error| stopped(error, first, span))?;
            blocks.start += usize::from(span.count);
        }
        Ok(())
    }

    async fn security_status(&mut self, blocks: BlockRange) -> Result<Vec<BlockSecurity>> {
        let (reader, target) = (&self.tag.reader.0, self.tag.target);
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
