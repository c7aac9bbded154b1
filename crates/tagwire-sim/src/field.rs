//! The space in front of an antenna.

use std::sync::{Arc, Mutex, MutexGuard};

use tagwire_proto::tag::{Rf, Uid};
use tokio::sync::watch;

use crate::air::{Air, Tear};
use crate::{Card, Iso15693Tag, TagState, lock};

/// The tags in front of a reader. Clones are the same field, so a test can keep one and move tags in
/// and out while the reader runs.
#[derive(Clone, Debug, Default)]
pub struct Field {
    tags: Arc<Mutex<Vec<Iso15693Tag>>>,
    cards: Arc<Mutex<Vec<Card>>>,
    entered: watch::Sender<()>,
    tear: Arc<Mutex<Option<Tear>>>,
    air: Arc<Mutex<Air>>,
}

impl Field {
    /// An empty field.
    pub fn new() -> Self {
        Self::default()
    }

    /// Brings a tag in, in place of any with the same UID, and returns its UID. It powers up ready.
    pub fn insert(&self, mut tag: Iso15693Tag) -> Uid {
        let uid = tag.uid();
        tag.power_cycle();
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
    ///
    /// For a card [with a random UID](Card::with_random_uid) this is the UID that it was made with. The field
    /// knows it by that, though no reader sees it.
    pub fn insert_card(&self, mut card: Card) -> Uid {
        let uid = card.first_uid();
        card.power_cycle();
        let mut cards = self.cards();
        cards.retain(|other| other.first_uid() != uid);
        cards.push(card);
        uid
    }

    /// Takes a card out, with all that has been written to it.
    pub fn remove_card(&self, uid: Uid) -> Option<Card> {
        self.cards().extract_if(.., |card| card.first_uid() == uid).next()
    }

    /// A copy of a card as it is now.
    pub fn get_card(&self, uid: Uid) -> Option<Card> {
        self.cards().iter().find(|card| card.first_uid() == uid).cloned()
    }

    pub(crate) fn cards(&self) -> MutexGuard<'_, Vec<Card>> {
        lock(&self.cards)
    }

    pub(crate) fn tags(&self) -> MutexGuard<'_, Vec<Iso15693Tag>> {
        lock(&self.tags)
    }

    /// How a tag leaves during the present request, if one does. Lock it after the tags.
    pub(crate) fn tear(&self) -> MutexGuard<'_, Option<Tear>> {
        lock(&self.tear)
    }

    /// Lock it last.
    pub(crate) fn air(&self) -> MutexGuard<'_, Air> {
        lock(&self.air)
    }

    /// Changes whenever a tag enters.
    pub(crate) fn arrivals(&self) -> watch::Receiver<()> {
        self.entered.subscribe()
    }

    /// The reader switches its field. Without one, tags and cards lose their state.
    pub(crate) fn switch(&self, rf: Rf) {
        if rf == Rf::Off {
            self.power_cycle();
        }
        self.air().switch(rf);
    }

    /// All tags and cards lose their state.
    pub(crate) fn power_cycle(&self) {
        self.cards().iter_mut().for_each(Card::power_cycle);
        self.tags().iter_mut().for_each(Iso15693Tag::power_cycle);
    }

    /// Makes the tags that are in one state ready.
    pub(crate) fn release(&self, state: TagState) {
        self.tags()
            .iter_mut()
            .filter(|tag| tag.state == state)
            .for_each(|tag| tag.state = TagState::Ready);
    }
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
