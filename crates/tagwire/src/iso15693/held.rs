//! The sole use of a reader, and what its limits are.

use bytes::Bytes;
use tagwire_proto::iso15693::{GetSecurityStatus, GetSystemInfo, ReadBlocks, ResetToReady, Span};
use tagwire_proto::{Command, dl990 as dl990_proto, rr9036 as rr9036_proto, sl500 as sl500_proto};

use crate::tag::{air, unsupported};
use crate::{
    Afi, BlockSecurity, BlockSize, Result, Seen, SystemInfo, Target, Uid, dl990, rr9036, sl500,
};

pub(crate) enum Held<'a> {
    Rr9036(rr9036::Radio<'a>),
    Sl500(sl500::Radio<'a>),
    Dl990(dl990::Radio<'a>),
}

impl Held<'_> {
    /// Sends a command that is for `target`.
    pub(super) async fn send<C, T>(&mut self, target: Target, command: C) -> Result<T>
    where
        C: Command<rr9036_proto::Rr9036, Output = T>
            + Command<sl500_proto::Sl500, Output = T>
            + Command<dl990_proto::Dl990, Output = T>,
    {
        match self {
            Self::Rr9036(_) if target == Target::Any => {
                Err(unsupported("the RR9036 needs a tag's UID, or a selected tag"))
            }
            Self::Rr9036(radio) => radio.turn.send(command).await,
            Self::Sl500(radio) => radio.send_to_tag(target, command).await,
            Self::Dl990(radio) => radio.send_iso15693(command).await,
        }
    }

    pub(super) async fn reset_to_ready(&mut self, target: Target) -> Result<()> {
        match self {
            Self::Rr9036(_) if target == Target::Selected => {
                Err(unsupported("the RR9036 resets a tag by its UID, or all tags"))
            }
            Self::Rr9036(radio) => radio.turn.send(ResetToReady(target)).await,
            _ => self.send(target, ResetToReady(target)).await,
        }
    }

    /// A block's security status, for a chip that gives it only along with the block.
    pub(super) async fn status_by_read(
        &mut self,
        target: Target,
        block: u8,
        size: BlockSize,
    ) -> Result<Vec<BlockSecurity>> {
        let frame = Bytes::from(air::read_with_status(target, block));
        let answer = match self {
            Self::Rr9036(_) => {
                let read = ReadBlocks { target, span: Span { first: block, count: 1 }, size };
                return self.send(target, GetSecurityStatus(read)).await;
            }
            Self::Sl500(radio) => {
                radio.send_to_tag(target, sl500_proto::Transceive { frame }).await?
            }
            Self::Dl990(radio) => {
                let frame = dl990_proto::Counted(frame);
                radio.send_iso15693(dl990_proto::Transfer15693 { frame }).await?
            }
        };
        Ok(vec![match *air::data(&answer, 1 + size.get())? {
            [status, ..] if status & 1 != 0 => BlockSecurity::Locked,
            _ => BlockSecurity::Unlocked,
        }])
    }

    pub(super) async fn system_info(&mut self, target: Target) -> Result<SystemInfo> {
        let info = self.send(target, GetSystemInfo(target)).await?;
        match self {
            Self::Sl500(radio) if info.memory.is_none() => {
                Ok(radio.whole_system_info(info.uid).await?.unwrap_or(info))
            }
            _ => Ok(info),
        }
    }

    /// Notes that a tag is about to be made quiet, so that the next inventory wakes it.
    pub(super) fn will_be_quiet(&mut self, uid: Uid) {
        match self {
            Self::Rr9036(radio) => radio.turn.station.upset(),
            Self::Sl500(radio) => radio.upset(),
            Self::Dl990(radio) => radio.remember_quiet(Seen::iso15693(uid, None), Afi(0)),
        }
    }

    pub(super) fn blocks_per_read(&self, size: BlockSize) -> u8 {
        match self {
            Self::Rr9036(_) => rr9036_proto::blocks_per_read(size),
            Self::Sl500(_) => sl500_proto::blocks_per_read(size),
            Self::Dl990(_) => dl990_proto::blocks_per_read(size),
        }
    }

    /// `None` for the RR9036, which has no such command and reads the blocks instead.
    pub(super) fn blocks_per_security_status(&self) -> Option<u8> {
        match self {
            Self::Rr9036(_) => None,
            Self::Sl500(_) => Some(sl500_proto::BLOCKS_PER_SECURITY_STATUS),
            Self::Dl990(_) => Some(dl990_proto::BLOCKS_PER_SECURITY_STATUS),
        }
    }

    /// Fails if the reader cannot read blocks of this size.
    pub(super) fn check_read(&self, size: BlockSize) -> Result<()> {
        if matches!(self, Self::Rr9036(_)) && !matches!(size.get(), 4 | 8) {
            return Err(unsupported("the RR9036 handles only blocks of 4 or 8 bytes"));
        }
        Ok(())
    }

    /// Fails if the reader cannot write blocks of this size.
    pub(super) fn check_write(&self, size: BlockSize) -> Result<()> {
        if matches!(self, Self::Sl500(_)) && size != BlockSize::FOUR {
            return Err(unsupported("the SL500 writes only blocks of 4 bytes"));
        }
        self.check_read(size)
    }
}
