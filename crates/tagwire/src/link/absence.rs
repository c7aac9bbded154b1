//! Keeping a silent reader from using up a line that others need.

use std::time::Duration;

use tokio::time::Instant;

use super::backoff::Backoff;

/// A reader's time for a probe that is unlikely to be answered.
pub(super) const SHORT_PROBE: Duration = Duration::from_millis(40);
/// One silence may be a damaged request, so only a second one begins the pauses.
const TOLERATED: u32 = 1;
/// Every so many probes get the full time, so that a reader that is merely slow comes back too.
const FULL_PROBE_EVERY: u32 = 8;

/// One reader's silence.
#[derive(Debug, Default)]
pub(super) struct Absence {
    /// Probes in a row.
    silences: u32,
    backoff: Backoff,
    next_probe: Option<Instant>,
}

impl Absence {
    pub(super) fn may_probe(&self) -> bool {
        self.next_probe.is_none_or(|due| due <= Instant::now())
    }

    pub(super) fn reader_time(&self, full: Duration) -> Duration {
        if self.silences.is_multiple_of(FULL_PROBE_EVERY) { full } else { full.min(SHORT_PROBE) }
    }

    pub(super) fn stayed_silent(&mut self) {
        self.silences = self.silences.wrapping_add(1);
        if self.silences > TOLERATED {
            self.next_probe = Some(Instant::now() + self.backoff.next());
        }
    }
}
