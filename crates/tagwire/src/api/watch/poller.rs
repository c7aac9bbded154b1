//! The task behind a watch.

use std::collections::HashMap;
use std::time::Duration;

use futures::FutureExt;
use tokio::time::{Instant, sleep_until};

use super::presence::Presence;
use super::{PollControl, Subject, Watch};
use crate::api::Reader;
use crate::events::{ReaderState, Reporter};
use crate::ops::{Needs, is_present};
use crate::types::{
    Afi, Blocks, Error, ErrorKind, EventKind, Inventory, Loss, Outcome, Result, Seen, Sighting,
    TagError, TagKind, Uid, Warning,
};

/// The least time between polls while they fail.
const AFTER_FAILURE: Duration = Duration::from_millis(100);
/// So many incomplete polls in a row are worth a warning. A tag that moves disturbs one or two.
const INCOMPLETE_POLLS: u32 = 5;
/// The most time that one poll spends asking for missing tags, so that a crowd that leaves does not delay a new tag.
const ASKING_TIME: Duration = Duration::from_millis(500);
/// The longest pause between tries to read a tag that has been unreadable for long.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

struct Poller {
    reader: Reader,
    watch: Watch,
    reporter: Reporter,
    presence: Presence,
    /// The tags whose data is still owed: when each arrived, and when to try next.
    unread: HashMap<Uid, (Instant, Instant)>,
    /// In a watch of tags and cards: the UIDs under which the cards with random UIDs have arrived.
    random_uids: Vec<Uid>,
    incomplete: u32,
    overflowing: bool,
    /// How long the consumer has held up this poll.
    stalled: Duration,
}

/// Polls until the reader is closed.
pub(super) async fn run(
    reader: Reader,
    watch: Watch,
    control: Option<PollControl>,
    reporter: Reporter,
) {
    let presence = Presence::new(watch.debounce, watch.interval);
    let (unread, random_uids, incomplete, overflowing, stalled) = Default::default();
    let mut poller = Poller {
        reader,
        watch,
        reporter,
        presence,
        unread,
        random_uids,
        incomplete,
        overflowing,
        stalled,
    };
    loop {
        let mut interval = poller.watch.interval;
        let (started, list) = match &control {
            Some(control) => Box::pin(control.between_holds(|| poller.list())).await,
            None => (Instant::now(), poller.list().await),
        };
        match list {
            Ok(inventory) => {
                poller.listed(&inventory, started).await;
                if let Some(control) = &control {
                    control.poll_ended(started, inventory.is_complete());
                }
            }
            Err(error) if error.kind() == ErrorKind::Closed => return,
            Err(error) => {
                interval = interval.max(AFTER_FAILURE);
                poller.wait_for_room().await;
                poller.reporter.failed(&error);
            }
        }
        if poller.stalled > interval {
            poller.emit(EventKind::Lost(Loss::Overrun)).await;
        }
        poller.stalled = Duration::ZERO;
        sleep_until(started + interval).await;
    }
}

impl Poller {
    async fn list(&self) -> Result<Inventory> {
        match self.watch.subject {
            Subject::Tags(afi) if self.watch.cards_too => {
                let mut all = self.reader.polling().inventory_by_afi(afi).await?;
                let cards = Box::pin(self.reader.polling().cards()).await?;
                all.doubt = all.doubt.or(cards.doubt);
                all.tags.extend(cards);
                Ok(all)
            }
            Subject::Tags(afi) => self.reader.polling().inventory_by_afi(afi).await,
            Subject::Cards => self.reader.polling().cards().await,
        }
    }

    async fn listed(&mut self, inventory: &Inventory, now: Instant) {
        self.reporter.succeeded();
        if self.reporter.state() != ReaderState::Online {
            self.wait_for_room().await;
            self.reporter.online();
        }
        let renamed = self.watch.cards_too.then(|| self.with_first_random_uids(inventory.clone()));
        let inventory = renamed.as_ref().unwrap_or(inventory);
        let changes = self.presence.update(inventory, inventory.is_complete(), now);
        for uid in changes.arrived {
            self.announce(uid).await;
        }
        let deadline = Instant::now() + ASKING_TIME;
        for (seen, tries) in changes.missing.into_iter().take_while(|_| Instant::now() < deadline) {
            self.ask_for(seen, tries, now).await;
        }
        for seen in inventory {
            if self.unread.get(&seen.uid).is_some_and(|&(_, due)| due <= now) {
                self.read_again(seen.uid).await;
            }
        }
        if !std::mem::replace(&mut self.overflowing, changes.overflowed) && changes.overflowed {
            self.emit(EventKind::Lost(Loss::Overrun)).await;
        }
        self.incomplete =
            if inventory.is_complete() { 0 } else { self.incomplete.saturating_add(1) };
        if self.incomplete == INCOMPLETE_POLLS {
            self.emit(EventKind::Warning(Warning::Incomplete)).await;
        }
    }

    /// Listing the tags cuts the cards' power, so a phone draws a new UID in each poll. It keeps the one under which it
    /// arrived, or it would depart and arrive without end.
    fn with_first_random_uids(&mut self, mut inventory: Inventory) -> Inventory {
        // ISO 14443-3 marks a random UID by its first byte.
        let is_random = |seen: &&mut Seen| {
            matches!((seen.kind, seen.uid.as_bytes()), (TagKind::Iso14443A, [0x08, _, _, _]))
        };
        for (index, seen) in inventory.tags.iter_mut().filter(is_random).enumerate() {
            match self.random_uids.get(index) {
                Some(first) => seen.uid = *first,
                None => self.random_uids.push(seen.uid),
            }
        }
        inventory
    }

    /// Asks for a tag that the list lacks, and reports its departure if that is due.
    async fn ask_for(&mut self, seen: Seen, tries: u32, now: Instant) {
        let family = match self.watch.subject {
            Subject::Tags(afi) if !is_card(seen.uid) => afi,
            _ => Afi(0),
        };
        let answer = self
            .reader
            .handle
            .call(Needs::Antenna, move |driver| is_present(driver, seen, family, tries).boxed());
        match answer.await {
            Ok(has_answered) if self.presence.asked(seen.uid, tries, has_answered, now) => {
                self.unread.remove(&seen.uid);
                self.random_uids.retain(|it| *it != seen.uid);
                self.emit(EventKind::Departed(sighting(seen.uid, None))).await;
            }
            Ok(_) => {}
            // The next poll will say what is wrong.
            Err(_) => self.presence.not_asked(seen.uid),
        }
    }

    async fn announce(&mut self, uid: Uid) {
        let (data, error) =
            self.read(uid).await.map_or_else(|error| (None, Some(error)), |data| (data, None));
        self.emit(EventKind::Arrived(sighting(uid, data))).await;
        if let Some(error) = error {
            let message = error.without_reader().with_note(format!("the tag is {uid}")).to_string();
            let warning = Warning::Failed { kind: error.kind(), message, uid: Some(uid) };
            self.emit(EventKind::Warning(warning)).await;
        }
    }

    async fn read_again(&mut self, uid: Uid) {
        if let Ok(data) = self.read(uid).await {
            self.emit(EventKind::Read(sighting(uid, data))).await;
        }
    }

    /// A tag that has just come into the field is often still at its edge. So after a failure it is tried again, at
    /// first in each poll, and less often the longer it has been unreadable.
    async fn read(&mut self, uid: Uid) -> Result<Option<Blocks>> {
        let Some(blocks) = self.watch.blocks.filter(|_| !is_card(uid)) else {
            return Ok(None);
        };
        let result = self.reader.tag(uid).read_up_to_end(blocks).await;
        let (now, earlier) = (Instant::now(), self.unread.remove(&uid));
        if result.as_ref().is_err_and(|error| !is_final(error)) {
            let arrived = earlier.map_or(now, |(arrived, _)| arrived);
            self.unread.insert(uid, (arrived, now + ((now - arrived) / 8).min(LONGEST_PAUSE)));
        }
        result.map(Some)
    }

    async fn emit(&mut self, mut kind: EventKind) {
        if let EventKind::Arrived(seen) | EventKind::Read(seen) = &mut kind {
            seen.first_block = seen.data.as_ref().and(self.watch.blocks).map(|it| it.start);
        }
        self.wait_for_room().await;
        self.reporter.report(kind);
    }

    async fn wait_for_room(&mut self) {
        if !self.reporter.has_room() {
            let before = Instant::now();
            self.reporter.room().await;
            self.stalled += before.elapsed();
        }
    }
}

/// The UID of an ISO 14443 card has 4, 7 or 10 bytes.
fn is_card(uid: Uid) -> bool {
    uid.as_bytes().len() != 8
}

/// Whether reading the same tag again cannot give anything else.
fn is_final(error: &Error) -> bool {
    error.kind() == ErrorKind::InvalidInput
        || error.kind() == ErrorKind::Unsupported && error.outcome() == Outcome::NotSent
        || error.tag_error() == Some(TagError::BlockUnavailable)
}

fn sighting(uid: Uid, data: Option<Blocks>) -> Sighting {
    Sighting { uid: Some(uid), data, first_block: None, antenna: None, record: None }
}
