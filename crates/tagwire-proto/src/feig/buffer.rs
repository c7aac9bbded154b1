//! Commands for the buffer in which notifications wait (chapter 7).

use super::{CONTROL_TIME, Feig, Notification, Reply, Request, Status, code, profile};
use crate::cursor::Cursor;
use crate::{Command, InvalidInput, Malformed, Profile, Repeat, ReplyError};

/// How full a reader's buffer is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BufferInfo {
    /// TAB-SIZE: the most records it holds.
    pub capacity: u16,
    /// TAB-START: the position of the oldest.
    pub start: u16,
    /// TAB-LEN: the records it holds now.
    pub records: u16,
    /// Whether records have been lost because it was full.
    pub overflowed: bool,
}

/// Lets through the statuses that describe the buffer or the antenna, not a failure of the command.
fn delivered(reply: &Reply) -> Result<(), ReplyError> {
    if reply.status.is_buffer_report() { Ok(()) } else { Err(reply.failure().into()) }
}

/// `31`: how full the buffer is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GetBufferInfo;

impl Command<Feig> for GetBufferInfo {
    type Output = BufferInfo;
    const NAME: &'static str = "get buffer info";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::BUFFER_INFO, vec![]))
    }

    fn parse(&self, reply: &Reply) -> Result<BufferInfo, ReplyError> {
        if reply.data.is_empty() {
            reply.done()?;
        }
        delivered(reply)?;
        Ok(Cursor::whole(&reply.data, |data| {
            Ok(BufferInfo {
                capacity: data.u16_be()?,
                start: data.u16_be()?,
                records: data.u16_be()?,
                overflowed: reply.status == Status::BufferOverflow,
            })
        })?)
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, CONTROL_TIME, 6)
    }
}

/// Defines a command that removes records. A second run would remove those that came since.
macro_rules! removal {
    ($(#[$meta:meta])* $command:ident, $name:literal, $code:expr) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $command;

        impl Command<Feig> for $command {
            type Output = ();
            const NAME: &'static str = $name;

            fn request(&self) -> Result<Request, InvalidInput> {
                Ok(Request::new($code, vec![]))
            }

            fn parse(&self, reply: &Reply) -> Result<(), ReplyError> {
                if reply.status == Status::BufferEmpty { Ok(()) } else { reply.done() }
            }

            fn profile(&self) -> Profile {
                profile(Repeat::Never, CONTROL_TIME, 0)
            }
        }
    };
}

removal! {
    /// `32`: removes every record that has been sent. This is also the acknowledgement.
    ClearBuffer, "clear buffer", code::CLEAR_BUFFER
}

removal! {
    /// `33`: removes every record, sent or not.
    InitializeBuffer, "initialize buffer", code::INITIALIZE_BUFFER
}

/// `34`: makes the reader send its records now.
///
/// 7.2 shows a reply without data, and then describes the data it carries. Both are accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ForceNotify;

impl Command<Feig> for ForceNotify {
    type Output = Notification;
    const NAME: &'static str = "force notify";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::FORCE_NOTIFY, vec![0]))
    }

    fn parse(&self, reply: &Reply) -> Result<Notification, ReplyError> {
        delivered(reply)?;
        Ok(Notification::parse(reply))
    }

    fn profile(&self) -> Profile {
        profile(Repeat::Safe, CONTROL_TIME, 512)
    }
}

/// `22`: asks a reader in Buffered Read Mode for up to so many of its oldest records. It gives the same ones
/// again until [`ClearBuffer`]. The MR102 does not seem to have this mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadBuffer(pub u16);

impl Command<Feig> for ReadBuffer {
    type Output = Notification;
    const NAME: &'static str = "read buffer";

    fn request(&self) -> Result<Request, InvalidInput> {
        Ok(Request::new(code::NOTIFICATION, self.0.to_be_bytes().to_vec()))
    }

    fn parse(&self, reply: &Reply) -> Result<Notification, ReplyError> {
        delivered(reply)?;
        // This is what the request itself looks like when an adapter echoes it.
        if reply.data.len() == 1 {
            return Err(Malformed("a layout without a count").into());
        }
        Ok(Notification::parse(reply))
    }

    fn profile(&self) -> Profile {
        // Enough for a UID, 64 bytes of blocks and every other field.
        let len = 4 + usize::from(self.0) * 128;
        profile(Repeat::Safe, CONTROL_TIME, len.min(4096))
    }
}
