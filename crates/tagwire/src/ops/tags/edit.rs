//! Writing and locking in chunks, and a second try with the option flag the other way.

use std::ops::Range;

use tagwire_proto::iso15693::Change;

use super::access::{Access, PLAIN_BLOCKS};
use super::known::may_be;
use super::{Edit, Span, TRIES, Work};
use crate::ops::inventory::answered;
use crate::types::{
    BlockRange, BlockSecurity, BlockSize, Blocks, Error, ErrorKind, Outcome, Progress, Result,
    TagError, Target, WriteStyle,
};

/// All that one operation changes.
enum Edits<'a> {
    Write(Range<usize>, BlockSize, &'a [u8]),
    Lock(Range<usize>),
    Register(Change),
}

impl Access<'_> {
    /// Returns the blocks that it wrote.
    pub(crate) async fn write(&mut self, first: usize, data: &[u8]) -> Result<Range<usize>> {
        let from_first =
            |count| BlockRange::new(&(first..first)).until(first.saturating_add(count));
        let first_block = self.reachable(from_first(data.len().min(1))?)?;
        self.check_chip()?;
        let size = match self.size_for_command().await? {
            Some(size) => size,
            // Every chip can do this, which is not so for system information.
            None => self.read(BlockRange::new(&first_block)).await?.block_size(),
        };
        self.span(Work::Write(self.target, WriteStyle::Plain), &first_block, Some(size))?;
        let blocks = self.reachable(from_first(Blocks::new(size, data.to_vec())?.count())?)?;
        self.in_either_style(&Edits::Write(blocks.clone(), size, data)).await.map(|()| blocks)
    }

    pub(crate) async fn lock(&mut self, blocks: BlockRange) -> Result<()> {
        if !matches!(self.target, Target::Uid(_)) {
            // Only the system information tells the chip. If the tag has none, it is no chip with sectors.
            answered(self.size().await)?;
        }
        if self.known.chip.locks_only_sectors() {
            let chip = self.known.chip.name();
            return Err(Error::unsupported(format!(
                "the {chip} cannot lock single blocks, only sectors of 32"
            )));
        }
        let blocks = self.resolve(blocks).await?;
        match self.in_either_style(&Edits::Lock(blocks.clone())).await {
            Err(error)
                if matches!(error.kind(), ErrorKind::Tag | ErrorKind::NoTag)
                    && !has_begun(&error) =>
            {
                self.lock_the_rest(blocks).await.unwrap_or(Err(error))
            }
            result => result,
        }
    }

    /// Goes on with a lock that was interrupted. `None` unless the first of `blocks` are locked, and others are not.
    async fn lock_the_rest(&mut self, blocks: Range<usize>) -> Option<Result<()>> {
        if blocks.len() < 2 {
            return None;
        }
        let status = self.security_status(BlockRange::new(&blocks)).await.ok()?;
        let locked =
            status.iter().position(|it| *it == BlockSecurity::Unlocked).filter(|&it| it > 0)?;
        let result = self.in_either_style(&Edits::Lock(blocks.start + locked..blocks.end)).await;
        Some(result.map_err(|error| match error.progress().cloned() {
            Some(rest) => {
                error.with_progress(Progress { done: blocks.start..rest.done.end, ..rest })
            }
            None => error,
        }))
    }

    /// Writes or locks the AFI or the DSFID.
    pub(crate) async fn change_register(&mut self, change: Change) -> Result<()> {
        self.in_either_style(&Edits::Register(change)).await
    }

    /// Unless the style is known, the other one is tried if the very first command may have failed for it.
    async fn in_either_style(&mut self, edits: &Edits<'_>) -> Result<()> {
        if let Some(style) = self.stated.style.or(self.known.style) {
            return self.in_style(edits, style).await;
        }
        let (usual, other) = match self.reader.usual_style(self.target, self.known.chip) {
            WriteStyle::OptionFlag => (WriteStyle::OptionFlag, WriteStyle::Plain),
            WriteStyle::Plain => (WriteStyle::Plain, WriteStyle::OptionFlag),
        };
        let is_plain = match edits {
            Edits::Write(blocks, ..) | Edits::Lock(blocks) => {
                blocks.end <= PLAIN_BLOCKS && self.known.chip.special_access().is_none()
            }
            Edits::Register(_) => true,
        };
        match self.in_style(edits, usual).await {
            Err(first)
                if is_plain
                    && !has_begun(&first)
                    && may_be(&first, TagError::OptionUnsupported) =>
            {
                self.in_style(edits, other).await.map_err(|second| merge(first, second))
            }
            result => result,
        }
    }

    async fn in_style(&mut self, edits: &Edits<'_>, style: WriteStyle) -> Result<()> {
        let target = self.target;
        let (all, work, size) = match edits {
            Edits::Write(blocks, size, _) => (blocks, Work::Write(target, style), Some(*size)),
            Edits::Lock(blocks) => (blocks, Work::Lock(target, style), self.known.block_size),
            Edits::Register(change) => {
                self.edit(style, Edit::Register(change.clone())).await?;
                self.known.style = Some(style);
                return Ok(());
            }
        };
        let (mut rest, nothing) = (all.clone(), all.start..all.start);
        self.reader.prepare_edits().await.map_err(|error| {
            error
                .before_sending()
                .with_progress(Progress { done: nothing.clone(), uncertain: nothing })
        })?;
        while !rest.is_empty() {
            let span = self.span(work, &rest, size)?;
            let edit = if let Edits::Write(_, size, data) = edits {
                let chunks = data.chunks(size.get()).skip(rest.start - all.start);
                let data = chunks.take(span.count.into()).collect::<Vec<_>>().concat();
                Edit::Write { first: span.first, blocks: Blocks::new(*size, data)? }
            } else {
                Edit::Lock(span)
            };
            let edited = self.edit(style, edit).await;
            edited.map_err(|error| stopped(error, all.start, span))?;
            self.known.style = Some(style);
            rest.start += usize::from(span.count);
        }
        Ok(())
    }

    /// A lock would be refused the second time, and "any tag" may be another by then. So only a write to a tag
    /// that is given by its UID is repeated after silence.
    async fn edit(&mut self, style: WriteStyle, edit: Edit) -> Result<()> {
        let is_lock =
            matches!(edit, Edit::Lock(_) | Edit::Register(Change::LockAfi | Change::LockDsfid));
        let target = self.target;
        let tries = if matches!(target, Target::Uid(_)) && !is_lock { TRIES } else { 1 };
        self.ask(tries, |reader| reader.edit(target, style, edit.clone())).await
    }
}

fn has_begun(error: &Error) -> bool {
    error.progress().is_some_and(|progress| !progress.done.is_empty())
}

/// Adds to the failure of one command how far the operation that began at block `first` has come.
fn stopped(error: Error, first: usize, span: Span) -> Error {
    let (start, end) = (usize::from(span.first), usize::from(span.first) + usize::from(span.count));
    let uncertain = match error.failed_block().map(usize::from) {
        Some(block) if error.changed_nothing() => block..block,
        // The first try may have come further.
        Some(block) if error.is_repeat() => block..end,
        // A reader may write some chips two blocks at a time.
        Some(block) => block..(block + 2).min(end),
        // A tag that refuses one block of several may have taken those before it.
        None if error.changed_nothing() && (span.count == 1 || error.tag_error().is_none()) => {
            start..start
        }
        None => start..end,
    };
    error.with_progress(Progress { done: first..uncertain.start, uncertain })
}

/// Of the failures in one style and then in the other, the one that says more. The blocks that either has
/// left in doubt are uncertain.
fn merge(first: Error, second: Error) -> Error {
    let mut progress = second.progress().cloned();
    if let (Some(progress), Some(earlier)) = (&mut progress, first.progress()) {
        progress.uncertain.end = progress.uncertain.end.max(earlier.uncertain.end);
    }
    let first_says_nothing = match (first.tag_error(), second.tag_error()) {
        (Some(TagError::OptionUnsupported), _) => true,
        (Some(_), Some(reason)) => reason != TagError::OptionUnsupported,
        _ => false,
    };
    let is_second =
        first_says_nothing || has_begun(&second) || second.outcome() == Outcome::Unknown;
    progress.into_iter().fold(if is_second { second } else { first }, Error::with_progress)
}
