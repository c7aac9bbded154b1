//! [`Tags`] for every reader that passes on the standard's commands as they are.

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::iso15693::{
    self, GetSecurityStatus, GetSystemInfo, Modify, ReadBlocks, ResetToReady, Select, StayQuiet,
};
use tagwire_proto::{Command, Frames};

use super::{Edit, LargeTag, RawRead, Span, Tags, Work, air, with_true_size};
use crate::types::{
    BlockSecurity, BlockSize, Blocks, Error, Result, SystemInfo, Target, Uid, WriteStyle,
};

/// What differs between such readers.
#[async_trait]
pub(crate) trait StandardCommands: Send {
    type Frames: Frames;

    /// Whether it can send raw frames.
    const PASSES_FRAMES: bool = true;

    /// Like [`Tags::capacity`].
    fn blocks_per_command(&self, work: Work, size: BlockSize) -> Result<u8>;

    async fn send_to_tag<C: Command<Self::Frames>>(
        &mut self,
        target: Target,
        command: C,
    ) -> Result<C::Output>;

    /// Like [`Tags::answers`].
    async fn is_there(&mut self, uid: Uid) -> Result<bool>;

    /// Sends a raw frame that leaves the tag's state as it is.
    async fn send_frame(&mut self, target: Target, frame: Bytes) -> Result<Bytes>;

    /// Sends a raw frame that may do anything.
    async fn send_any_frame(&mut self, frame: Bytes) -> Result<Bytes>;

    /// Notes that a tag is about to be made quiet, so that the next inventory wakes it.
    fn will_be_quiet(&mut self, uid: Uid);

    /// Fills in what the reader leaves out of a tag's system information.
    async fn complete(&mut self, info: SystemInfo) -> Result<SystemInfo> {
        Ok(info)
    }

    async fn reset(&mut self, target: Target) -> Result<()>
    where
        ResetToReady: Command<Self::Frames, Output = ()>,
    {
        self.send_to_tag(target, ResetToReady(target)).await
    }

    /// Like [`Tags::read_status`]. By default it reads one block, in a raw frame.
    async fn status_with_blocks(&mut self, read: ReadBlocks) -> Result<Vec<BlockSecurity>> {
        let frame = air::read_with_status(read.target, read.span.first).into();
        let answer = self.send_frame(read.target, frame).await?;
        Ok(vec![match *air::data(&answer, 1 + read.size.get())? {
            [status, ..] if status & 1 != 0 => BlockSecurity::Locked,
            _ => BlockSecurity::Unlocked,
        }])
    }
}

#[async_trait]
impl<R: StandardCommands> Tags for R
where
    GetSystemInfo: Command<R::Frames, Output = SystemInfo>,
    Select: Command<R::Frames, Output = ()>,
    StayQuiet: Command<R::Frames, Output = ()>,
    ResetToReady: Command<R::Frames, Output = ()>,
    ReadBlocks: Command<R::Frames, Output = Blocks>,
    GetSecurityStatus: Command<R::Frames, Output = Vec<BlockSecurity>>,
    Modify: Command<R::Frames, Output = ()>,
{
    fn knows_chips(&self) -> bool {
        false
    }

    fn passes_frames(&self) -> bool {
        R::PASSES_FRAMES
    }

    fn capacity(&self, work: Work, _: u16, size: Option<BlockSize>) -> Result<u8> {
        self.blocks_per_command(work, size.unwrap_or(BlockSize::FOUR))
    }

    async fn answers(&mut self, uid: Uid) -> Result<bool> {
        self.is_there(uid).await
    }

    async fn system_info(&mut self, target: Target) -> Result<SystemInfo> {
        let info = self.send_to_tag(target, GetSystemInfo(target)).await?;
        let info = self.complete(info).await?;
        with_true_size(self, info).await
    }

    async fn select(&mut self, uid: Uid) -> Result<()> {
        self.send_to_tag(uid.into(), Select(uid)).await
    }

    async fn stay_quiet(&mut self, uid: Uid) -> Result<()> {
        self.will_be_quiet(uid);
        self.send_to_tag(uid.into(), StayQuiet(uid)).await
    }

    async fn reset_to_ready(&mut self, target: Target) -> Result<()> {
        self.reset(target).await
    }

    async fn read(
        &mut self,
        target: Target,
        span: Span,
        size: Option<BlockSize>,
    ) -> Result<Blocks> {
        if let Some(tag) = LargeTag::of(target, span) {
            return Ok(read_raw(self, target, tag.read(span)).await?.0);
        }
        self.send_to_tag(target, read(target, span, size)?).await
    }

    async fn security_status(&mut self, target: Target, span: Span) -> Result<Vec<BlockSecurity>> {
        if LargeTag::of(target, span).is_some() {
            return self.read_status(target, span, None).await;
        }
        self.send_to_tag(target, GetSecurityStatus(read(target, span, None)?)).await
    }

    async fn read_status(
        &mut self,
        target: Target,
        span: Span,
        size: Option<BlockSize>,
    ) -> Result<Vec<BlockSecurity>> {
        if let Some(tag) = LargeTag::of(target, span) {
            return Ok(read_raw(self, target, tag.read_status(span)).await?.1);
        }
        self.status_with_blocks(read(target, span, size)?).await
    }

    async fn edit(&mut self, target: Target, style: WriteStyle, edit: Edit) -> Result<()> {
        if let Some(tag) = edit.span().and_then(|span| LargeTag::of(target, span)) {
            for frame in tag.frames(&edit) {
                air::data(&self.send_frame(target, frame.into()).await?, 0)?;
            }
            return Ok(());
        }
        self.send_to_tag(target, Modify { target, style, change: edit.into_change()? }).await
    }

    async fn transceive(&mut self, frame: Vec<u8>, _: usize) -> Result<Bytes> {
        self.send_any_frame(frame.into()).await
    }
}

async fn read_raw(
    reader: &mut impl StandardCommands,
    target: Target,
    read: RawRead,
) -> Result<(Blocks, Vec<BlockSecurity>)> {
    read.parse(&reader.send_frame(target, read.frame.clone().into()).await?)
}

fn read(target: Target, span: Span, size: Option<BlockSize>) -> Result<ReadBlocks> {
    let first = u8::try_from(span.first).map_err(Error::invalid)?;
    let span = iso15693::Span { first, count: span.count };
    Ok(ReadBlocks { target, span, size: size.unwrap_or(BlockSize::FOUR) })
}

/// The one command that all chips have, by which to tell whether a tag is there.
pub(crate) fn first_block(target: Target) -> ReadBlocks {
    ReadBlocks { target, span: iso15693::Span { first: 0, count: 1 }, size: BlockSize::FOUR }
}
