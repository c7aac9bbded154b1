//! The status byte of a reply. The manual names none; these are from captures and other clients.

use bytes::Bytes;

use super::Reply;
use crate::byte_enum::byte_enum;
use crate::{Cause, Failure, ReplyError};

byte_enum! {
    /// How a command went.
    Status, unknown: "an undocumented status" {
        0x00 Ok "success",
        0x0A Failed "the command failed; check that the tag is still there",
        0x0B Unsupported "the reader does not have this command",
        0x0C BadParameter "a value is out of the reader's range",
        0x0D NoCard "no card is selected",
        0x0E RfFault "the reader has an RF fault",
        0x14 NoTag "no tag answered; check that it is in the field",
        0x15 ResetFailed "the card could not be reset; check that it is a processor card",
        0x16 AuthenticationFailed "the card did not accept the key, or has left",
        0x17 ReadFailed "the read failed; check that the block exists and may be read",
        0x18 WriteFailed "the write failed; check that the block exists and may be written",
    }
}

impl Reply {
    /// The data, if the command succeeded.
    pub(super) fn result(&self) -> Result<&Bytes, ReplyError> {
        let cause = match self.status {
            Status::Ok => return Ok(&self.data),
            Status::NoCard | Status::NoTag => Cause::NoTag,
            Status::Failed | Status::ResetFailed | Status::ReadFailed | Status::WriteFailed => {
                Cause::Tag
            }
            Status::AuthenticationFailed => Cause::Authentication,
            Status::RfFault => Cause::Radio,
            Status::Unsupported => Cause::Unsupported,
            Status::Other(_) => Cause::Unknown,
            _ => Cause::Reader,
        };
        Err(Failure {
            cause,
            status: self.status.into(),
            text: self.status.text(),
            tag_error: None,
            block: None,
        }
        .into())
    }
}
