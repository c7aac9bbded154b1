//! The present state of all readers, and the clients that follow it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures::stream::{self, Stream, StreamExt};
use serde::Serialize;
use serde_json::{Value, json};
use tagwire::{EventKind, ReaderId, TagEvent, Uid};
use tokio::sync::broadcast::{self, error::RecvError};

use crate::content::{Extent, describe};

/// How many events a client may fall behind. No client ever holds up a reader.
pub(crate) const BACKLOG: usize = 256;

/// Events are sent only while `readers` is locked. So a snapshot and the events after it fit together, with
/// none missing and none twice.
pub(crate) struct Board {
    readers: Mutex<BTreeMap<ReaderId, State>>,
    events: broadcast::Sender<Value>,
}

#[derive(Default, Serialize)]
struct State {
    /// `None` until the first poll has ended.
    online: Option<bool>,
    /// The arrival of each tag that is there.
    tags: BTreeMap<Uid, Value>,
    /// The latest warning or loss.
    trouble: Option<Value>,
}

#[derive(Serialize)]
struct Described<'a> {
    #[serde(flatten)]
    event: &'a TagEvent,
    #[serde(skip_serializing_if = "Option::is_none")]
    content: Option<Value>,
}

impl Board {
    pub(crate) fn new(readers: impl Iterator<Item = ReaderId>) -> Self {
        let readers = Mutex::new(readers.map(|name| (name, State::default())).collect());
        Self { readers, events: broadcast::Sender::new(BACKLOG) }
    }

    pub(crate) fn post(&self, event: &TagEvent, extent: Extent) {
        let from_start = event.sighting().filter(|it| it.first_block == Some(0));
        let content = from_start.and_then(|it| Some(describe(it.data.as_ref()?, extent)));
        let json = json!(Described { event, content });
        let mut readers = self.lock();
        let state = readers.entry(event.reader.clone()).or_default();
        match (&event.kind, event.uid()) {
            (EventKind::Arrived(_), Some(uid)) => drop(state.tags.insert(uid, json.clone())),
            // A watch has read a tag late. A gate's records do not say that a tag stays.
            (EventKind::Read(_), Some(uid)) if state.tags.contains_key(&uid) => {
                drop(state.tags.insert(uid, json.clone()))
            }
            (EventKind::Departed(_), Some(uid)) => drop(state.tags.remove(&uid)),
            (EventKind::Online, _) => state.online = Some(true),
            (EventKind::Offline, _) => state.online = Some(false),
            (EventKind::Warning(_) | EventKind::Lost(_), _) => state.trouble = Some(json.clone()),
            _ => {}
        }
        // This fails only if nobody is following.
        let _ = self.events.send(json);
    }

    pub(crate) fn readers(&self) -> Value {
        json!(*self.lock())
    }

    /// A snapshot, and then every event. A client that falls too far behind gets a new snapshot in place of
    /// its backlog, which says how many events it has missed.
    pub(crate) fn follow(self: Arc<Self>) -> impl Stream<Item = Value> {
        let mut events = self.events.subscribe();
        let first = self.catch_up(&mut events, None);
        let rest = stream::unfold((self, events), |(board, mut events)| async {
            let next = match events.recv().await {
                Ok(event) => event,
                Err(RecvError::Lagged(missed)) => board.catch_up(&mut events, Some(missed)),
                Err(RecvError::Closed) => return None,
            };
            Some((next, (board, events)))
        });
        stream::iter([first]).chain(rest)
    }

    fn catch_up(&self, events: &mut broadcast::Receiver<Value>, overwritten: Option<u64>) -> Value {
        let readers = self.lock();
        let missed = overwritten.map_or(0, |count| count + events.len() as u64);
        *events = self.events.subscribe();
        json!({ "event": "snapshot", "missed": missed, "readers": *readers })
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<ReaderId, State>> {
        self.readers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
