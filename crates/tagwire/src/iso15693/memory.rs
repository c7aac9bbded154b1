//! A tag's memory, in ranges of any length, and what it takes to know about its chip.

use std::ops::Range;

use bytes::Bytes;
use tagwire_proto::iso15693::{
    Change, GetSecurityStatus, Modify, ReadBlocks, Select, Span, StayQuiet, WriteStyle,
};
use tagwire_proto::tag::Ability;

use super::{Held, first_block};
use crate::range::{BlockRange, at_most, size_unknown, unlike};
use crate::tag::{Known, may_be, more_telling, unsupported};
use crate::{
    BlockSecurity, BlockSize, Blocks, Error, ErrorKind, Progress, Result, SystemInfo, TagError,
    Target, Uid,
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
        self.held.reset_to_ready(self.target).await
    }

    async fn measure(&mut self) -> Result<()> {
        let answer = self.held.system_info(self.target).await;
        self.learned.measure(answer)?;
        // Only now is the chip of a tag known that was not given by its UID.
        self.check_chip()
    }

    /// Fails if these readers cannot name the chip's blocks.
    fn check_chip(&self) -> Result<()> {
        let chip = self.learned.chip;
        if let Some(need) = chip.special_access() {
            let name = chip.name();
            return Err(unsupported(format!("the {name} needs {need}, which this reader lacks")));
        }
        self.learned.require(Ability::Blocks, "memory")
    }

    async fn block_size(&mut self) -> Result<BlockSize> {
        if let Some(size) = self.stated.block_size.or(self.learned.block_size) {
            return Ok(size);
        }
        let result = self.measure().await;
        let listed = self.learned.chip.block_size();
        match result {
            // Some chips without the command do not answer it. If the tag has gone, the next will tell.
            Err(error) if error.kind() == ErrorKind::NoTag => Ok(listed),
            result => result.map(|()| *self.learned.block_size.get_or_insert(listed)),
        }
    }

    async fn resolve(&mut self, blocks: BlockRange) -> Result<Range<usize>> {
        self.check_chip()?;
        if blocks.end.or(self.learned.blocks).is_none() {
            match self.measure().await {
                Err(error) if self.learned.may_be_silent(&error) && self.is_there().await => {}
                result => result?,
            }
        }
        reachable(blocks.until(blocks.end.or(self.learned.blocks).ok_or_else(size_unknown)?)?)
    }

    async fn is_there(&mut self) -> bool {
        let size = self.stated.block_size.unwrap_or(self.learned.chip.block_size());
        self.held.send(self.target, first_block(self.target, size)).await.is_ok()
    }

    /// As many of `blocks` as the chip reads at once, and no more than `most`.
    fn readable(&self, blocks: &Range<usize>, most: u8) -> Result<Span> {
        let of_chip = self.learned.chip.blocks_per_read(blocks.start);
        span(blocks, at_most(of_chip, most))
    }

    pub(crate) async fn read(&mut self, blocks: BlockRange) -> Result<Blocks> {
        let mut blocks = self.resolve(blocks).await?;
        let (target, size) = (self.target, self.block_size().await?);
        self.held.check_read(size)?;
        let (mut data, mut most, mut last) = (Vec::new(), self.held.blocks_per_read(size), None);
        while !blocks.is_empty() {
            let mut span = self.readable(&blocks, most)?;
            span.count = unlike(last.as_ref(), span.count);
            match self.held.send(target, ReadBlocks { target, span, size }).await {
                Ok(read) => {
                    data.extend_from_slice(read.as_bytes());
                    blocks.start += read.count();
                    last = Some(read);
                }
                Err(error) if may_be_too_long(&error, span) => most = 1,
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
        self.held.check_read(size)?;
        self.learned.require(Ability::StatusInRead, "security status")?;
        let own_command = self.held.blocks_per_security_status();
        let (mut status, mut most) = (Vec::new(), self.held.blocks_per_read(size));
        while !blocks.is_empty() {
            let span = match own_command {
                Some(most) => span(&blocks, most)?,
                None => self.readable(&blocks, most)?,
            };
            let part = if self.learned.chip.lacks(Ability::SecurityStatus) {
                self.held.status_by_read(target, span.first, size).await
            } else {
                self.held.send(target, GetSecurityStatus(ReadBlocks { target, span, size })).await
            };
            match part {
                Ok(part) => {
                    blocks.start += part.len();
                    status.extend(part);
                }
                Err(error) if own_command.is_none() && may_be_too_long(&error, span) => most = 1,
                Err(error) => return Err(error),
            }
        }
        Ok(status)
    }

    /// Returns the blocks that it wrote.
    pub(crate) async fn write(&mut self, first: usize, data: &[u8]) -> Result<Range<usize>> {
        let from_first =
            |count| reachable(BlockRange::new(&(first..first)).until(first.saturating_add(count))?);
        from_first(data.len().min(1))?;
        self.check_chip()?;
        let size = self.block_size().await?;
        self.held.check_write(size)?;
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
        let (mut style, other) = match self.learned.chip.write_style() {
            WriteStyle::OptionFlag => (WriteStyle::OptionFlag, WriteStyle::Plain),
            WriteStyle::Plain => (WriteStyle::Plain, WriteStyle::OptionFlag),
        };
        match self.held.send(target, in_style(style)).await {
            Err(first) if may_be(&first, TagError::OptionUnsupported) => {
                style = other;
                let second = self.held.send(target, in_style(style)).await;
                second.map_err(|second| more_telling(first, second))?;
            }
            result => result?,
        }
        self.learned.style = Some(style);
        Ok(())
    }
}

/// Some chips read only one block at a time.
fn may_be_too_long(error: &Error, span: Span) -> bool {
    span.count > 1 && may_be(error, TagError::CommandUnsupported)
}

fn reachable(blocks: Range<usize>) -> Result<Range<usize>> {
    if blocks.end <= 0x100 {
        Ok(blocks)
    } else {
        Err(unsupported("this reader reaches blocks 0 to 255"))
    }
}

/// The first `most` blocks of a range that is not empty.
fn span(blocks: &Range<usize>, most: u8) -> Result<Span> {
    let first = u8::try_from(blocks.start).map_err(Error::invalid)?;
    Ok(Span { first, count: at_most(blocks.len(), most) })
}
