//! The task behind a watch.

use std::collections::HashMap;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use super::presence::Presence;
use super::{Subject, Watch};
use crate::api::Reader;
use crate::ops::{Needs, is_present};
use crate::types::{
    Afi, Blocks, Error, ErrorKind, EventKind, Inventory, Loss, Outcome, Result, Seen, Sighting,
    TagError, TagEvent, Uid, Warning,
};

/// The least time between polls while they fail.
const AFTER_FAILURE: Duration = Duration::from_millis(100);
/// So many incomplete polls in a row are worth a warning. A tag that moves disturbs one or two.
const INCOMPLETE_POLLS: u32 = 5;
/// The longest pause between tries to read a tag that has been unreadable for long.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

struct Poller {
    reader: Reader,
    watch: Watch,
    events: mpsc::Sender<TagEvent>,
    presence: Presence,
    /// The tags whose data is still owed: when each arrived, and when to try next.
    unread: HashMap<Uid, (Instant, Instant)>,
    online: Option<bool>,
    /// What the last poll failed with, if the reader answered.
    failing: Option<ErrorKind>,
    incomplete: u32,
    overflowing: bool,
    /// How long the consumer has held up this poll.
    stalled: Duration,
}

/// Ends, with `None` as all here do then, when the reader is closed or the stream dropped.
pub(super) async fn run(
    reader: Reader,
    watch: Watch,
    events: mpsc::Sender<TagEvent>,
) -> Option<()> {
    let presence = Presence::new(watch.debounce, watch.interval);
    let (unread, online, failing, incomplete, overflowing, stalled) = Default::default();
    let mut poller = Poller {
        reader,
        watch,
        events,
        presence,
        unread,
        online,
        failing,
        incomplete,
        overflowing,
        stalled,
    };
    loop {
        let (started, mut interval) = (Instant::now(), poller.watch.interval);
        match poller.list().await {
            Ok(inventory) => poller.listed(&inventory, started).await?,
            Err(error) => {
                interval = interval.max(AFTER_FAILURE);
                poller.failed(&error).await?;
            }
        }
        if poller.stalled > interval {
            poller.emit(EventKind::Lost(Loss::Overrun)).await?;
        }
        poller.stalled = Duration::ZERO;
        sleep_until(started + interval).await;
    }
}

impl Poller {
    async fn list(&self) -> Result<Inventory> {
        match self.watch.subject {
            Subject::Tags(afi) => self.reader.inventory_by_afi(afi).await,
            Subject::Cards => self.reader.cards().await,
        }
    }

    async fn listed(&mut self, inventory: &Inventory, now: Instant) -> Option<()> {
        self.failing = None;
        self.set_online(true).await?;
        let changes = self.presence.update(inventory, inventory.is_complete(), now);
        for (seen, tries) in changes.missing {
            self.ask_for(seen, tries, now).await?;
        }
        for uid in changes.arrived {
            self.announce(uid).await?;
        }
        for seen in inventory {
            if self.unread.get(&seen.uid).is_some_and(|&(_, due)| due <= now) {
                self.read_again(seen.uid).await?;
            }
        }
        if !std::mem::replace(&mut self.overflowing, changes.overflowed) && changes.overflowed {
            self.emit(EventKind::Lost(Loss::Overrun)).await?;
        }
        self.incomplete =
            if inventory.is_complete() { 0 } else { self.incomplete.saturating_add(1) };
        if self.incomplete == INCOMPLETE_POLLS {
            self.emit(EventKind::Warning(Warning::Incomplete)).await?;
        }
        Some(())
    }

    /// Asks for a tag that the list lacks, and reports its departure if that is due.
    async fn ask_for(&mut self, seen: Seen, tries: u32, now: Instant) -> Option<()> {
        let family = match self.watch.subject {
            Subject::Tags(afi) => afi,
            Subject::Cards => Afi(0),
        };
        let answer = self
            .reader
            .handle
            .call(Needs::Antenna, move |driver| is_present(driver, seen, family, tries).boxed());
        match answer.await {
            Ok(has_answered) if self.presence.asked(seen.uid, has_answered, now) => {
                self.unread.remove(&seen.uid);
                self.emit(EventKind::Departed(sighting(seen.uid, None))).await?;
            }
            Ok(_) => {}
            // The next poll will say what is wrong.
            Err(_) => self.presence.not_asked(seen.uid),
        }
        Some(())
    }

    async fn announce(&mut self, uid: Uid) -> Option<()> {
        let (data, error) =
            self.read(uid).await.map_or_else(|error| (None, Some(error)), |data| (data, None));
        self.emit(EventKind::Arrived(sighting(uid, data))).await?;
        match error {
            Some(error) => {
                self.warn(&error.with_note(format!("the tag is {uid}")), Some(uid)).await
            }
            None => Some(()),
        }
    }

    async fn read_again(&mut self, uid: Uid) -> Option<()> {
        match self.read(uid).await {
            Ok(data) => self.emit(EventKind::Read(sighting(uid, data))).await,
            Err(_) => Some(()),
        }
    }

    /// A tag that has just come into the field is often still at its edge. So after a failure it is tried again, at
    /// first in each poll, and less often the longer it has been unreadable.
    async fn read(&mut self, uid: Uid) -> Result<Option<Blocks>> {
        let (Subject::Tags(_), Some(blocks)) = (self.watch.subject, self.watch.blocks) else {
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

    async fn failed(&mut self, error: &Error) -> Option<()> {
        let kind = error.kind();
        if kind == ErrorKind::Closed {
            return None;
        }
        // A port that has never opened may be misnamed, or another program's.
        let has_never_opened = kind == ErrorKind::Disconnected && self.online.is_none();
        self.set_online(!kind.is_link()).await?;
        // Silence is what offline means. Any other fault has a message that says what to check.
        let is_news = self.failing.replace(kind) != Some(kind);
        if has_never_opened
            || is_news && !matches!(kind, ErrorKind::Timeout | ErrorKind::Disconnected)
        {
            self.warn(error, None).await?;
        }
        Some(())
    }

    async fn set_online(&mut self, online: bool) -> Option<()> {
        if self.online.replace(online) == Some(online) {
            return Some(());
        }
        self.emit(if online { EventKind::Online } else { EventKind::Offline }).await
    }

    async fn warn(&mut self, error: &Error, uid: Option<Uid>) -> Option<()> {
        let warning = Warning::Failed {
            kind: error.kind(),
            message: error.without_reader().to_string(),
            uid,
        };
        self.emit(EventKind::Warning(warning)).await
    }

    async fn emit(&mut self, mut kind: EventKind) -> Option<()> {
        if let EventKind::Arrived(seen) | EventKind::Read(seen) = &mut kind {
            seen.first_block = seen.data.as_ref().and(self.watch.blocks).map(|it| it.start);
        }
        let (before, is_full) = (Instant::now(), self.events.capacity() == 0);
        self.events.send(TagEvent::now(self.reader.id(), kind)).await.ok()?;
        if is_full {
            self.stalled += before.elapsed();
        }
        Some(())
    }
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
