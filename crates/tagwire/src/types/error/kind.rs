//! What went wrong, and what became of the command.

use crate::types::Uid;

/// What kind of thing went wrong. The same fault is the same kind on every reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
pub enum ErrorKind {
    /// An argument, an option or a URL is not valid.
    InvalidInput,
    /// The reader or the tag cannot do this.
    Unsupported,
    /// The handle has been closed.
    Closed,
    /// The port or connection cannot be opened, or was lost. An open link reopens it by itself.
    Disconnected,
    /// The reader did not answer in time.
    Timeout,
    /// Bytes came, but no valid reply.
    BadReply,
    /// The adapter echoes and the link is not set for it, or the other way round.
    Echo,
    /// No socket could be opened to listen on.
    Listen,
    /// The reader refused.
    Reader,
    /// The exchange between reader and tag was disturbed.
    Radio,
    /// No tag answered.
    NoTag,
    /// One tag was expected, and several are in the field.
    SeveralTags,
    /// The card did not accept a key or password.
    Authentication,
    /// The tag refused, or could not do it.
    Tag,
    /// What was read back is not what was written.
    Mismatch,
    /// What the tag holds is damaged, is not what was asked for, or is in the way of a write.
    Content,
    /// Another card than the one meant was changed: this one. Some readers give only the first part of a
    /// long UID, which is `88` and three bytes.
    WrongCard(Uid),
}

impl ErrorKind {
    /// Whether the trouble lies between host and reader, and not with the reader or a tag.
    pub fn is_link(self) -> bool {
        matches!(self, Self::Disconnected | Self::Timeout | Self::BadReply | Self::Echo)
    }
}

/// What became of the command that failed. For a call of several commands, see also [`Progress`](crate::Progress).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
pub enum Outcome {
    /// It was never sent, so it had no effect.
    NotSent,
    /// It was sent and no answer came. It may or may not have run.
    Unknown,
    /// The reader answered it.
    Answered,
}
