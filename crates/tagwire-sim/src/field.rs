//! The space in front of an antenna.

use std::sync::{Arc, Mutex, MutexGuard};

use tagwire_proto::tag::{TagError, Target, Uid};
use tokio::sync::watch;

use crate::{Card, Iso15693Tag, TagState, lock};

/// The tags in front of a reader. Clones are the same field, so a test can keep one and move tags in
/// and out while the reader runs.
#[derive(Clone, Debug, Default)]
pub struct Field {
    tags: Arc<Mutex<Vec<Iso15693Tag>>>,
    cards: Arc<Mutex<Vec<Card>>>,
    entered: watch::Sender<()>,
    tear: Arc<Mutex<Option<Tear>>>,
}

/// A tag's leaving in the middle of a write.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Tear {
    /// It comes after so many more blocks, and the block that it interrupts is written or is not.
    Due {
        after: u8,
        is_written: bool,
    },
    Gone,
}

/// Why a command over the air gave no result.
#[derive(Clone, Copy, Debug)]
pub(crate) enum AirError {
    Silence,
    Collision,
    Refused(TagError),
}

impl Field {
    /// An empty field.
    pub fn new() -> Self {
        Self::default()
    }

    /// Brings a tag in, in place of any with the same UID, and returns its UID. It powers up ready.
    pub fn insert(&self, mut tag: Iso15693Tag) -> Uid {
        let uid = tag.uid();
        tag.state = TagState::Ready;
        let mut tags = self.tags();
        tags.retain(|other| other.uid() != uid);
        tags.push(tag);
        self.entered.send_replace(());
        uid
    }

    /// Takes a tag out, with all that has been written to it.
    pub fn remove(&self, uid: Uid) -> Option<Iso15693Tag> {
        self.tags().extract_if(.., |tag| tag.uid() == uid).next()
    }

    /// A copy of a tag as it is now.
    pub fn get(&self, uid: Uid) -> Option<Iso15693Tag> {
        self.tags().iter().find(|tag| tag.uid() == uid).cloned()
    }

    /// The UIDs of all its tags, in the order in which they came.
    pub fn uids(&self) -> Vec<Uid> {
        self.tags().iter().map(Iso15693Tag::uid).collect()
    }

    /// Brings a card in, in place of any with the same UID, and returns its UID. It powers up idle.
    pub fn insert_card(&self, mut card: Card) -> Uid {
        let uid = card.uid();
        card.power_cycle();
        let mut cards = self.cards();
        cards.retain(|other| other.uid() != uid);
        cards.push(card);
        uid
    }

    /// Takes a card out, with all that has been written to it.
    pub fn remove_card(&self, uid: Uid) -> Option<Card> {
        self.cards().extract_if(.., |card| card.uid() == uid).next()
    }

    /// A copy of a card as it is now.
    pub fn get_card(&self, uid: Uid) -> Option<Card> {
        self.cards().iter().find(|card| card.uid() == uid).cloned()
    }

    pub(crate) fn cards(&self) -> MutexGuard<'_, Vec<Card>> {
        lock(&self.cards)
    }

    pub(crate) fn tags(&self) -> MutexGuard<'_, Vec<Iso15693Tag>> {
        lock(&self.tags)
    }

    /// Changes whenever a tag enters.
    pub(crate) fn arrivals(&self) -> watch::Receiver<()> {
        self.entered.subscribe()
    }

    /// The field drops, and all tags lose their state.
    pub(crate) fn power_cycle(&self) {
        self.cards().iter_mut().for_each(Card::power_cycle);
        self.tags().iter_mut().for_each(|tag| tag.state = TagState::Ready);
    }

    /// Makes the tags that are in one state ready.
    pub(crate) fn release(&self, state: TagState) {
        self.tags()
            .iter_mut()
            .filter(|tag| tag.state == state)
            .for_each(|tag| tag.state = TagState::Ready);
    }

    /// Has a tag leave during a write. With `None` it is back.
    pub(crate) fn set_tear(&self, tear: Option<Tear>) {
        *lock(&self.tear) = tear;
    }

    /// Sends a command. Every tag that hears it obeys, even if their answers then collide.
    pub(crate) fn ask<T>(
        &self,
        target: Target,
        mut command: impl FnMut(&mut Iso15693Tag) -> Result<T, TagError>,
    ) -> Result<T, AirError> {
        self.ask_those(target, |tag| Some(command(tag)))
    }

    /// Like `ask`, where a tag may stay silent.
    pub(crate) fn ask_those<T>(
        &self,
        target: Target,
        mut command: impl FnMut(&mut Iso15693Tag) -> Option<Result<T, TagError>>,
    ) -> Result<T, AirError> {
        let (mut tags, mut tear) = (self.tags(), lock(&self.tear));
        let hearers = tags.iter_mut().filter(|tag| tag.hears(target));
        let mut answers: Vec<_> =
            hearers.filter_map(|tag| obey(tag, &mut command, &mut tear).flatten()).collect();
        match answers.pop() {
            None => Err(AirError::Silence),
            Some(answer) if answers.is_empty() => answer.map_err(AirError::Refused),
            Some(_) => Err(AirError::Collision),
        }
    }
}

/// A tag's answer, unless it has left.
fn obey<T>(
    tag: &mut Iso15693Tag,
    command: impl FnOnce(&mut Iso15693Tag) -> T,
    tear: &mut Option<Tear>,
) -> Option<T> {
    let (after, is_written) = match tear {
        None => return Some(command(tag)),
        Some(Tear::Gone) => return None,
        Some(Tear::Due { after, is_written }) => (after, *is_written),
    };
    let before = tag.clone();
    let answer = command(tag);
    if tag.memory() == before.memory() {
        return Some(answer);
    }
    if let Some(fewer) = after.checked_sub(1) {
        *after = fewer;
        return Some(answer);
    }
    if !is_written {
        *tag = before;
    }
    (tag.state, *tear) = (TagState::Ready, Some(Tear::Gone));
    None
}

impl FromIterator<Iso15693Tag> for Field {
    fn from_iter<I: IntoIterator<Item = Iso15693Tag>>(tags: I) -> Self {
        let field = Self::new();
        for tag in tags {
            field.insert(tag);
        }
        field
    }
}
