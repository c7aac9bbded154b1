//! ISO 15693 tags.

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::iso15693::{GetSecurityStatus, ReadBlocks, ResetToReady};
use tagwire_proto::{Command, rr9036 as proto};

use super::{Rr9036, Status};
use crate::ops::tags::{StandardCommands, Work, first_block};
use crate::types::{BlockSecurity, BlockSize, Error, Result, Target, Uid};

#[async_trait]
impl StandardCommands for Rr9036 {
    type Frames = proto::Rr9036;

    const PASSES_FRAMES: bool = false;

    fn blocks_per_command(&self, work: Work, size: BlockSize) -> Result<u8> {
        match work {
            Work::Lock(..) => Ok(1),
            _ if !matches!(size.get(), 4 | 8) => {
                Err(Error::unsupported("the RR9036 handles only blocks of 4 or 8 bytes"))
            }
            Work::Read | Work::ReadStatus => Ok(proto::blocks_per_read(size)),
            Work::SecurityStatus => Ok(0),
            Work::Write(..) => Ok(1),
        }
    }

    async fn send_to_tag<C: Command<proto::Rr9036>>(
        &mut self,
        target: Target,
        command: C,
    ) -> Result<C::Output> {
        if target == Target::Any {
            return Err(Error::unsupported("the RR9036 needs a tag's UID, or a selected tag"));
        }
        let time = command.profile().reader_time;
        self.send_on_air(command, time).await
    }

    async fn is_there(&mut self, uid: Uid) -> Result<bool> {
        // As a raw command, so that blocks of any size will do.
        let read = Command::<proto::Rr9036>::request(&first_block(uid.into()))?;
        let status = self.station.send(read).await?.status;
        Ok(matches!(status, Status::Ok | Status::TagRefused | Status::NotIso))
    }

    async fn send_frame(&mut self, _: Target, frame: Bytes) -> Result<Bytes> {
        self.send_any_frame(frame).await
    }

    async fn send_any_frame(&mut self, _: Bytes) -> Result<Bytes> {
        Err(Error::unsupported("the RR9036 passes on no raw frames"))
    }

    fn will_be_quiet(&mut self, _: Uid) {
        self.listed = None;
    }

    async fn reset(&mut self, target: Target) -> Result<()> {
        if target == Target::Selected {
            return Err(Error::unsupported("the RR9036 resets a tag by its UID, or all tags"));
        }
        let time = Command::<proto::Rr9036>::profile(&ResetToReady(target)).reader_time;
        self.send_on_air(ResetToReady(target), time).await
    }

    /// Every read of this reader brings the status along.
    async fn status_with_blocks(&mut self, read: ReadBlocks) -> Result<Vec<BlockSecurity>> {
        self.send_to_tag(read.target, GetSecurityStatus(read)).await
    }
}
