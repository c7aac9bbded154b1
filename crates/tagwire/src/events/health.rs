//! How a reader is doing. Its [`Reporter`](super::Reporter) keeps this up to date.

use std::fmt;
use std::time::SystemTime;

use crate::link::Counters;
use crate::types::ReaderId;

/// Whether a reader of a [`Site`](crate::Site) is working. Displays in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
pub enum ReaderState {
    /// It has been added, and the first attempt to reach it is under way.
    Starting,
    /// It answers polls, or has confirmed its subscription's settings and sends its keepalives.
    Online,
    /// It does not answer or cannot be set up, and is being tried again.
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
    /// Why the reader is offline, in the words of the error that a call to it would give. While the reader is online,
    /// this is its latest warning or loss since it came online, if there was one.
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
    /// Creates a `Health` in the state `Starting`, for your tests.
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
