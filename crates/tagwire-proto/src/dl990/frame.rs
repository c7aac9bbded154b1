//! The fields of a frame (section 3).

use bytes::Bytes;

use super::Dl990;
use crate::table::{debug_without_data, raw_command};

/// The station ID that every reader answers to.
pub const ANY_READER: u8 = 0;

/// The bytes that begin and end a frame. Neither is escaped inside it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Delimiters {
    /// `02` and `03`, as on the DL990.
    #[default]
    StxEtx,
    /// `AA` and `BB`, as on the RDM880 and its family.
    AaBb,
}

impl Delimiters {
    pub(super) const fn bytes(self) -> [u8; 2] {
        match self {
            Self::StxEtx => [0x02, 0x03],
            Self::AaBb => [0xAA, 0xBB],
        }
    }

    pub(super) fn starting(byte: u8) -> Option<Self> {
        [Self::StxEtx, Self::AaBb].into_iter().find(|pair| pair.bytes()[0] == byte)
    }
}

/// A frame from the host. It is also a [`Command`](crate::Command), for those that have no type.
#[derive(Clone, PartialEq, Eq)]
pub struct Request {
    /// The bytes around it.
    pub delimiters: Delimiters,
    /// The reader's station ID, or [`ANY_READER`].
    pub address: u8,
    /// The command.
    pub command: u8,
    /// What follows it.
    pub data: Bytes,
}

debug_without_data!(Request { delimiters, address, command });

impl Request {
    /// A frame to any reader, between `02` and `03`.
    pub fn new(command: u8, data: impl Into<Bytes>) -> Self {
        Self { delimiters: Delimiters::default(), address: ANY_READER, command, data: data.into() }
    }
}

/// A frame from the reader.
#[derive(Clone, PartialEq, Eq)]
pub struct Reply {
    /// The bytes around it.
    pub delimiters: Delimiters,
    /// The reader's station ID.
    pub address: u8,
    /// `00` for success. A failure is `01`, with its [code](Self::code) as the data.
    pub status: u8,
    /// What follows the status.
    pub data: Bytes,
}

debug_without_data!(Reply { delimiters, address, status });

// An inventory, or a read of ISO 15693 blocks or system information.
raw_command!(Dl990, plain(|it| matches!(it.command, 0x10 | 0x11 | 0x1B)));
