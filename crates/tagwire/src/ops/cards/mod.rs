//! ISO 14443 cards: the steps that a reader provides, and the procedures made of them.

pub(crate) mod classic;
pub(crate) mod mifare;
pub(crate) mod ultralight;
pub(crate) mod walk;

use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use tagwire_proto::tag::mifare::Key;

use self::classic::Classic;
use super::inventory::Found;
use crate::types::{Error, ErrorKind, Inventory, Outcome, Progress, ReaderId, Result, Uid};

/// A reader's commands for cards.
#[async_trait]
pub(crate) trait Cards: Send {
    /// Adds every card to `found`, and returns whether it came to the end.
    async fn find_all(&mut self, found: &mut Found) -> Result<bool>;

    /// Selects the type A card with this UID, whatever state it is in.
    async fn select_card(&mut self, uid: Uid) -> Result<()>;

    fn classic(&mut self, uid: Uid, key: Key) -> Box<dyn Classic + '_>;

    /// Reads four pages of the selected Ultralight or NTAG.
    async fn read_pages(&mut self, first: u8) -> Result<[u8; 16]>;

    /// Writes one of its pages, once.
    async fn write_page(&mut self, page: u8, data: [u8; 4]) -> Result<()>;

    /// Makes a processor card ready for APDUs.
    async fn open_processor(&mut self, uid: Uid) -> Result<()>;

    /// Sends that card an APDU, once.
    async fn exchange_apdu(&mut self, command: &[u8]) -> Result<Bytes>;

    /// Ends the session with that card.
    async fn close_processor(&mut self);

    /// Comes after each procedure, and leaves no card selected: it would ignore the next program's first request.
    async fn release(&mut self);
}

impl dyn Cards + '_ {
    /// Lists every card. After a fault of the link it starts again, once.
    pub(crate) async fn list(&mut self, reader: ReaderId) -> Result<Inventory> {
        let mut found = Found::default();
        let result = match self.find_all(&mut found).await {
            Err(error) if error.kind().is_link() => self.find_all(&mut found).await,
            result => result,
        };
        if !result.as_ref().is_err_and(|error| error.kind().is_link()) {
            self.release().await;
        }
        found.finish(&reader, result)
    }

    /// Readers report a card that has left like one that refuses. This tells them apart.
    pub(crate) async fn explain(&mut self, uid: Uid, error: Error) -> Error {
        if is_of_card(&error)
            && error.kind() != ErrorKind::NoTag
            && self.select_card(uid).await.is_err_and(|it| it.kind() == ErrorKind::NoTag)
        {
            return error.with_kind(ErrorKind::NoTag).with_note("the card has left the field");
        }
        error
    }
}

/// Whether the trouble lies with a card, and not with the reader or the link.
pub(crate) fn is_of_card(error: &Error) -> bool {
    use ErrorKind::{Authentication, NoTag, Radio, Tag};
    matches!(error.kind(), NoTag | Radio | Tag | Authentication)
}

/// Makes `None` of silence.
pub(crate) fn heard<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NoTag => Ok(None),
        result => result.map(Some),
    }
}

/// Makes `None` of anything that a card did wrong.
pub(crate) fn obeyed<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if is_of_card(&error) => Ok(None),
        result => result.map(Some),
    }
}

/// Once a card has answered a request, silence does not mean that the field is empty.
pub(crate) fn broken_off(error: Error) -> Error {
    if is_of_card(&error) { error.with_kind(ErrorKind::Radio) } else { error }
}

/// Gives its progress to the error of a step that was to change the `count` blocks after `done`.
pub(crate) fn stopped(error: Error, done: Range<usize>, count: usize) -> Error {
    if error.progress().is_some() {
        return error;
    }
    let untouched = error.changed_nothing() || matches!(error.kind(), ErrorKind::WrongCard(_));
    let uncertain = done.end..done.end + if untouched { 0 } else { count };
    error.with_progress(Progress { done, uncertain })
}

pub(crate) fn absent(uid: Uid) -> Error {
    let message = format!("the card {uid} did not answer; check that it is in the field");
    Error::new(ErrorKind::NoTag, Outcome::Answered, message)
}

pub(crate) fn in_the_way(other: Uid, meant: Uid) -> Error {
    let message = format!("the reader takes the card {other} for {meant}; remove the other cards");
    Error::new(ErrorKind::SeveralTags, Outcome::Answered, message)
}

pub(crate) fn disturbed(message: &str) -> Error {
    Error::new(ErrorKind::Radio, Outcome::Answered, message)
}
