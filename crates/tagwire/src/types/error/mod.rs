//! The one error type.

mod kind;
mod progress;

use std::fmt::{self, Display};
use std::io;
use std::sync::Arc;

use tagwire_proto::feig::Diagnostics;
use tagwire_proto::tag::TagError;
use tagwire_proto::{Cause, Failure, InvalidInput};

use super::ReaderId;
pub use kind::{ErrorKind, Outcome};
pub use progress::Progress;

/// The result of a call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Its message names the reader and the operation, and says what to check.
///
/// ```
/// use tagwire::{ErrorKind, Outcome, Uid};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> tagwire::Result<()> {
/// # let sim = tagwire_sim::feig::Mr102::new(&tagwire_sim::Field::new());
/// # let reader = tagwire::feig::Reader::open(tagwire::Endpoint::stream(tagwire::Protocol::Feig, sim.connect())).await?;
///
/// let error = reader.tag(Uid::from(0xE004_0150_0000_0001)).read(0..4).await.unwrap_err();
/// assert_eq!((error.kind(), error.outcome()), (ErrorKind::NoTag, Outcome::Answered));
/// assert_eq!(error.status(), Some(0x01));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    outcome: Outcome,
    /// Whether the command had been tried before, and may have run then.
    is_repeat: bool,
    /// Whether the reader reports a lost answer just as it does this refusal.
    may_be_silence: bool,
    message: String,
    reader: Option<ReaderId>,
    operation: Option<&'static str>,
    failure: Option<Failure>,
    tag_error: Option<TagError>,
    progress: Option<Progress>,
    io: Option<Arc<io::Error>>,
    diagnostics: Option<Diagnostics>,
    #[cfg(feature = "data")]
    problem: Option<tagwire_data::Problem>,
}

/// The message comes first, as this is what a `main` that returns the error prints.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} ({:?}, {:?})", self.0.kind, self.0.outcome)
    }
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Whether the command was sent, and answered.
    pub fn outcome(&self) -> Outcome {
        self.0.outcome
    }

    /// The reader that the call was for.
    pub fn reader(&self) -> Option<&ReaderId> {
        self.0.reader.as_ref()
    }

    /// The vendor's status byte, if the reader sent one. Each reader's module has a `Status` that names it.
    pub fn status(&self) -> Option<u8> {
        self.0.failure.map(|failure| failure.status)
    }

    /// The tag's own error code, if the reader passed one on.
    pub fn tag_error(&self) -> Option<TagError> {
        self.0.tag_error
    }

    /// How far a write or a lock came. `None` if it failed before it began.
    pub fn progress(&self) -> Option<&Progress> {
        self.0.progress.as_ref()
    }

    /// What a FEIG reader found wrong with itself, if it failed the call with status `84`.
    pub fn diagnostics(&self) -> Option<Diagnostics> {
        self.0.diagnostics
    }

    /// Why a library item or an NDEF message could not be read, or was not written.
    #[cfg(feature = "data")]
    pub fn problem(&self) -> Option<&tagwire_data::Problem> {
        self.0.problem.as_ref()
    }

    /// The operating system's error, if that was the cause. The message already includes its text.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.io.as_deref()
    }

    /// An error of your own making, for your tests.
    pub fn new(kind: ErrorKind, outcome: Outcome, message: impl Display) -> Self {
        Self(Box::new(Details {
            kind,
            outcome,
            is_repeat: false,
            may_be_silence: false,
            message: message.to_string(),
            reader: None,
            operation: None,
            failure: None,
            tag_error: None,
            progress: None,
            io: None,
            diagnostics: None,
            #[cfg(feature = "data")]
            problem: None,
        }))
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::InvalidInput, Outcome::NotSent, message)
    }

    pub(crate) fn unsupported(message: impl Display) -> Self {
        Self::new(ErrorKind::Unsupported, Outcome::NotSent, message)
    }

    /// A refusal that the reader has passed on as data.
    pub(crate) fn refused_by_tag(reason: TagError) -> Self {
        let mut error =
            Self::new(ErrorKind::Tag, Outcome::Answered, format!("the tag refused: {reason}"));
        error.0.tag_error = Some(reason);
        error
    }

    /// The block at which the reader says that it stopped.
    pub(crate) fn failed_block(&self) -> Option<u16> {
        self.0.failure?.block
    }

    /// Whether a write or lock that failed like this is known to have had no effect.
    pub(crate) fn changed_nothing(&self) -> bool {
        use TagError::{AlreadyLocked, BlockUnavailable, Locked, OptionUnsupported};

        let is_documented = self.0.failure.is_none_or(|it| it.cause != Cause::Unknown);
        let is_refused = self.outcome() == Outcome::NotSent
            || (is_documented && matches!(self.kind(), ErrorKind::Reader | ErrorKind::Unsupported));
        // What the tag refuses for these reasons, it has refused before.
        (is_refused && !self.0.is_repeat)
            || matches!(
                self.tag_error(),
                Some(Locked | AlreadyLocked | BlockUnavailable | OptionUnsupported)
            )
    }

    /// Whether the tag's answer may simply have been lost. Silence is never a refusal.
    pub(crate) fn may_be_silence(&self) -> bool {
        self.kind() == ErrorKind::NoTag || self.kind() == ErrorKind::Tag && self.0.may_be_silence
    }

    /// A failure of a tag that is there, by a reader that does not say whether the tag has answered.
    pub(crate) fn refused_or_unheard(mut self) -> Self {
        (self.0.kind, self.0.may_be_silence) = (ErrorKind::Tag, true);
        self
    }

    pub(crate) fn is_repeat(&self) -> bool {
        self.0.is_repeat
    }

    /// The error of a second try, after a first that may have had its effect.
    pub(crate) fn repeated(mut self) -> Self {
        self.0.is_repeat = true;
        self.after_sending()
    }

    /// The error of a step that came before the command that the caller asked for.
    pub(crate) fn before_sending(mut self) -> Self {
        self.0.outcome = Outcome::NotSent;
        self
    }

    /// The error of a step that came after others that have had an effect.
    pub(crate) fn after_sending(mut self) -> Self {
        if self.0.outcome == Outcome::NotSent {
            self.0.outcome = Outcome::Answered;
        }
        self
    }

    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    pub(crate) fn with_note(mut self, note: impl Display) -> Self {
        self.0.message = format!("{}; {note}", self.0.message);
        self
    }

    pub(crate) fn at(mut self, reader: &ReaderId) -> Self {
        self.0.reader = Some(reader.clone());
        self
    }

    /// For an event, which names the reader by itself.
    pub(crate) fn without_reader(&self) -> Self {
        let mut error = self.clone();
        error.0.reader = None;
        error
    }

    pub(crate) fn during(mut self, operation: &'static str) -> Self {
        self.0.operation = Some(operation);
        self
    }

    pub(crate) fn with_progress(mut self, progress: Progress) -> Self {
        self.0.progress = Some(progress);
        self
    }

    pub(crate) fn with_diagnostics(mut self, diagnostics: Diagnostics) -> Self {
        self.0.message = format!("{}: {diagnostics}", self.0.message);
        self.0.diagnostics = Some(diagnostics);
        self
    }

    pub(crate) fn with_io(mut self, cause: Arc<io::Error>) -> Self {
        self.0.io = Some(cause);
        self
    }
}

impl From<InvalidInput> for Error {
    fn from(reason: InvalidInput) -> Self {
        Self::invalid(reason)
    }
}

#[cfg(feature = "data")]
impl From<tagwire_data::Problem> for Error {
    fn from(problem: tagwire_data::Problem) -> Self {
        let mut error = match problem {
            tagwire_data::Problem::Invalid(_) => Self::invalid(&problem),
            _ => Self::new(ErrorKind::Content, Outcome::Answered, &problem),
        };
        error.0.problem = Some(problem);
        error
    }
}

#[doc(hidden)]
impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let kind = match failure.cause {
            Cause::NoTag => ErrorKind::NoTag,
            Cause::Tag => ErrorKind::Tag,
            Cause::Authentication => ErrorKind::Authentication,
            Cause::Radio => ErrorKind::Radio,
            Cause::Unsupported => ErrorKind::Unsupported,
            _ => ErrorKind::Reader,
        };
        let mut error = Self::new(kind, Outcome::Answered, failure);
        (error.0.failure, error.0.tag_error) = (Some(failure), failure.tag_error);
        error
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { reader, operation, message, progress, outcome, .. } = &*self.0;
        reader.iter().try_for_each(|reader| write!(f, "{reader}: "))?;
        operation.iter().try_for_each(|operation| write!(f, "{operation}: "))?;
        f.write_str(message)?;
        match progress {
            Some(progress) => write!(f, " ({progress})"),
            None if *outcome == Outcome::Unknown => f.write_str(" (the command may have run)"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

#[cfg(test)]
mod tests {
    use tagwire_proto::feig::{Framing, Reply, RfReset, code};
    use tagwire_proto::{Command, ReplyError};

    use super::*;

    #[test]
    fn a_main_that_returns_it_prints_the_message_first() {
        let error = Error::invalid("the range has no end").during("read");
        assert_eq!(format!("{error:?}"), format!("{error} (InvalidInput, NotSent)"));
    }

    #[test]
    fn only_a_documented_refusal_is_known_to_have_changed_nothing() {
        for (status, is_known) in [(0x11_u8, true), (0x32, false)] {
            let (status, data) = (status.into(), bytes::Bytes::new());
            let reply = Reply {
                framing: Framing::Advanced,
                address: 0,
                command: code::RF_RESET,
                status,
                data,
            };
            let Err(ReplyError::Failed(failure)) = RfReset.parse(&reply) else { panic!() };
            let error = Error::from(failure);
            assert_eq!((error.kind(), error.changed_nothing()), (ErrorKind::Reader, is_known));
        }
    }
}
