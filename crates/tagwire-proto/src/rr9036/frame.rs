//! The fields of a frame (section 3).

use bytes::Bytes;

use super::{Rr9036, Status};
use crate::table::{debug_without_data, raw_command};

/// The address that every reader answers to.
pub const ANY_READER: u8 = 0xFF;

/// A frame from the host. It is also a [`Command`](crate::Command), for those that have no type.
#[derive(Clone, PartialEq, Eq)]
pub struct Request {
    /// The reader's address, or [`ANY_READER`].
    pub address: u8,
    /// Cmd: the command.
    pub command: u8,
    /// State: the command's family in the high half, and its variant in the low.
    pub state: u8,
    /// What follows them.
    pub data: Bytes,
}

debug_without_data!(Request { address, command, state });

impl Request {
    /// A frame to any reader.
    pub fn new(command: u8, state: u8, data: impl Into<Bytes>) -> Self {
        Self { address: ANY_READER, command, state, data: data.into() }
    }

    pub(super) fn code(&self) -> u16 {
        u16::from_be_bytes([self.command, self.state])
    }
}

/// A frame from the reader.
#[derive(Clone, PartialEq, Eq)]
pub struct Reply {
    /// The reader's address.
    pub address: u8,
    /// How the command went.
    pub status: Status,
    /// What follows the status.
    pub data: Bytes,
}

debug_without_data!(Reply { address, status });

// An inventory, with the States of related readers too.
raw_command!(Rr9036, plain(|it| it.command == 0x01 && it.state <= 0x07));
