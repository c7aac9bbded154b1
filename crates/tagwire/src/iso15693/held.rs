//! The sole use of a reader, and what its limits are.

use tagwire_proto::iso15693::GetSystemInfo;
use tagwire_proto::{Command, dl990 as dl990_proto, rr9036 as rr9036_proto, sl500 as sl500_proto};

use crate::{BlockSize, Result, SystemInfo, Target, Uid, dl990, rr9036, sl500};

pub(crate) enum Held<'a> {
    Rr9036(rr9036::Turn<'a>),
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
            Self::Rr9036(turn) => turn.send(command).await,
            Self::Sl500(radio) => radio.send_to_tag(target, command).await,
            Self::Dl990(radio) => radio.send_iso15693(command).await,
        }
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

    /// Notes that a tag is about to be made quiet, where the next inventory could not wake it otherwise.
    pub(super) fn will_be_quiet(&mut self, uid: Uid) {
        if let Self::Dl990(radio) = self {
            radio.remember_quiet(uid, None);
        }
    }

    pub(super) fn blocks_per_read(&self, size: BlockSize) -> u8 {
        match self {
            Self::Rr9036(_) => rr9036_proto::blocks_per_read(size),
            Self::Sl500(_) => sl500_proto::blocks_per_read(size),
            Self::Dl990(_) => dl990_proto::blocks_per_read(size),
        }
    }

    pub(super) fn blocks_per_security_status(&self, size: BlockSize) -> u8 {
        match self {
            Self::Rr9036(_) => rr9036_proto::blocks_per_read(size),
            Self::Sl500(_) => sl500_proto::BLOCKS_PER_SECURITY_STATUS,
            Self::Dl990(_) => dl990_proto::BLOCKS_PER_SECURITY_STATUS,
        }
    }

    /// Why the reader cannot write blocks of this size, if it cannot.
    pub(super) fn cannot_write(&self, size: BlockSize) -> Option<&'static str> {
        match (self, size.get()) {
            (Self::Rr9036(_), 4 | 8) | (Self::Sl500(_), 4) | (Self::Dl990(_), _) => None,
            (Self::Rr9036(_), _) => Some("the RR9036 handles only blocks of 4 or 8 bytes"),
            (Self::Sl500(_), _) => Some("the SL500 writes only blocks of 4 bytes"),
        }
    }
}
