//! The fields of a frame (section 2).

use bytes::Bytes;

use super::{Sl500, Status};
use crate::table::{Dialect, debug_without_data};
use crate::{Command, InvalidInput, Profile, Repeat, ReplyError};

/// The device ID that every reader answers to.
pub const ANY_READER: u16 = 0;

/// A frame from the host. It is also a [`Command`], for those that have no type.
#[derive(Clone, PartialEq, Eq)]
pub struct Request {
    /// The reader's device ID, or [`ANY_READER`].
    pub address: u16,
    /// The command, as the manual prints it: `0x0401` is sent as `04 01`.
    pub command: u16,
    /// What follows it.
    pub data: Bytes,
}

debug_without_data!(Request { address, command });

impl Request {
    /// A frame to any reader.
    pub fn new(command: u16, data: impl Into<Bytes>) -> Self {
        Self { address: ANY_READER, command, data: data.into() }
    }
}

/// A frame from the reader.
#[derive(Clone, PartialEq, Eq)]
pub struct Reply {
    /// The reader's own device ID.
    pub address: u16,
    /// The command that is answered.
    pub command: u16,
    /// How it went.
    pub status: Status,
    /// What follows the status.
    pub data: Bytes,
}

debug_without_data!(Reply { address, command, status });

/// Nothing is known about it, so any reply will do, it is sent once, and it stays out of logs.
impl Command<Sl500> for Request {
    type Output = Reply;
    const NAME: &'static str = "raw command";

    fn request(&self) -> Result<Self, InvalidInput> {
        Ok(self.clone())
    }

    fn parse(&self, reply: &Reply) -> Result<Reply, ReplyError> {
        Ok(reply.clone())
    }

    fn profile(&self) -> Profile {
        Sl500::profile(Repeat::Never, 249).secret_if(true)
    }
}
