//! How a reader is doing, by its events.

use std::fmt;
use std::time::SystemTime;

use crate::link::Counters;
use crate::types::{EventKind, ReaderId, TagEvent};

/// Whether a reader of a [`Site`](crate::Site) is working. Displays in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
pub enum ReaderState {
    /// It has been added, and the first attempt to reach it is under way.
    Starting,
    /// It answers polls, or has confirmed its subscription's settings and sends its keepalives.
    Online,
    /// It does not, and is being tried again.
    Offline,
}

/// How one reader of a [`Site`](crate::Site) is doing. The counts are since it was added.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Health {
    /// Its name.
    pub reader: ReaderId,
    /// Its state.
    pub state: ReaderState,
    /// When it came into that state.
    #[cfg_attr(feature = "serde", serde(serialize_with = "crate::types::serialize::time"))]
    pub since: SystemTime,
    /// Why it is offline. While it is online, the latest warning or loss since then, if there was one.
    pub cause: Option<String>,
    /// Its events about tags.
    pub tags: u64,
    /// Its warnings.
    pub warnings: u64,
    /// Its losses.
    pub losses: u64,
    /// How often it has gone offline.
    pub outages: u64,
    /// The counters of its port or connection, which the readers on one line share.
    pub link: Counters,
}

impl Health {
    /// That of a reader that is starting now, for your tests.
    pub fn new(reader: impl Into<ReaderId>) -> Self {
        Self {
            reader: reader.into(),
            state: ReaderState::Starting,
            since: SystemTime::now(),
            cause: None,
            tags: 0,
            warnings: 0,
            losses: 0,
            outages: 0,
            link: Counters::default(),
        }
    }

    /// Returns whether the event is news, which it is not if the reader is in that state already.
    pub(super) fn note(&mut self, event: &TagEvent) -> bool {
        match (&event.kind, self.state) {
            (EventKind::Online, ReaderState::Online)
            | (EventKind::Offline, ReaderState::Offline) => return false,
            (EventKind::Online, _) => {
                (self.state, self.since, self.cause) = (ReaderState::Online, event.time, None)
            }
            (EventKind::Offline, _) => {
                (self.state, self.since) = (ReaderState::Offline, event.time);
                self.cause = Some("nothing is heard from the reader".into());
                self.outages += 1;
            }
            (EventKind::Warning(warning), _) => {
                self.cause = Some(warning.to_string());
                self.warnings += 1;
            }
            (EventKind::Lost(loss), _) => {
                self.cause = Some(loss.to_string());
                self.losses += 1;
            }
            (EventKind::Arrived(_) | EventKind::Departed(_) | EventKind::Read(_), _) => {
                self.tags += 1
            }
        }
        true
    }
}

impl fmt::Display for ReaderState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Starting => "starting",
            Self::Online => "online",
            Self::Offline => "offline",
        })
    }
}
