//! A tag's memory, in ranges of any length, and what it takes to know about its chip.

use std::ops::Range;

use bytes::Bytes;
use tagwire_proto::iso15693::{
    Change, GetSecurityStatus, Modify, ReadBlocks, ResetToReady, Select, Span, StayQuiet,
    WriteStyle,
};

use super::Held;
use crate::range::{BlockRange, size_unknown};
use crate::tag::Known;
use crate::{
    BlockSecurity, BlockSize, Blocks, Error, ErrorKind, Outcome, Progress, Result, SystemInfo,
    TagError, Target, Uid,
};

/// One operation on a tag, which holds the reader and learns about the chip as it goes.
pub(crate) struct Access<'a> {
    held: Held<'a>,
    target: Target,
    stated: Known,
    pub(crate) learned: Known,
}

impl<'a> Access<'a> {
    pub(crate) fn new(held: Held<'a>, target: Target, stated: Known, learned: Known) -> Self {
        Self { held, target, stated, learned }
    }

    pub(crate) async fn system_info(&mut self) -> Result<SystemInfo> {
        self.held.system_info(self.target).await
    }

    pub(crate) async fn select(&mut self, uid: Uid) -> Result<()> {
        self.held.send(self.target, Select(uid)).await
    }

    pub(crate) async fn stay_quiet(&mut self, uid: Uid) -> Result<()> {
        self.held.will_be_quiet(uid);
        self.held.send(self.target, StayQuiet(uid)).await
    }

    pub(crate) async fn reset_to_ready(&mut self) -> Result<()> {
        self.held.send(self.target, ResetToReady(self.target)).await
    }

    /// Asks the tag for its size. A refusal only means that it stays unknown.
    async fn measure(&mut self) -> Result<()> {
        match self.held.system_info(self.target).await {
            Ok(info) => {
                self.learned.block_size = info.memory.map(|memory| memory.block_size);
                self.learned.blocks = info.memory.map(|memory| memory.blocks);
                Ok(())
            }
            Err(error) if error.kind() == ErrorKind::Tag => Ok(()),
            Err(error) => Err(error),
        }
    }

    async fn block_size(&mut self) -> Result<BlockSize> {
        if let Some(size) = self.stated.block_size.or(self.learned.block_size) {
            return Ok(size);
        }
        match self.measure().await {
            // Some chips without the command do not answer it. If the tag has gone, the next will tell.
            Err(error) if error.kind() == ErrorKind::NoTag => Ok(BlockSize::FOUR),
            result => result.map(|()| *self.learned.block_size.get_or_insert(BlockSize::FOUR)),
        }
    }

    async fn resolve(&mut self, blocks: BlockRange) -> Result<Range<usize>> {
        if blocks.end.or(self.learned.blocks).is_none() {
            self.measure().await?;
        }
        reachable(blocks.until(blocks.end.or(self.learned.blocks).ok_or_else(size_unknown)?)?)
    }

    pub(crate) async fn read(&mut self, blocks: BlockRange) -> Result<Blocks> {
        let mut blocks = self.resolve(blocks).await?;
        let (target, size) = (self.target, self.block_size().await?);
        let (mut data, mut most) = (Vec::new(), self.held.blocks_per_read(size));
        while !blocks.is_empty() {
            let span = span(&blocks, most)?;
            match self.held.send(target, ReadBlocks { target, span, size }).await {
                Ok(read) => {
                    data.extend_from_slice(read.as_bytes());
                    blocks.start += read.count();
                }
                // Some chips read only one block at a time.
                Err(error) if span.count > 1 && may_be(&error, TagError::CommandUnsupported) => {
                    most = 1
                }
                Err(error) => return Err(error),
            }
        }
        Ok(Blocks::new(size, data)?)
    }

    pub(crate) async fn security_status(
        &mut self,
        blocks: BlockRange,
    ) -> Result<Vec<BlockSecurity>> {
        let mut blocks = self.resolve(blocks).await?;
        let (target, size) = (self.target, self.block_size().await?);
        let mut status = Vec::new();
        while !blocks.is_empty() {
            let span = span(&blocks, self.held.blocks_per_security_status(size))?;
            status.extend(
                self.held
                    .send(target, GetSecurityStatus(ReadBlocks { target, span, size }))
                    .await?,
            );
            blocks.start += usize::from(span.count);
        }
        Ok(status)
    }

    /// Returns the blocks that it wrote.
    pub(crate) async fn write(&mut self, first: usize, data: &[u8]) -> Result<Range<usize>> {
        let from_first =
            |count| reachable(BlockRange::new(&(first..first)).until(first.saturating_add(count))?);
        from_first(data.len().min(1))?;
        let size = self.block_size().await?;
        if let Some(reason) = self.held.cannot_write(size) {
            return Err(Error::new(ErrorKind::Unsupported, Outcome::NotSent, reason));
        }
        let content = Blocks::new(size, data.to_vec())?;
        let blocks = from_first(content.count())?;
        for (block, data) in blocks.clone().zip(&content) {
            self.change_block(first, block, |block| {
                Change::WriteBlock(block, Bytes::copy_from_slice(data))
            })
            .await?;
        }
        Ok(blocks)
    }

    pub(crate) async fn lock(&mut self, blocks: BlockRange) -> Result<()> {
        let blocks = self.resolve(blocks).await?;
        for block in blocks.clone() {
            self.change_block(blocks.start, block, Change::LockBlock).await?;
        }
        Ok(())
    }

    /// Changes one block of an operation that began at `first`.
    async fn change_block(
        &mut self,
        first: usize,
        block: usize,
        change: impl FnOnce(u8) -> Change,
    ) -> Result<()> {
        self.modify(change(block.try_into().map_err(Error::invalid)?)).await.map_err(|error| {
            let uncertain = block..block + usize::from(!error.changed_nothing());
            error.with_progress(Progress { done: first..block, uncertain })
        })
    }

    pub(crate) async fn modify(&mut self, change: Change) -> Result<()> {
        let target = self.target;
        let in_style = |style| Modify { target, style, change: change.clone() };
        if let Some(style) = self.stated.style.or(self.learned.style) {
            return self.held.send(target, in_style(style)).await;
        }
        let (mut style, other) = match target {
            Target::Uid(uid) if uid.as_bytes().starts_with(&[0xE0, 0x07]) => {
                (WriteStyle::OptionFlag, WriteStyle::Plain)
            }
            _ => (WriteStyle::Plain, WriteStyle::OptionFlag),
        };
        match self.held.send(target, in_style(style)).await {
            // A chip that wants the other style may say so, fail without a reason, or not answer at all.
            Err(first)
                if first.kind() == ErrorKind::NoTag
                    || may_be(&first, TagError::OptionUnsupported) =>
            {
                style = other;
                self.held.send(target, in_style(style)).await.map_err(|second| {
                    let first_says_nothing =
                        first.tag_error().is_some() || second.outcome() == Outcome::Unknown;
                    if first_says_nothing { second } else { first }
                })?;
            }
            result => result?,
        }
        self.learned.style = Some(style);
        Ok(())
    }
}

/// Whether a tag refused for this reason, or for one that it or the reader does not tell.
fn may_be(error: &Error, reason: TagError) -> bool {
    error.kind() == ErrorKind::Tag
        && error.tag_error().is_none_or(|told| told == reason || told == TagError::Unspecified)
}

fn reachable(blocks: Range<usize>) -> Result<Range<usize>> {
    if blocks.end <= 0x100 {
        Ok(blocks)
    } else {
        Err(Error::invalid("this reader reaches blocks 0 to 255"))
    }
}

/// The first `most` blocks of a range that is not empty.
fn span(blocks: &Range<usize>, most: u8) -> Result<Span> {
    let first = u8::try_from(blocks.start).map_err(Error::invalid)?;
    Ok(Span { first, count: u8::try_from(blocks.len()).map_or(most, |len| len.min(most)) })
}
