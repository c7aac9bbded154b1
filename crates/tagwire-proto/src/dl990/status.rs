//! The status and error codes of a reply (section 10).

use bytes::Bytes;

use super::Reply;
use crate::byte_enum::byte_enum;
use crate::tag::TagError;
use crate::{Cause, Failure, Malformed, ReplyError};

byte_enum! {
    /// How a command went.
    Status, unknown: "an undocumented code" {
        0x00 Ok "success",
        0x01 Failed "the command failed",
        0x80 Set "the setting was made",
        0x81 NotSet "the reader could not make the setting",
        0x82 TimedOut "the card did not answer in time",
        0x83 NoTag "no tag answered; check that it is in the field",
        0x84 BadAnswer "the tag's answer was wrong; check for several tags, and that it allows this",
        0x85 BadParameter "the reader refuses the parameters, or is a module without this kind of tag",
        0x87 Internal "the reader has an internal error",
        0x8A ValueFailed "the value block could not be set up",
        0x8B WrongUid "the anticollision gave a wrong UID",
        0x8C AuthenticationFailed "the card did not accept the key",
        0x8F UnknownCommand "the reader does not have this command",
        0x90 TagLacksCommand "the tag does not have this command",
        0x91 TagFormat "the tag did not understand the command",
        0x92 TagOption "the tag refuses this option flag",
        0x93 NoSuchBlock "the tag has no such block",
        0x94 Locked "the tag refused",
        0x95 NotLocked "the tag could not lock it",
        0x96 TagFailed "the tag could not do it",
    }
}

impl Status {
    /// The ISO 15693 error that the reader has translated into this.
    fn tag_error(self) -> Option<TagError> {
        Some(match self {
            Self::TagLacksCommand => TagError::CommandUnsupported,
            Self::TagFormat => TagError::CommandUnrecognised,
            Self::TagOption => TagError::OptionUnsupported,
            Self::NoSuchBlock => TagError::BlockUnavailable,
            Self::Locked => TagError::Locked,
            Self::NotLocked => TagError::NotLocked,
            _ => return None,
        })
    }
}

impl Reply {
    /// How the command went: the code of a failure, or else the status itself.
    pub fn code(&self) -> Status {
        match (self.status, &self.data[..]) {
            (1, &[code]) | (code, _) => code.into(),
        }
    }

    /// The data, if the command succeeded.
    pub(super) fn result(&self) -> Result<&Bytes, ReplyError> {
        match (self.status, self.data.len()) {
            (0, _) => return Ok(&self.data),
            (1, 1) | (_, 0) => {}
            _ => return Err(Malformed("a failure with data").into()),
        }
        let (code, tag_error) = (self.code(), self.code().tag_error());
        let cause = match code {
            Status::NoTag => Cause::NoTag,
            Status::TimedOut | Status::BadAnswer | Status::WrongUid => Cause::Radio,
            Status::AuthenticationFailed => Cause::Authentication,
            Status::UnknownCommand => Cause::Unsupported,
            Status::ValueFailed | Status::TagFailed => Cause::Tag,
            _ if tag_error.is_some() => Cause::Tag,
            Status::Other(_) => Cause::Unknown,
            _ => Cause::Reader,
        };
        Err(Failure { cause, status: code.into(), text: code.text(), tag_error, block: None }
            .into())
    }
}
