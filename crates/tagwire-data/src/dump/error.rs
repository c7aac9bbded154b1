//! What can be wrong with a dump or its file.

use std::fmt::{self, Display};
use std::io;
use std::path::{Path, PathBuf};

use tagwire_proto::InvalidInput;

/// Why a dump could not be made, read or written. Its message names the file and the place in it, and
/// quotes none of the memory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    place: Option<Place>,
    path: Option<PathBuf>,
    message: String,
    is_ambiguous: bool,
}

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// It breaks the rules of its format, or is cut short.
    Damaged,
    /// It is larger than any dump.
    TooLarge,
    /// The format or chip is not one of those known, or the format cannot hold this dump.
    Unsupported,
    /// The operating system refused. A file that is in the way is [`io::ErrorKind::AlreadyExists`].
    Io(io::ErrorKind),
}

/// Where in a file the trouble is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Place {
    /// A line of text, counted from 1.
    Line(usize),
    /// A byte, counted from 0.
    Offset(usize),
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Where in the file the trouble is. For something that is missing, that is where it was due.
    pub fn place(&self) -> Option<Place> {
        self.place
    }

    /// Whether the format was only a guess, so that the file may as well be a tag's bare memory.
    /// [`Dump::load_raw`](super::Dump::load_raw) takes it as that.
    pub fn is_ambiguous(&self) -> bool {
        self.is_ambiguous
    }

    pub(super) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, place: None, path: None, message: message.to_string(), is_ambiguous: false }
    }

    pub(super) fn damaged(message: impl Display) -> Self {
        Self::new(ErrorKind::Damaged, message)
    }

    pub(super) fn unsupported(message: impl Display) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    pub(super) fn io(doing: &str, cause: &io::Error) -> Self {
        Self::new(ErrorKind::Io(cause.kind()), format_args!("cannot {doing} it: {cause}"))
    }

    pub(super) fn at(mut self, place: Place) -> Self {
        self.place.get_or_insert(place);
        self
    }

    /// For bytes that were decoded from text, whose offsets are not those in the file.
    pub(super) fn unplaced(self) -> Self {
        Self { place: None, ..self }
    }

    pub(super) fn guessed(self) -> Self {
        Self { is_ambiguous: true, ..self }
    }

    /// Names the field that the message is about.
    pub(super) fn about(mut self, field: &str) -> Self {
        self.message = format!("{field}: {}", self.message);
        self
    }

    pub(super) fn in_file(mut self, path: &Path) -> Self {
        self.path = Some(path.into());
        self
    }
}

impl From<InvalidInput> for Error {
    fn from(reason: InvalidInput) -> Self {
        Self::damaged(reason)
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.iter().try_for_each(|path| write!(f, "{}: ", path.display()))?;
        match self.place {
            Some(Place::Line(line)) => write!(f, "line {line}: "),
            Some(Place::Offset(offset)) => write!(f, "offset {offset}: "),
            None => Ok(()),
        }?;
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
