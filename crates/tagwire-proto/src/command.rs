//! What every protocol's commands have in common.

use std::borrow::Cow;
use std::fmt::{self, Debug};
use std::time::Duration;

use crate::tag::TagError;

/// A reader protocol, as the pair of frame types it exchanges.
pub trait Frames: 'static {
    /// A frame from the host.
    type Request: Clone + Debug + Send + Sync;
    /// A frame from the reader.
    type Reply: Clone + Debug + Send + Sync;
}

/// A command that knows its own bytes, its reply, and whether it is safe to repeat.
pub trait Command<P: Frames>: Clone + Send + Sync + 'static {
    /// What a successful reply says.
    type Output;

    /// The command's name in logs and errors.
    const NAME: &'static str;

    /// Builds the request, addressed to the protocol's "any reader".
    ///
    /// # Errors
    /// If an argument is out of the protocol's range.
    fn request(&self) -> Result<P::Request, InvalidInput>;

    /// Reads the reply.
    ///
    /// # Errors
    /// If the reader reports a failure, or the reply has not the shape that this request calls for.
    fn parse(&self, reply: &P::Reply) -> Result<Self::Output, ReplyError>;

    /// What a link needs to know to send this command.
    fn profile(&self) -> Profile;
}

/// How long a command may take, and what to do when its reply is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Profile {
    /// Whether the command may be sent again.
    pub repeat: Repeat,
    /// The longest that the reader works before it answers.
    pub reader_time: Duration,
    /// The longest reply frame, in bytes.
    pub reply_len: usize,
    /// Whether the request or its reply may hold a key or a password, and must stay out of logs.
    pub secret: bool,
}

impl Profile {
    pub(crate) const fn new(repeat: Repeat, reader_time: Duration, reply_len: usize) -> Self {
        Self { repeat, reader_time, reply_len, secret: false }
    }

    pub(crate) const fn secret_if(self, secret: bool) -> Self {
        Self { secret, ..self }
    }
}

/// Whether a command may be sent again when it is not known to have run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    /// A second run has the effect, and gives the answer, of a single one.
    Safe,
    /// A second run could change something again, or give a misleading answer.
    Never,
}

/// An argument that cannot be sent, or text that cannot be parsed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidInput(Cow<'static, str>);

impl InvalidInput {
    pub(crate) fn new(reason: impl Into<Cow<'static, str>>) -> Self {
        Self(reason.into())
    }
}

/// A frame whose checksum holds, but whose content has the wrong shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub(crate) &'static str);

/// Why a reply gave no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReplyError {
    /// The reader answered this command, and says that it failed.
    #[error(transparent)]
    Failed(#[from] Failure),
    /// The frame is not a possible answer to this command.
    #[error(transparent)]
    Malformed(#[from] Malformed),
}

/// A failure as a reader reported it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct Failure {
    /// Who failed, in the same terms for every protocol.
    pub cause: Cause,
    /// The vendor's status byte.
    pub status: u8,
    /// What the status means.
    pub text: &'static str,
    /// The tag's own error code, if the reader passed one on.
    pub tag_error: Option<TagError>,
    /// The block at which a write or a lock stopped, if the reader named it.
    pub block: Option<u16>,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (status {:02X})", self.text, self.status)?;
        self.tag_error.map_or(Ok(()), |error| write!(f, ": {error}"))
    }
}

/// Where a reported failure arose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// No tag answered.
    NoTag,
    /// The tag could not do it, or refused to.
    Tag,
    /// The card did not accept a key or password.
    Authentication,
    /// The exchange over the air was disturbed.
    Radio,
    /// The reader does not have the command.
    Unsupported,
    /// The reader refused.
    Reader,
    /// The status is undocumented, so the command may have had any effect.
    Unknown,
}

/// A command that is sent only once, although it is usually safe to repeat: a write that changes the
/// very keys or locks that a second would depend on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct Once<C>(pub C);

impl<P: Frames, C: Command<P>> Command<P> for Once<C> {
    type Output = C::Output;
    const NAME: &'static str = C::NAME;

    fn request(&self) -> Result<P::Request, InvalidInput> {
        self.0.request()
    }

    fn parse(&self, reply: &P::Reply) -> Result<C::Output, ReplyError> {
        self.0.parse(reply)
    }

    fn profile(&self) -> Profile {
        Profile { repeat: Repeat::Never, ..self.0.profile() }
    }
}
