//! What a link has been through.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crate::types::lock;

/// What a port or connection has been through since it was opened, for all its readers together. From
/// [`Reader::counters`](crate::Reader::counters).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Counters {
    /// Requests sent, probes and retries included.
    pub exchanges: u64,
    /// Requests that were met with silence.
    pub timeouts: u64,
    /// Damaged frames, and runs of bytes that are no frame.
    pub bad_frames: u64,
    /// The bytes in those.
    pub discarded_bytes: u64,
    /// Commands that were tried a second time.
    pub retries: u64,
    /// How often it was opened again.
    pub reconnects: u64,
}

/// The counters, as the actor and the handles share them.
#[derive(Clone, Default)]
pub(crate) struct Tally {
    counters: Arc<Mutex<Counters>>,
    strays: Arc<AtomicU64>,
}

impl Tally {
    pub(super) fn count(&self, change: impl FnOnce(&mut Counters)) {
        change(&mut lock(&self.counters));
    }

    pub(super) fn discarded(&self, bytes: usize) {
        self.count(|it| {
            it.bad_frames += 1;
            it.discarded_bytes += bytes as u64;
        });
    }

    pub(super) fn count_stray(&self) {
        self.strays.fetch_add(1, Ordering::Relaxed);
    }

    /// How many valid frames have answered no pending request.
    pub(crate) fn strays(&self) -> u64 {
        self.strays.load(Ordering::Relaxed)
    }

    pub(crate) fn read(&self) -> Counters {
        *lock(&self.counters)
    }
}
