//! ISO 14443 cards, on any reader that has commands for them.

mod apdus;
mod blocks;
mod classic;
mod dl990;
mod pages;
mod sl500;
mod ultralight;
mod walk;

use std::ops::Range;

pub use apdus::Apdus;
pub use classic::Classic;
pub(crate) use dl990::Halted;
pub use ultralight::Ultralight;

use crate::inventory::Found;
use crate::{Error, ErrorKind, Inventory, Outcome, Progress, Reader, Result, Typed, Uid};

/// A reader that has commands for cards.
enum CardReader {
    Sl500(crate::sl500::Reader),
    Dl990(crate::dl990::Reader),
}

impl Reader {
    /// Lists every ISO 14443 card in the field, each once. The UID of a type B card is its PUPI.
    ///
    /// After a fault of the link it starts again, once. Check [`Inventory::is_complete`] before you take a
    /// missing card for gone: neither reader can tell several type B cards apart, and a DL990 finds only
    /// two of the type A cards that another program has halted.
    ///
    /// # Errors
    /// [`ErrorKind::Unsupported`] on a reader without commands for cards. One
    /// [of the link](ErrorKind::is_link), if no card had been found by then.
    ///
    /// # Cancel safety
    /// The next call of this handle or a clone finds the cards that a dropped one has halted.
    pub async fn cards(&self) -> Result<Inventory> {
        const OPERATION: &str = "list cards";
        let (reader, mut found) = (self.card_reader(OPERATION).await?, Found::default());
        let result = match reader.list(&mut found).await {
            Err(error) if error.kind().is_link() => reader.list(&mut found).await,
            result => result,
        };
        found.finish(self.id(), result.map_err(|error| error.during(OPERATION)))
    }

    async fn card_reader(&self, operation: &'static str) -> Result<CardReader> {
        match self.typed().await? {
            Typed::Sl500(reader) => Ok(CardReader::Sl500(reader)),
            Typed::Dl990(reader) => Ok(CardReader::Dl990(reader)),
            _ => Err(self.without_cards(operation)),
        }
    }

    fn without_cards(&self, operation: &'static str) -> Error {
        self.unsupported(operation, "ISO 14443 cards take an SL500 or a DL990")
    }
}

impl CardReader {
    /// Returns whether it came to the end.
    async fn list(&self, found: &mut Found) -> Result<bool> {
        match self {
            Self::Sl500(reader) => sl500::list(reader, found).await,
            Self::Dl990(reader) => dl990::list(reader, found).await,
        }
    }
}

/// Whether the trouble lies with a card, and not with the reader or the link.
fn is_of_card(error: &Error) -> bool {
    use ErrorKind::{Authentication, NoTag, Radio, Tag};
    matches!(error.kind(), NoTag | Radio | Tag | Authentication)
}

/// Makes `None` of silence.
fn heard<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NoTag => Ok(None),
        result => result.map(Some),
    }
}

/// Makes `None` of anything that a card did wrong.
fn obeyed<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if is_of_card(&error) => Ok(None),
        result => result.map(Some),
    }
}

/// Once a card has answered a request, silence does not mean that the field is empty.
fn broken_off(error: Error) -> Error {
    if is_of_card(&error) { error.with_kind(ErrorKind::Radio) } else { error }
}

/// Gives its progress to the error of a step that was to change the `count` blocks after `done`.
fn stopped(error: Error, done: Range<usize>, count: usize) -> Error {
    if error.progress().is_some() {
        return error;
    }
    let untouched = error.changed_nothing() || matches!(error.kind(), ErrorKind::WrongCard(_));
    let uncertain = done.end..done.end + if untouched { 0 } else { count };
    error.with_progress(Progress { done, uncertain })
}

fn check_uid(uid: Uid) -> Result<()> {
    match uid.as_bytes().len() {
        4 | 7 | 10 => Ok(()),
        len => {
            Err(Error::invalid(format!("a card's UID has 4, 7 or 10 bytes, and {uid} has {len}")))
        }
    }
}

fn absent(uid: Uid) -> Error {
    let message = format!("the card {uid} did not answer; check that it is in the field");
    Error::new(ErrorKind::NoTag, Outcome::Answered, message)
}

fn in_the_way(other: Uid, meant: Uid) -> Error {
    let message = format!("the reader takes the card {other} for {meant}; remove the other cards");
    Error::new(ErrorKind::SeveralTags, Outcome::Answered, message)
}

fn disturbed(message: &str) -> Error {
    Error::new(ErrorKind::Radio, Outcome::Answered, message)
}
