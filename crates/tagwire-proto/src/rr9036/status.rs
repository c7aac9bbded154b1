//! The status byte of a reply (section 5).

use bytes::Bytes;

use super::Reply;
use crate::byte_enum::byte_enum;
use crate::{Cause, Failure, Malformed, ReplyError};

byte_enum! {
    /// How a command went.
    Status, unknown: "an undocumented status" {
        0x00 Ok "success",
        0x01 WrongLength "the request is too short or too long for the reader",
        0x02 UnknownCommand "the reader does not have this command",
        0x03 OutOfRange "a value is out of the reader's range",
        0x05 FieldOff "the field is off; switch it on first",
        0x06 EepromFailure "the reader cannot use its EEPROM",
        0x0A ScanTimedOut "the scan time ran out before a UID was read",
        0x0B ScanUnfinished "the scan time ran out before all UIDs were read",
        0x0C NotIso "a tag's answer is not as ISO 15693 has it; check the block size, and for several tags",
        0x0E NoTag "no tag answered; check that it is in the field",
        0x0F TagRefused "the tag refused",
    }
}

impl Reply {
    /// The data, if the command succeeded.
    pub(super) fn result(&self) -> Result<&Bytes, ReplyError> {
        let (cause, tag_error) = match (self.status, &self.data[..]) {
            (Status::Ok, _) => return Ok(&self.data),
            (Status::TagRefused, &[code]) => (Cause::Tag, Some(code.into())),
            // Some models send frames of their own accord, with other statuses and data.
            (_, [_, ..]) => return Err(Malformed("a failure with data").into()),
            (Status::TagRefused, _) => (Cause::Tag, None),
            (Status::NoTag, _) => (Cause::NoTag, None),
            (Status::ScanTimedOut | Status::ScanUnfinished | Status::NotIso, _) => {
                (Cause::Radio, None)
            }
            (Status::UnknownCommand, _) => (Cause::Unsupported, None),
            (Status::Other(_), _) => (Cause::Unknown, None),
            _ => (Cause::Reader, None),
        };
        Err(Failure {
            cause,
            status: self.status.into(),
            text: self.status.text(),
            tag_error,
            block: None,
        }
        .into())
    }
}
