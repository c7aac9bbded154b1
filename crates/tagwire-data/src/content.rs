//! Telling the formats apart.

use crate::library::{self, Label};
use crate::memory::is_blank;
use crate::ndef::{self, Message, TagType};
use crate::{Memory, Problem};

/// What a tag's memory holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content {
    /// A library item.
    Library(Label),
    /// An NDEF message, which may be empty.
    Ndef(Message),
    /// The bytes that were given are as a factory leaves them.
    Blank,
    /// None of the formats known here.
    Unknown,
    /// A known format that is damaged or cut short.
    Damaged(Problem),
}

impl Content {
    /// Finds the format from the bytes alone, as real tags often have a wrong DSFID, and decodes it.
    ///
    /// `memory` is that of an ISO 15693 tag from block 0, or of a Type 2 tag from page 0. Give bytes that
    /// may be only a part of it as [`Memory::start`].
    pub fn detect<'a>(memory: impl Into<Memory<'a>>) -> Self {
        let memory = memory.into();
        let ndef = |tag_type| Some(ndef::read(tag_type, memory)?.map(Self::Ndef));
        let found = ndef(TagType::Type5)
            .or_else(|| ndef(TagType::Type2).filter(|_| ndef::has_type2_uid(memory.bytes)))
            .or_else(|| Some(library::read(memory)?.map(Self::Library)))
            // Files that were edited by hand often have wrong check bytes.
            .or_else(|| ndef(TagType::Type2).filter(|it| it.as_ref().is_ok_and(Self::has_records)));
        match found {
            Some(found) => found.unwrap_or_else(Self::Damaged),
            None if is_blank(memory.bytes) || ndef::is_blank_type2(memory.bytes) => Self::Blank,
            None => Self::Unknown,
        }
    }

    /// The library label, if that is what this is.
    ///
    /// # Errors
    /// The problem of damaged content, and [`Problem::Absent`] for any other.
    pub fn into_label(self) -> Result<Label, Problem> {
        match self {
            Self::Library(label) => Ok(label),
            other => Err(other.instead_of("a library item")),
        }
    }

    /// The NDEF message, if that is what this is.
    ///
    /// # Errors
    /// The problem of damaged content, and [`Problem::Absent`] for any other.
    pub fn into_message(self) -> Result<Message, Problem> {
        match self {
            Self::Ndef(message) => Ok(message),
            other => Err(other.instead_of("an NDEF message")),
        }
    }

    pub(crate) fn has_records(&self) -> bool {
        matches!(self, Self::Ndef(message) if !message.records().is_empty())
    }

    fn instead_of(self, wanted: &'static str) -> Problem {
        match self {
            Self::Damaged(problem) => problem,
            other => Problem::Absent { wanted, found: other.in_words() },
        }
    }

    pub(crate) fn in_words(&self) -> &'static str {
        match self {
            Self::Library(_) => "a library item",
            Self::Ndef(_) => "an NDEF message",
            Self::Blank => "nothing",
            Self::Unknown => "data in an unknown format",
            Self::Damaged(_) => "damaged data",
        }
    }
}
