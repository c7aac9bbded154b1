//! ISO 15693 tags (chapter 9).

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::Command;
use tagwire_proto::dl990::{self as proto, Counted, Transfer15693};
use tagwire_proto::iso15693::GetSystemInfo;
use tagwire_proto::tag::{Ability, Handling};

use super::{Dl990, Status};
use crate::ops::tags::{StandardCommands, Work, first_block};
use crate::types::{Afi, BlockSize, Chip, Error, ErrorKind, Result, Seen, Target, Uid};

#[async_trait]
impl StandardCommands for Dl990 {
    type Frames = proto::Dl990;

    fn blocks_per_command(&self, work: Work, size: BlockSize) -> Result<u8> {
        Ok(match work {
            Work::Read => proto::blocks_per_read(size),
            Work::SecurityStatus => proto::BLOCKS_PER_SECURITY_STATUS,
            Work::ReadStatus | Work::Write(..) | Work::Lock(..) => 1,
        })
    }

    async fn send_to_tag<C: Command<proto::Dl990>>(
        &mut self,
        _: Target,
        command: C,
    ) -> Result<C::Output> {
        self.send_iso15693(command).await
    }

    /// The reader may report a refusal like silence, and block 0 may be protected from reading. So a chip is asked for
    /// its system information, unless it may lack that.
    async fn is_there(&mut self, uid: Uid) -> Result<bool> {
        // As raw commands, so that blocks of any size will do.
        let read = Command::<proto::Dl990>::request(&first_block(uid.into()))?;
        let info = Command::<proto::Dl990>::request(&GetSystemInfo(uid.into()))?;
        let requests = match Chip::of(uid) {
            Some(_) if Handling::of(uid).lacks(Ability::SystemInfo) => vec![read],
            Some(_) => vec![info],
            None => vec![read, info],
        };
        for request in requests {
            if self.station.send(request).await?.code() != Status::NoTag {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn send_frame(&mut self, _: Target, frame: Bytes) -> Result<Bytes> {
        self.send_any_frame(frame).await
    }

    async fn send_any_frame(&mut self, frame: Bytes) -> Result<Bytes> {
        self.send_iso15693(Transfer15693 { frame: Counted(frame) }).await
    }

    fn will_be_quiet(&mut self, uid: Uid) {
        self.tags.remember(Seen::iso15693(uid, None), Afi(0));
    }
}

impl Dl990 {
    pub(super) async fn send_iso15693<C: Command<proto::Dl990>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        self.station.send(command).await.map_err(blame_the_module)
    }
}

/// Our parameters are right, so a reader that refuses them is a module without ISO 15693.
pub(super) fn blame_the_module(error: Error) -> Error {
    match error.status().map(Status::from) {
        Some(Status::BadParameter) => error.with_kind(ErrorKind::Unsupported),
        _ => error,
    }
}
