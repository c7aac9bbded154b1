//! Commands to a tag (chapter 6).

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::feig::{
    self as proto, GetSecurityStatus, Listen, ReadBlocks, ReadReply, ResetToReady, Select, Status,
    StayQuiet, Transparent,
};
use tagwire_proto::tag::Handling;

use super::Feig;
use super::driver::has_status;
use super::edit::{WRITE_TIME, may_be_too_long};
use super::large_tags::needs_raw_frames;
use crate::ops::tags::{Edit, Span, Tags, Work};
use crate::types::{
    BlockSecurity, BlockSize, Blocks, Error, MemorySize, Outcome, Result, SystemInfo, Target, Uid,
    WriteStyle,
};

/// The first block that needs an extended address.
const EXTENDED: u16 = 0x100;
/// The reader's only other kind of tag, which has no system information. The manuals of the MR101 and
/// LR200 give these blocks as the user's.
const I_CODE_1: MemorySize = MemorySize { blocks: 12, block_size: BlockSize::FOUR };
/// The factory's TR-RESPONSE-TIME.
const USUAL_RESPONSE_TIME: Duration = Duration::from_millis(1500);
/// One byte on the air, at ISO 15693's high data rate.
const BYTE_TIME: Duration = Duration::from_micros(302);
/// A request by UID and its answer, without a block's bytes: 19 bytes, their framing and the pauses.
const EXCHANGE_TIME: Duration = Duration::from_millis(7);

#[async_trait]
impl Tags for Feig {
    fn knows_chips(&self) -> bool {
        true
    }

    fn capacity(&self, work: Work, first: u16, size: Option<BlockSize>) -> Result<u8> {
        // Until the size is known, it may be the largest.
        let (framing, size) = (self.framing(), size.unwrap_or(BlockSize::MAX));
        let in_a_frame = match work {
            Work::Write(target, style) | Work::Lock(target, style)
                if style != self.own_style(target) =>
            {
                1
            }
            Work::Write(target, _) => self.info.blocks_per_write(framing, size, target, first),
            Work::Read | Work::ReadStatus | Work::Lock(..) => {
                self.info.blocks_per_read(framing, size)
            }
            Work::SecurityStatus => {
                let below = u8::try_from(EXTENDED.saturating_sub(first)).unwrap_or(u8::MAX);
                let goes_on = self.may_have_extended_status() && !self.lacks_extended_status;
                let most = if below == 0 && goes_on { u8::MAX } else { below };
                self.info.blocks_per_security_status(framing).min(most)
            }
        };
        Ok(in_a_frame.min(self.blocks_in_time(work, size)))
    }

    fn usual_style(&self, target: Target, _: Handling) -> WriteStyle {
        self.own_style(target)
    }

    /// The capacity depends on TR-RESPONSE-TIME.
    async fn prepare_edits(&mut self) -> Result<()> {
        self.know_interface().await
    }

    fn size_by_refusal(&self, refusal: &Error) -> Option<MemorySize> {
        has_status(refusal, Status::WrongTagType).then_some(I_CODE_1)
    }

    async fn answers(&mut self, uid: Uid) -> Result<bool> {
        match self.read(uid.into(), Span { first: 0, count: 1 }, None).await {
            Err(error) if error.outcome() != Outcome::Answered => Err(error),
            result => Ok(result.map_or_else(|error| error.tag_error().is_some(), |_| true)),
        }
    }

    async fn system_info(&mut self, target: Target) -> Result<SystemInfo> {
        self.whole_system_info(target).await
    }

    async fn select(&mut self, uid: Uid) -> Result<()> {
        self.send(Select(uid)).await
    }

    async fn stay_quiet(&mut self, uid: Uid) -> Result<()> {
        self.send(StayQuiet(uid)).await
    }

    async fn reset_to_ready(&mut self, target: Target) -> Result<()> {
        self.send(ResetToReady(target)).await
    }

    async fn read(&mut self, target: Target, span: Span, _: Option<BlockSize>) -> Result<Blocks> {
        let read = ReadBlocks { target, span: blocks(span), with_security: false };
        Ok(self.read_in_time(read).await?.blocks)
    }

    async fn security_status(&mut self, target: Target, span: Span) -> Result<Vec<BlockSecurity>> {
        match self.send_to_blocks(target, GetSecurityStatus { target, span: blocks(span) }).await {
            // No blocks are done, and the capacity for these is 0 from now on.
            Err(error) if span.first >= EXTENDED && is_refused_by_reader(&error) => {
                self.lacks_extended_status = true;
                Ok(Vec::new())
            }
            Err(error) if needs_raw_frames(target, span, &error).is_some() => {
                self.read_status(target, span, None).await
            }
            other => other,
        }
    }

    async fn read_status(
        &mut self,
        target: Target,
        span: Span,
        _: Option<BlockSize>,
    ) -> Result<Vec<BlockSecurity>> {
        let read = ReadBlocks { target, span: blocks(span), with_security: true };
        Ok(self.read_in_time(read).await?.security)
    }

    async fn edit(&mut self, target: Target, style: WriteStyle, edit: Edit) -> Result<()> {
        self.edit_in(target, style, edit).await
    }

    /// The frame may be a write, and listening for one hears a prompt answer too.
    async fn transceive(&mut self, frame: Vec<u8>, answer_len: usize) -> Result<Bytes> {
        self.send_frame(Listen::Write, frame, answer_len).await
    }
}

impl Feig {
    /// The most blocks that the reader gets done within TR-RESPONSE-TIME, if it takes an exchange on the air for each.
    fn blocks_in_time(&self, work: Work, size: BlockSize) -> u8 {
        let data = BYTE_TIME * u8::from(size).into();
        let each = match work {
            Work::SecurityStatus => BYTE_TIME,
            Work::Read | Work::ReadStatus => EXCHANGE_TIME + data,
            Work::Write(..) => EXCHANGE_TIME + data + WRITE_TIME,
            Work::Lock(..) => EXCHANGE_TIME + WRITE_TIME,
        };
        let time =
            self.response_time().unwrap_or(USUAL_RESPONSE_TIME).saturating_sub(EXCHANGE_TIME);
        u8::try_from(time.as_micros() / each.as_micros()).unwrap_or(u8::MAX).max(1)
    }

    /// If the reader runs out of time, this gives only the first of the blocks, as many as it can.
    async fn read_in_time(&mut self, mut read: ReadBlocks) -> Result<ReadReply> {
        loop {
            match self.send_to_blocks(read.target, read).await {
                Err(error) if may_be_too_long(&error, read.target, read.span.count.into()) => {
                    read.span.count /= 2;
                }
                Err(error) => {
                    let span = Span { first: read.span.first, count: read.span.count };
                    let tag = needs_raw_frames(read.target, span, &error).ok_or(error)?;
                    let raw =
                        if read.with_security { tag.read_status(span) } else { tag.read(span) };
                    return self.read_raw(raw).await;
                }
                other => return other,
            }
        }
    }

    pub(super) async fn send_frame(
        &mut self,
        listen: Listen,
        frame: Vec<u8>,
        answer_len: usize,
    ) -> Result<Bytes> {
        let answers = self.send(Transparent::new(listen, frame, answer_len)).await?.answers;
        Ok(answers.into_iter().next().unwrap_or_default())
    }
}

fn is_refused_by_reader(error: &Error) -> bool {
    let refusals = [Status::UnknownCommand, Status::WrongLength, Status::ParameterOutOfRange];
    refusals.into_iter().any(|status| has_status(error, status))
}

pub(super) fn blocks(Span { first, count }: Span) -> proto::Span {
    proto::Span { first, count }
}
