//! Commands to a tag (chapter 6).

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::feig::{
    self as proto, GetSecurityStatus, GetSystemInfo, Listen, LockAfi, LockBlocks, LockDsfid,
    ReadBlocks, ResetToReady, Select, Status, StayQuiet, Transparent, WriteAfi, WriteBlocks,
    WriteDsfid,
};
use tagwire_proto::iso15693::Change;
use tagwire_proto::tag::Handling;

use super::Feig;
use super::driver::has_status;
use crate::ops::tags::{Edit, Span, Tags, Work, air};
use crate::types::{
    BlockSecurity, BlockSize, Blocks, Error, MemorySize, Outcome, Result, SystemInfo, Target, Uid,
    WriteStyle,
};

/// The first block that needs an extended address.
const EXTENDED: u16 = 0x100;
/// The reader's only other kind of tag, which has no system information. The manuals of the MR101 and
/// LR200 give these blocks as the user's.
const I_CODE_1: MemorySize = MemorySize { blocks: 12, block_size: BlockSize::FOUR };
/// The longest that ISO 15693 lets a write take.
const WRITE_TIME: Duration = Duration::from_millis(20);

#[async_trait]
impl Tags for Feig {
    fn knows_chips(&self) -> bool {
        true
    }

    fn capacity(&self, work: Work, first: u16, size: Option<BlockSize>) -> Result<u8> {
        // Until the size is known, it may be the largest.
        let (framing, size) = (self.framing(), size.unwrap_or(BlockSize::MAX));
        Ok(match work {
            Work::Write(target, style) | Work::Lock(target, style)
                if style != own_style(target) =>
            {
                1
            }
            Work::Write(target, _) => self.info.blocks_per_write(framing, size, target, first),
            Work::Read | Work::ReadStatus | Work::Lock(..) => {
                self.info.blocks_per_read(framing, size)
            }
            // This command has no extended address.
            Work::SecurityStatus => {
                let below = u8::try_from(EXTENDED.saturating_sub(first)).unwrap_or(u8::MAX);
                self.info.blocks_per_security_status(framing).min(below)
            }
        })
    }

    fn usual_style(&self, target: Target, _: Handling) -> WriteStyle {
        own_style(target)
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
        self.send(GetSystemInfo(target)).await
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
        Ok(self.send(ReadBlocks { target, span: blocks(span), with_security: false }).await?.blocks)
    }

    async fn security_status(&mut self, target: Target, span: Span) -> Result<Vec<BlockSecurity>> {
        self.send(GetSecurityStatus { target, span: blocks(span) }).await
    }

    async fn read_status(
        &mut self,
        target: Target,
        span: Span,
        _: Option<BlockSize>,
    ) -> Result<Vec<BlockSecurity>> {
        Ok(self
            .send(ReadBlocks { target, span: blocks(span), with_security: true })
            .await?
            .security)
    }

    async fn edit(&mut self, target: Target, style: WriteStyle, edit: Edit) -> Result<()> {
        match edit {
            _ if style != own_style(target) => self.edit_raw(target, style, edit).await,
            Edit::Write { first, blocks } => self.send(WriteBlocks { target, first, blocks }).await,
            Edit::Lock(span) => self.send(LockBlocks { target, span: blocks(span) }).await,
            Edit::Register(Change::WriteAfi(afi)) => self.send(WriteAfi(target, afi)).await,
            Edit::Register(Change::LockAfi) => self.send(LockAfi(target)).await,
            Edit::Register(Change::WriteDsfid(dsfid)) => self.send(WriteDsfid(target, dsfid)).await,
            Edit::Register(Change::LockDsfid) => self.send(LockDsfid(target)).await,
            Edit::Register(_) => self.edit_raw(target, style, edit).await,
        }
    }

    /// The frame may be a write, and listening for one hears a prompt answer too.
    async fn transceive(&mut self, frame: Vec<u8>, answer_len: usize) -> Result<Bytes> {
        self.send_frame(Listen::Write, frame, answer_len).await
    }
}

impl Feig {
    /// The host commands cannot overrule the reader's choice of style, but a transparent command can.
    async fn edit_raw(&mut self, target: Target, style: WriteStyle, edit: Edit) -> Result<()> {
        let listen = match style {
            WriteStyle::Plain => Listen::Write,
            WriteStyle::OptionFlag => Listen::WriteWithOption(WRITE_TIME),
        };
        let frame = air::modify(target, style, &edit.into_change()?);
        air::data(&self.send_frame(listen, frame, 1).await?, 0).map(drop)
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

/// The reader sets the option flag only for a Texas Instruments chip that is given by its UID (6.3).
fn own_style(target: Target) -> WriteStyle {
    match target {
        Target::Uid(uid) if uid.as_bytes().starts_with(&[0xE0, 0x07]) => WriteStyle::OptionFlag,
        _ => WriteStyle::Plain,
    }
}

fn blocks(Span { first, count }: Span) -> proto::Span {
    proto::Span { first, count }
}
