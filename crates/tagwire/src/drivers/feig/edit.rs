//! Writes and locks: by the host commands where the reader's choice of style suits, and otherwise as raw frames.

use std::time::Duration;

use tagwire_proto::feig::{
    Listen, LockAfi, LockBlocks, LockDsfid, Status, WriteAfi, WriteBlocks, WriteDsfid,
};
use tagwire_proto::iso15693::Change;

use super::Feig;
use super::driver::has_status;
use super::large_tags::needs_raw_frames;
use super::tags::blocks;
use crate::ops::tags::{Edit, Known, air, may_be};
use crate::types::{Blocks, Error, Result, TagError, Target, WriteStyle};

/// The longest that ISO 15693 lets a write take.
pub(super) const WRITE_TIME: Duration = Duration::from_millis(20);

impl Feig {
    /// Left to itself, the reader sets the option flag only for a Texas Instruments chip that is given by its
    /// UID (6.3).
    pub(super) fn own_style(&self, target: Target) -> WriteStyle {
        self.forced_style.unwrap_or(match target {
            Target::Uid(uid) if uid.as_bytes().starts_with(&[0xE0, 0x07]) => WriteStyle::OptionFlag,
            _ => WriteStyle::Plain,
        })
    }

    pub(super) async fn edit_in(
        &mut self,
        target: Target,
        style: WriteStyle,
        edit: Edit,
    ) -> Result<()> {
        if style != self.own_style(target) {
            return self.edit_raw(target, style, &edit.into_change()?).await;
        }
        let Err(error) = self.edit_by_host_command(target, style, &edit).await else {
            return Ok(());
        };
        if let Some(tag) = edit.span().and_then(|span| needs_raw_frames(target, span, &error)) {
            return self.edit_large(tag, &edit, error).await;
        }
        let Some(changes) = changes_to_retry(target, &edit, &error) else { return Err(error) };
        // WR-OPTION may have overruled the style. It is read only now, as few readers have it set.
        match self.learn_forced_style().await {
            Ok(is_known) if !is_known || style != self.own_style(target) => {}
            _ => return Err(error),
        }
        for (done, change) in changes.iter().enumerate() {
            match self.edit_raw(target, style, change).await {
                Ok(()) => {}
                Err(second) if done > 0 || error.changed_nothing() => return Err(second.repeated()),
                Err(_) => return Err(error),
            }
        }
        Ok(())
    }

    async fn edit_by_host_command(
        &mut self,
        target: Target,
        style: WriteStyle,
        edit: &Edit,
    ) -> Result<()> {
        match *edit {
            Edit::Write { first, ref blocks } => self.write_in_time(target, first, blocks).await,
            Edit::Lock(span) => self.send(LockBlocks { target, span: blocks(span) }).await,
            Edit::Register(Change::WriteAfi(afi)) => self.send(WriteAfi(target, afi)).await,
            Edit::Register(Change::LockAfi) => self.send(LockAfi(target)).await,
            Edit::Register(Change::WriteDsfid(dsfid)) => self.send(WriteDsfid(target, dsfid)).await,
            Edit::Register(Change::LockDsfid) => self.send(LockDsfid(target)).await,
            Edit::Register(ref change) => self.edit_raw(target, style, change).await,
        }
    }

    /// If the reader runs out of time, the blocks are written again in ever smaller parts.
    async fn write_in_time(&mut self, target: Target, first: u16, all: &Blocks) -> Result<()> {
        let (size, mut most, mut done) = (all.block_size(), all.count(), 0);
        while done < all.count() {
            let part = all.iter().skip(done).take(most).collect::<Vec<_>>().concat();
            let blocks = Blocks::new(size, part)?;
            let count = blocks.count();
            let first = u16::try_from(usize::from(first) + done).map_err(Error::invalid)?;
            match self.send_to_blocks(target, WriteBlocks { target, first, blocks }).await {
                Ok(()) => done += count,
                Err(error) if may_be_too_long(&error, target, count) => most = count / 2,
                Err(error) if most < all.count() => return Err(error.repeated()),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// The host commands cannot overrule the reader's choice of style, but a transparent command can.
    async fn edit_raw(&mut self, target: Target, style: WriteStyle, change: &Change) -> Result<()> {
        let listen = match style {
            WriteStyle::Plain => Listen::Write,
            WriteStyle::OptionFlag => Listen::WriteWithOption(WRITE_TIME),
        };
        let frame = air::modify(target, style, change);
        air::data(&self.send_frame(listen, frame, 1).await?, 0).map(drop)
    }
}

/// Status `83` is also what a collision gives, which only a command without a UID can cause.
pub(super) fn may_be_too_long(error: &Error, target: Target, blocks: usize) -> bool {
    has_status(error, Status::RfError) && blocks > 1 && target != Target::Any
}

/// The edit as commands of the standard, if it may have failed for its style and the chip takes those.
fn changes_to_retry(target: Target, edit: &Edit, error: &Error) -> Option<Vec<Change>> {
    if !may_be(error, TagError::OptionUnsupported) {
        return None;
    }
    let numbers = |first: u16, count: usize| {
        let is_plain = Known::of(target).chip.special_access().is_none();
        let is_at_start = error.failed_block().is_none_or(|block| block == first);
        let numbers = (usize::from(first)..).take(count).map(|block| u8::try_from(block).ok());
        numbers.collect::<Option<Vec<_>>>().filter(|_| is_plain && is_at_start)
    };
    Some(match edit {
        Edit::Write { first, blocks } => {
            let each = numbers(*first, blocks.count())?.into_iter().zip(blocks);
            each.map(|(number, data)| Change::WriteBlock(number, data.to_vec().into())).collect()
        }
        Edit::Lock(span) => {
            numbers(span.first, span.count.into())?.into_iter().map(Change::LockBlock).collect()
        }
        Edit::Register(change) => vec![change.clone()],
    })
}
