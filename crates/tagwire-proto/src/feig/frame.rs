//! The fields of a frame (2.2).

use std::fmt;

use bytes::Bytes;

use super::{Feig, Status, TAG_TIME, Transparent, config, profile};
use crate::cursor::Cursor;
use crate::{Command, InvalidInput, Malformed, Profile, Repeat, ReplyError};

/// The bus address that every reader answers to.
pub const ANY_READER: u8 = 0xFF;

/// The command bytes.
pub mod code {
    macro_rules! codes {
        ($($byte:literal $code:ident $name:literal,)*) => {
            $(#[doc = concat!("The command \"", $name, "\".")] pub const $code: u8 = $byte;)*

            /// The name of a command byte that is known here.
            pub const fn name(code: u8) -> Option<&'static str> {
                match code {
                    $($byte => Some($name),)*
                    _ => None,
                }
            }
        };
    }

    codes! {
        0x22 NOTIFICATION "notification",
        0x2B READ_BUFFER_NEWER "read buffer (newer generation)",
        0x31 BUFFER_INFO "get buffer info",
        0x32 CLEAR_BUFFER "clear buffer",
        0x33 INITIALIZE_BUFFER "initialize buffer",
        0x34 FORCE_NOTIFY "force notify",
        0x52 DETECT_BAUD_RATE "detect baud rate",
        0x55 FLASH_LOADER "start flash loader",
        0x63 SOFTWARE_RESET "software reset",
        0x64 SYSTEM_RESET "system reset",
        0x65 VERSION "get version",
        0x66 READER_INFO "get reader info",
        0x69 RF_RESET "RF reset",
        0x6A SET_RF "set RF",
        0x6D NOISE_LEVEL "get noise level",
        0x6E DIAGNOSTICS "diagnostics",
        0x72 SET_OUTPUT "set output",
        0x74 GET_INPUTS "get inputs",
        // 4.1 misprints this as 82; captures show 80.
        0x80 READ_CONFIG "read configuration",
        0x81 WRITE_CONFIG "write configuration",
        0x83 RESET_CONFIG "reset configuration",
        0x85 SET_TIMER "set system timer",
        0x86 GET_TIMER "get system timer",
        0x88 GET_DATE "get system date",
        0x8A READ_LONG_PAGE "read long configuration page",
        0x8B WRITE_LONG_PAGE "write long configuration page",
        0x9F PIGGYBACK "command to a device behind the reader",
        0xA0 LOGIN "login",
        0xB0 ISO "ISO 15693 command",
        0xBF TRANSPARENT "transparent command",
    }
}

/// How a frame gives its length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Framing {
    /// `02` and two length bytes. Every MR102 accepts it.
    #[default]
    Advanced,
    /// One length byte. An MR102 ignores it unless its protocol mode in CFG1 allows it.
    Standard,
}

impl Framing {
    /// The length of the longest frame.
    #[doc(hidden)]
    pub const fn max_len(self) -> usize {
        match self {
            Self::Advanced => 0xFFFF,
            Self::Standard => 0xFF,
        }
    }

    /// The bytes before the address.
    pub(super) const fn prefix_len(self) -> usize {
        match self {
            Self::Advanced => 3,
            Self::Standard => 1,
        }
    }

    /// The bytes of a request that are not its data: prefix, address, command and CRC.
    #[doc(hidden)]
    pub const fn request_overhead(self) -> usize {
        self.prefix_len() + 4
    }

    /// The bytes of a reply that are not its data: those of a request, and the status.
    #[doc(hidden)]
    pub const fn reply_overhead(self) -> usize {
        self.request_overhead() + 1
    }
}

/// A frame from the host. `Debug` leaves out data that may hold a password.
#[derive(Clone, PartialEq, Eq)]
pub struct Request {
    /// How the frame gives its length.
    pub framing: Framing,
    /// The reader's bus address, or [`ANY_READER`].
    pub address: u8,
    /// The command byte.
    pub command: u8,
    /// What follows it.
    pub data: Bytes,
}

impl Request {
    /// An advanced frame to any reader.
    pub fn new(command: u8, data: impl Into<Bytes>) -> Self {
        Self { framing: Framing::Advanced, address: ANY_READER, command, data: data.into() }
    }

    pub(super) fn is_secret(&self) -> bool {
        match self.command {
            code::LOGIN => true,
            code::WRITE_CONFIG => self.data.first().is_some_and(|&it| config::locate(it).0 == 0),
            code::WRITE_LONG_PAGE => matches!(*self.data, [_, _, _, _, _, 0, 0, ..]),
            code::TRANSPARENT => {
                Transparent::read(&mut Cursor::new(&self.data)).is_ok_and(|it| it.is_secret())
            }
            _ => false,
        }
    }
}

/// Any request, sent once. Its reply is given whatever the status.
impl Command<Feig> for Request {
    type Output = Reply;
    const NAME: &'static str = "raw command";

    fn request(&self) -> Result<Self, InvalidInput> {
        Ok(self.clone())
    }

    fn parse(&self, reply: &Reply) -> Result<Reply, ReplyError> {
        Ok(reply.clone())
    }

    /// Nothing is known of where an unknown command has a password. 512 bytes are an MR102's longest reply.
    fn profile(&self) -> Profile {
        let is_known = code::name(self.command).is_some() && self.command != code::ISO;
        profile(Repeat::Never, TAG_TIME, 512).secret_if(self.is_secret() || !is_known)
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Request");
        out.field("framing", &self.framing).field("address", &self.address);
        out.field("command", &self.command);
        if self.is_secret() {
            out.finish_non_exhaustive()
        } else {
            out.field("data", &self.data).finish()
        }
    }
}

/// A frame from the reader.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// How the frame gives its length, which need not be how the request did.
    pub framing: Framing,
    /// The reader's bus address. Some answer a request to [`ANY_READER`] with that.
    pub address: u8,
    /// The command byte that is answered.
    pub command: u8,
    /// How the command went.
    pub status: Status,
    /// What follows the status.
    pub data: Bytes,
}

impl Reply {
    /// Reads all the data of a successful reply with `fields`.
    pub(super) fn success<'a, T>(
        &'a self,
        fields: impl FnOnce(&mut Cursor<'a>) -> Result<T, Malformed>,
    ) -> Result<T, ReplyError> {
        match self.status {
            Status::Ok => Ok(Cursor::whole(&self.data, fields)?),
            _ => Err(self.failure().into()),
        }
    }

    /// Checks a reply that has nothing to say but its status.
    pub(super) fn done(&self) -> Result<(), ReplyError> {
        self.success(|_| Ok(()))
    }
}
