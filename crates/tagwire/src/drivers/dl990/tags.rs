//! ISO 15693 tags (chapter 9).

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::Command;
use tagwire_proto::dl990::{self as proto, Counted, Transfer15693};

use super::{Dl990, Status};
use crate::ops::tags::{StandardCommands, Work, first_block};
use crate::types::{Afi, BlockSize, ErrorKind, Result, Seen, Target, Uid};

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

    async fn is_there(&mut self, uid: Uid) -> Result<bool> {
        // As a raw command, so that blocks of any size will do.
        let read = Command::<proto::Dl990>::request(&first_block(uid.into()))?;
        Ok(self.station.send(read).await?.code() != Status::NoTag)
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
        // Our parameters are right, so this can only be a module that has no ISO 15693.
        self.station.send(command).await.map_err(|error| match error.status().map(Status::from) {
            Some(Status::BadParameter) => error.with_kind(ErrorKind::Unsupported),
            _ => error,
        })
    }
}
