//! The present state of all readers, as `/readers` gives it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;

use serde::Serialize;
use serde_json::{Value, json};
use tagwire::{EventKind, Health, ReaderId, ReaderState, Site, TagEvent, Uid};
use utoipa::ToSchema;

use crate::content::{Described, Extent};
use crate::http::schemas::Event;
use crate::lock;

/// It follows the site and not the journal, so it stays true while the disk is full.
pub(crate) struct Board {
    pub(crate) site: Site,
    pub(crate) extent: Extent,
    notes: Mutex<HashMap<ReaderId, Notes>>,
}

#[derive(Default)]
struct Notes {
    /// The latest warning or loss.
    trouble: Option<TagEvent>,
    /// The site knows only what a tag held when it arrived.
    rewritten: HashMap<Uid, TagEvent>,
}

/// A reader as of its last poll.
#[derive(Serialize, ToSchema)]
pub(crate) struct ReaderNow {
    /// Null until the first attempt to reach the reader has ended.
    online: Option<bool>,
    /// The tags on a polled reader by UID, each as the latest event that has its data.
    #[schema(value_type = BTreeMap<String, Event>)]
    tags: BTreeMap<Uid, Value>,
    /// The latest warning or loss.
    #[schema(value_type = Option<Event>)]
    trouble: Option<Value>,
}

impl Board {
    pub(crate) fn new(site: Site, extent: Extent) -> Self {
        Self { site, extent, notes: Mutex::default() }
    }

    pub(crate) fn note(&self, event: &TagEvent) {
        match (&event.kind, event.uid()) {
            (EventKind::Warning(_) | EventKind::Lost(_), _) => {
                lock(&self.notes).entry(event.reader.clone()).or_default().trouble =
                    Some(event.clone())
            }
            (EventKind::Departed(_), Some(uid)) => {
                if let Some(notes) = lock(&self.notes).get_mut(&event.reader) {
                    notes.rewritten.retain(|it, read| *it != uid || read.time > event.time);
                }
            }
            _ => {}
        }
    }

    /// Notes what a tag holds after the service has written to it.
    pub(crate) fn note_rewritten(&self, event: &TagEvent) {
        let mut notes = lock(&self.notes);
        notes
            .entry(event.reader.clone())
            .or_default()
            .rewritten
            .extend(event.uid().map(|it| (it, event.clone())));
    }

    pub(crate) fn forget<'a>(&self, readers: impl Iterator<Item = &'a ReaderId>) {
        let mut notes = lock(&self.notes);
        readers.for_each(|name| drop(notes.remove(name)));
    }

    /// Whether the reader keeps records, and is not polled for tags.
    pub(crate) fn is_gate(&self, name: &ReaderId) -> bool {
        self.site.reader(name.as_str()).is_some() && self.site.tags(name.as_str()).is_none()
    }

    /// The latest event that has the data of each tag on a reader.
    pub(crate) fn tags(&self, name: &ReaderId) -> Vec<TagEvent> {
        let (tags, notes) = (self.site.tags(name.as_str()).unwrap_or_default(), lock(&self.notes));
        let rewritten = |seen: &TagEvent| {
            notes.get(name)?.rewritten.get(&seen.uid()?).filter(|it| it.time >= seen.time).cloned()
        };
        tags.into_iter().map(|seen| rewritten(&seen).unwrap_or(seen)).collect()
    }

    pub(crate) fn readers(&self) -> BTreeMap<ReaderId, ReaderNow> {
        let json = |event: &TagEvent| json!(Described::new(event, self.extent));
        let reader = |Health { reader, state, .. }| {
            let now = ReaderNow {
                online: (state != ReaderState::Starting).then_some(state == ReaderState::Online),
                tags: self
                    .tags(&reader)
                    .iter()
                    .filter_map(|it| Some((it.uid()?, json(it))))
                    .collect(),
                trouble: lock(&self.notes)
                    .get(&reader)
                    .and_then(|it| it.trouble.as_ref().map(json)),
            };
            (reader, now)
        };
        self.site.health().into_iter().map(reader).collect()
    }
}
