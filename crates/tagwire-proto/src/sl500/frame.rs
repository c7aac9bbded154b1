//! The fields of a frame (section 2).

use bytes::Bytes;

use super::{Sl500, Status};
use crate::table::{debug_without_data, raw_command};

/// The device ID that every reader answers to.
pub const ANY_READER: u16 = 0;

/// A frame from the host. It is also a [`Command`](crate::Command), for those that have no type.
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

// A read of ISO 15693 blocks or system information, or one of the two inventories.
raw_command!(
    Sl500,
    plain(|it| matches!(it.command, super::iso::READ | super::iso::SYSTEM_INFO | 0x0010 | 0x0110))
);
