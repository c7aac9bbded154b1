//! The task behind a watch.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use super::presence::Presence;
use super::{Subject, Watch};
use crate::api::Reader;
use crate::types::{
    BlockRange, Blocks, Error, ErrorKind, EventKind, Inventory, Loss, Result, Sighting, TagEvent,
    Uid, Warning,
};

/// The least time between polls while they fail.
const AFTER_FAILURE: Duration = Duration::from_millis(100);
/// So many incomplete polls in a row are worth a warning. A tag that moves disturbs one or two.
const INCOMPLETE_POLLS: u32 = 5;

struct Poller {
    reader: Reader,
    watch: Watch,
    events: mpsc::Sender<TagEvent>,
    presence: Presence,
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
    let presence = Presence::new(watch.debounce);
    let (online, failing, incomplete, overflowing, stalled) = Default::default();
    let mut poller = Poller {
        reader,
        watch,
        events,
        presence,
        online,
        failing,
        incomplete,
        overflowing,
        stalled,
    };
    loop {
        let (started, mut interval) = (Instant::now(), poller.watch.interval);
        match poller.list().await {
            Ok(inventory) => poller.listed(&inventory).await?,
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

    async fn listed(&mut self, inventory: &Inventory) -> Option<()> {
        self.failing = None;
        self.set_online(true).await?;
        let uids: Vec<_> = inventory.iter().map(|seen| seen.uid).collect();
        let changes = self.presence.update(&uids, inventory.is_complete());
        for uid in changes.departed {
            self.emit(EventKind::Departed(sighting(uid, None))).await?;
        }
        for uid in changes.arrived {
            self.announce(uid).await?;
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

    async fn announce(&mut self, uid: Uid) -> Option<()> {
        let read = match (self.watch.subject, self.watch.blocks) {
            (Subject::Tags(_), Some(blocks)) => self.read(uid, blocks).await.map(Some),
            _ => Ok(None),
        };
        let (data, error) = read.map_or_else(|error| (None, Some(error)), |data| (data, None));
        self.emit(EventKind::Arrived(sighting(uid, data))).await?;
        match error {
            Some(error) => self.warn(&error.with_note(format!("the tag is {uid}"))).await,
            None => Some(()),
        }
    }

    /// A tag that has just come into the field is often still at its edge.
    async fn read(&self, uid: Uid, blocks: BlockRange) -> Result<Blocks> {
        let tag = self.reader.tag(uid);
        match tag.read(blocks.bounds()).await {
            Err(error) if !error.kind().is_link() => tag.read(blocks.bounds()).await,
            result => result,
        }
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
            self.warn(error).await?;
        }
        Some(())
    }

    async fn set_online(&mut self, online: bool) -> Option<()> {
        if self.online.replace(online) == Some(online) {
            return Some(());
        }
        self.emit(if online { EventKind::Online } else { EventKind::Offline }).await
    }

    async fn warn(&mut self, error: &Error) -> Option<()> {
        let warning =
            Warning::Failed { kind: error.kind(), message: error.without_reader().to_string() };
        self.emit(EventKind::Warning(warning)).await
    }

    async fn emit(&mut self, kind: EventKind) -> Option<()> {
        let (before, is_full) = (Instant::now(), self.events.capacity() == 0);
        self.events.send(TagEvent::now(self.reader.id(), kind)).await.ok()?;
        if is_full {
            self.stalled += before.elapsed();
        }
        Some(())
    }
}

fn sighting(uid: Uid, data: Option<Blocks>) -> Sighting {
    Sighting { uid: Some(uid), data, antenna: None, record: None }
}
