//! Why content cannot be read or written.

use crate::library::Label;

/// Why content cannot be read, or is not written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// The bytes end before the content does.
    #[error("the data ends too early: at least {needed} bytes are needed")]
    #[non_exhaustive]
    Truncated {
        /// How many bytes, from the start of the memory, it takes to get further.
        needed: usize,
    },
    /// An ISO 28560-3 basic block fails its CRC, or has none. If the two CRCs are equal, what is wrong is the
    /// version in its first byte.
    #[error("{}", bad_crc(*stored, *computed))]
    #[non_exhaustive]
    BadCrc {
        /// The CRC on the tag.
        stored: u16,
        /// The CRC of the bytes on the tag.
        computed: u16,
        /// What the bytes say. Any of it may be wrong.
        unverified: Box<Label>,
    },
    /// An item's part has a higher number than its set has parts. See [`Item::problem`](crate::library::Item::problem).
    #[error(
        "the tag says part {part} of {parts}, which no set has; some systems write the two numbers the other way round"
    )]
    #[non_exhaustive]
    ImpossiblePart {
        /// The number of the part.
        part: u8,
        /// The number of parts.
        parts: u8,
    },
    /// A change of the item's identifier was interrupted. Writing an item finishes it, and keeps all else.
    #[error("a change of the item's identifier was interrupted; write the identifier again")]
    #[non_exhaustive]
    Unfinished {
        /// All that the tag says besides. The item's identifier is empty.
        label: Box<Label>,
    },
    /// The content breaks the rules of its format.
    #[error("damaged {format} at byte {offset}: {reason}")]
    #[non_exhaustive]
    Malformed {
        /// The name of the format.
        format: &'static str,
        /// Where the damaged part starts.
        offset: usize,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The tag holds something else than was asked for, or nothing.
    #[error("the tag holds {found}, not {wanted}")]
    #[non_exhaustive]
    Absent {
        /// What was asked for, in words.
        wanted: &'static str,
        /// What is there, in words.
        found: &'static str,
    },
    /// The write would destroy something, and was not told that it may overwrite.
    #[error("the tag holds {found}, which this write would destroy")]
    #[non_exhaustive]
    Occupied {
        /// What is there, in words.
        found: &'static str,
    },
    /// The content does not fit the tag.
    #[error("this needs {needed} bytes, and the tag has room for {room}")]
    #[non_exhaustive]
    TooLarge {
        /// The bytes that it takes.
        needed: usize,
        /// The bytes that there are.
        room: usize,
    },
    /// The tag's capability container forbids writing.
    #[error("the tag is marked read-only")]
    ReadOnly,
    /// A Type 2 tag has no capability container, and writing one cannot be undone.
    #[error("the tag is not formatted for NDEF")]
    Unformatted,
    /// A value cannot be stored in this format, or text cannot be parsed.
    #[error("{0}")]
    Invalid(String),
}

fn bad_crc(stored: u16, computed: u16) -> String {
    match stored {
        _ if stored == computed => {
            "byte 0 does not have the version 1 of ISO 28560-3, though the CRC is good".to_owned()
        }
        0 => {
            format!("the ISO 28560-3 CRC is missing: it is 0000, but the data gives {computed:04X}")
        }
        _ => format!("the ISO 28560-3 CRC is {stored:04X}, but the data gives {computed:04X}"),
    }
}

impl Problem {
    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::Invalid(reason.into())
    }
}
