//! One reader's events: the one place that says online, offline and why, and keeps the reader's health in step.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex};

use super::queue::Inlet;
use super::{Delivery, Health, Keeper, ReaderState, Receipt, Sender};
use crate::types::{Error, ErrorKind, EventKind, Loss, ReaderId, TagEvent, Uid, Warning, lock};

/// Clones report for the same reader. No method but [`Self::room`] waits, so a source must wait for room before it
/// starts on work that gives events.
#[derive(Clone)]
pub(crate) struct Reporter {
    source: Arc<Source>,
    sender: Sender,
}

struct Source {
    name: ReaderId,
    inlet: Inlet,
    /// `Online` and `Offline` enter the queue under this lock, so they come in the order of the states.
    status: Mutex<Status>,
}

struct Status {
    health: Health,
    /// What the latest attempt failed with, so that a lasting failure gives only one warning.
    failure: Option<ErrorKind>,
    /// For a site's polled reader: the tags that are there, each with the latest event that has its data.
    tags: Option<BTreeMap<Uid, TagEvent>>,
}

/// Lets a site read a reader's health. It does not keep the stream from ending.
pub(crate) struct HealthCell(Arc<Source>);

impl HealthCell {
    pub(crate) fn get(&self) -> Health {
        lock(&self.0.status).health.clone()
    }

    pub(crate) fn tags(&self) -> Option<Vec<TagEvent>> {
        lock(&self.0.status).tags.as_ref().map(|tags| tags.values().cloned().collect())
    }
}

impl Reporter {
    pub(crate) fn new(name: ReaderId, sender: Sender) -> Self {
        let status =
            Mutex::new(Status { health: Health::new(name.clone()), failure: None, tags: None });
        Self { source: Arc::new(Source { name, inlet: sender.inlet.clone(), status }), sender }
    }

    pub(crate) fn name(&self) -> &ReaderId {
        &self.source.name
    }

    pub(crate) fn health(&self) -> HealthCell {
        HealthCell(self.source.clone())
    }

    /// Keeps a list of the tags that have arrived and not departed, for [`HealthCell::tags`].
    pub(crate) fn keep_tags(&self) {
        lock(&self.source.status).tags = Some(BTreeMap::new());
    }

    pub(crate) fn state(&self) -> ReaderState {
        lock(&self.source.status).health.state
    }

    /// See [`Sender::has_room`].
    pub(crate) fn has_room(&self) -> bool {
        self.sender.has_room()
    }

    /// See [`Sender::room`].
    pub(crate) fn room(&self) -> impl Future<Output = ()> {
        self.sender.room()
    }

    /// Reports a tag, a warning or a loss.
    pub(crate) fn report(&self, kind: EventKind) {
        self.source.send(TagEvent::now(self.name(), kind), Receipt::NONE);
    }

    /// Reports an event whose reader waits for the receipt.
    pub(crate) fn deliver(&self, event: TagEvent, receipt: Receipt) {
        self.source.send(event, receipt);
    }

    /// The receipt for a record that its reader has forgotten already. Dropping it reports a loss.
    pub(crate) fn receipt_for_only_copy(&self) -> Receipt {
        Receipt::new(self.source.clone())
    }

    /// Reports that the reader is online, unless it was. Returns whether that is news.
    pub(crate) fn online(&self) -> bool {
        let health = &mut lock(&self.source.status).health;
        let is_news = health.state != ReaderState::Online;
        if is_news {
            let event = TagEvent::now(self.name(), EventKind::Online);
            (health.state, health.since, health.cause) = (ReaderState::Online, event.time, None);
            self.source.inlet.push(event.into());
        }
        is_news
    }

    /// Reports that the reader is offline. If it was offline already, only its health gets the new cause.
    pub(crate) fn offline(&self, cause: impl fmt::Display) {
        self.source.offline(&mut lock(&self.source.status).health, cause.to_string());
    }

    /// Gives an offline reader's health a better cause. A reader that has come back meanwhile stays online.
    pub(crate) fn explain_offline(&self, error: &Error) {
        let health = &mut lock(&self.source.status).health;
        if health.state == ReaderState::Offline {
            self.source.offline(health, error.without_reader().to_string());
        }
    }

    /// Reports a poll or a check that has failed. A fault of the link makes the reader offline. A refusal does not, as the
    /// reader has answered.
    pub(crate) fn failed(&self, error: &Error) {
        // A port that has never opened may be misnamed, or another program's.
        if error.kind() == ErrorKind::Disconnected && self.state() == ReaderState::Starting {
            return self.cannot_start(error);
        }
        if error.kind().is_link() {
            self.offline(error.without_reader());
        } else {
            self.online();
        }
        self.warn_unless_silent(error);
    }

    /// Reports that the reader's stream could not be started, which makes the reader offline whatever the cause.
    pub(crate) fn cannot_start(&self, error: &Error) {
        self.offline(error.without_reader());
        if self.is_new_failure(error) {
            self.report(EventKind::Warning(Warning::failed(error)));
        }
    }

    /// Warns of a failure, unless the attempt before it failed in the same way. Silence needs no warning, as `Offline`
    /// says that.
    pub(crate) fn warn_unless_silent(&self, error: &Error) {
        let is_silence = matches!(error.kind(), ErrorKind::Timeout | ErrorKind::Disconnected);
        if self.is_new_failure(error) && !is_silence {
            self.report(EventKind::Warning(Warning::failed(error)));
        }
    }

    /// Notes an attempt that has worked, so that the next failure is warned of again.
    pub(crate) fn succeeded(&self) {
        lock(&self.source.status).failure = None;
    }

    fn is_new_failure(&self, error: &Error) -> bool {
        lock(&self.source.status).failure.replace(error.kind()) != Some(error.kind())
    }
}

impl Source {
    fn send(&self, event: TagEvent, receipt: Receipt) {
        {
            let Status { health, tags, .. } = &mut *lock(&self.status);
            if let Some(tags) = tags {
                update(tags, &event);
            }
            match &event.kind {
                EventKind::Warning(warning) => {
                    health.cause = Some(warning.to_string());
                    health.warnings += 1;
                }
                EventKind::Lost(loss) => {
                    health.cause = Some(loss.to_string());
                    health.losses += 1;
                }
                _ => health.tags += 1,
            }
        }
        // Without the lock: if the stream has been dropped, so is the receipt, which may lead back here.
        self.inlet.push(Delivery { event, receipt });
    }

    fn offline(&self, health: &mut Health, cause: String) {
        if health.state == ReaderState::Offline {
            self.inlet.note_change();
        } else {
            let mut event = TagEvent::now(&self.name, EventKind::Offline);
            event.cause = Some(cause.as_str().into());
            (health.state, health.since) = (ReaderState::Offline, event.time);
            health.outages += 1;
            self.inlet.push(event.into());
        }
        health.cause = Some(cause);
    }
}

fn update(tags: &mut BTreeMap<Uid, TagEvent>, event: &TagEvent) {
    match (&event.kind, event.uid()) {
        // A watch gives `Read` for a tag that it could not read on arrival.
        (EventKind::Arrived(_) | EventKind::Read(_), Some(uid)) => {
            drop(tags.insert(uid, event.clone()))
        }
        (EventKind::Departed(_), Some(uid)) => drop(tags.remove(&uid)),
        _ => {}
    }
}

impl Keeper for Source {
    fn receipt_signed(&self) {}

    fn receipt_dropped(&self) {
        self.send(TagEvent::now(&self.name, EventKind::Lost(Loss::Dropped)), Receipt::NONE);
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Source").field(&self.name).finish()
    }
}
