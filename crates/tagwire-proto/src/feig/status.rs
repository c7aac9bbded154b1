//! The status byte of a reply.

use super::Reply;
use crate::byte_enum::byte_enum;
use crate::{Cause, Failure};

byte_enum! {
    /// How a command went: Annex D, and the codes that readers send although it omits them.
    Status, unknown: "an undocumented status" {
        0x00 Ok "success",
        0x01 NoTag "no tag answered; check that it is in the field",
        0x02 DataCorrupt "the tag's answer was damaged; check for interference",
        0x03 WriteFailed "the tag did not take the data; check that it is writable and close enough",
        0x04 AddressOutOfRange "the tag has no such block",
        0x05 WrongTagType "the command does not apply to this kind of tag",
        0x10 EepromFailure "the reader's EEPROM failed its check; reset the reader",
        0x11 ParameterOutOfRange "a value is out of the reader's range",
        0x13 LoginRequired "the reader wants a login first",
        0x14 WrongPassword "the password is wrong",
        0x15 ReadProtected "the configuration page is reserved or cannot be read",
        0x16 WriteProtected "the configuration page is reserved or cannot be written",
        0x17 ActivationRequired "the reader's firmware has not been activated",
        0x80 UnknownCommand "the reader does not have this command",
        0x81 WrongLength "the request is too short or too long for the reader",
        0x82 Unavailable "the command is not available in the reader's present mode",
        0x83 RfError "tags collided or ran out of time; check for several tags or interference",
        0x84 RfWarning "the reader has an RF fault; check its antenna, noise and temperature",
        0x92 BufferEmpty "the reader's buffer is empty",
        0x93 BufferOverflow "the reader's buffer overflowed",
        0x94 MoreData "there is more data than fits one reply",
        0x95 TagRefused "the tag refused",
    }
}

impl Status {
    /// Whether the buffer commands and notifications still deliver under this status (7.2, 7.3).
    pub(super) fn is_buffer_report(self) -> bool {
        matches!(u8::from(self), 0x00 | 0x83..=0x85 | 0x92..=0x94)
    }

    fn cause(self) -> Cause {
        match self {
            Self::NoTag => Cause::NoTag,
            Self::WriteFailed | Self::AddressOutOfRange | Self::WrongTagType | Self::TagRefused => {
                Cause::Tag
            }
            Self::DataCorrupt | Self::RfError | Self::RfWarning => Cause::Radio,
            Self::UnknownCommand => Cause::Unsupported,
            Self::Other(_) => Cause::Unknown,
            _ => Cause::Reader,
        }
    }
}

impl Reply {
    pub(super) fn failure(&self) -> Failure {
        let tag_error = self.data.first().filter(|_| self.status == Status::TagRefused);
        Failure {
            cause: self.status.cause(),
            status: self.status.into(),
            text: self.status.text(),
            tag_error: tag_error.map(|&code| code.into()),
            block: None,
        }
    }
}
