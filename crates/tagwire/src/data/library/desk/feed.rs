//! The desk's events, for any number of consumers, none of which can hold up the desk.
//!
//! The queue in `events` makes its source wait for a slow consumer, but a desk must go on lending while a journal's disk is
//! full. So this feed drops events instead, and keeps the arrivals from which it brings a consumer up to date again.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use futures::{Stream, stream};
use tokio::sync::broadcast::{self, error::RecvError};

use crate::types::{EventKind, Loss, ReaderId, Sighting, TagEvent, Uid, lock};

/// How many events a consumer may fall behind.
const BACKLOG: usize = 1024;

pub(super) struct Feed {
    reader: ReaderId,
    /// Events are sent only under this lock, so a copy of the state and the events after it fit together.
    state: Mutex<(State, Option<broadcast::Sender<TagEvent>>)>,
}

/// The events that say how things are now.
#[derive(Clone, Default)]
struct State {
    /// The latest `Online` or `Offline`.
    reader: Option<TagEvent>,
    /// The arrival of each tag that is on the pad.
    arrivals: BTreeMap<Uid, TagEvent>,
}

/// The task's end of the feed. Dropping it ends the streams.
pub(super) struct Publisher(Arc<Feed>);

struct Consumer {
    feed: Arc<Feed>,
    /// `None` if the desk had stopped before the consumer came.
    receiver: Option<broadcast::Receiver<TagEvent>>,
    told: State,
    ready: VecDeque<TagEvent>,
}

impl Feed {
    pub(super) fn new(reader: ReaderId) -> (Arc<Self>, Publisher) {
        let state = Mutex::new((State::default(), Some(broadcast::Sender::new(BACKLOG))));
        let feed = Arc::new(Self { reader, state });
        (feed.clone(), Publisher(feed))
    }

    pub(super) fn follow(self: &Arc<Self>) -> impl Stream<Item = TagEvent> + Send + use<> {
        let (told, ready) = Default::default();
        let mut consumer = Consumer { feed: self.clone(), receiver: None, told, ready };
        consumer.catch_up();
        stream::unfold(consumer, async |mut consumer| Some((consumer.next().await?, consumer)))
    }
}

impl Publisher {
    pub(super) fn send(&self, event: TagEvent) {
        let (state, sender) = &mut *lock(&self.0.state);
        state.note(&event);
        // Sending fails only if there is no consumer.
        if let Some(sender) = sender {
            drop(sender.send(event));
        }
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        lock(&self.0.state).1 = None;
    }
}

impl State {
    fn note(&mut self, event: &TagEvent) {
        match (&event.kind, event.uid()) {
            (EventKind::Arrived(_), Some(uid)) => _ = self.arrivals.insert(uid, event.clone()),
            (EventKind::Read(seen), Some(uid)) => {
                self.arrivals
                    .entry(uid)
                    .and_modify(|it| it.kind = EventKind::Arrived(seen.clone()));
            }
            (EventKind::Departed(_), Some(uid)) => _ = self.arrivals.remove(&uid),
            (EventKind::Online | EventKind::Offline, _) => self.reader = Some(event.clone()),
            _ => {}
        }
    }
}

impl Consumer {
    async fn next(&mut self) -> Option<TagEvent> {
        loop {
            if let Some(event) = self.ready.pop_front() {
                self.told.note(&event);
                return Some(event);
            }
            match self.receiver.as_mut()?.recv().await {
                Ok(event) => self.ready.push_back(event),
                Err(RecvError::Closed) => return None,
                Err(RecvError::Lagged(_)) => {
                    let lost = EventKind::Lost(Loss::Overrun);
                    self.ready.push_back(TagEvent::now(&self.feed.reader, lost));
                    self.catch_up();
                }
            }
        }
    }

    /// Skips the events that are waiting, and queues the difference between what the consumer was told and the present.
    fn catch_up(&mut self) {
        let (now, sender) = &*lock(&self.feed.state);
        self.receiver = sender.as_ref().map(broadcast::Sender::subscribe);
        let told = &self.told;
        let is_news = |it: &&TagEvent| told.reader.as_ref().is_none_or(|old| old.kind != it.kind);
        self.ready.extend(now.reader.iter().filter(is_news).cloned());
        for &uid in told.arrivals.keys().filter(|uid| !now.arrivals.contains_key(uid)) {
            let departed = EventKind::Departed(Sighting::new(uid));
            self.ready.push_back(TagEvent::now(&self.feed.reader, departed));
        }
        let arrived = now.arrivals.iter().filter(|(uid, _)| !told.arrivals.contains_key(uid));
        self.ready.extend(arrived.map(|(_, arrival)| arrival.clone()));
    }
}
