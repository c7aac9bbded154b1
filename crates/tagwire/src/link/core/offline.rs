//! Keeping a silent reader from using up a line that others need.

use std::time::Duration;

use tokio::time::Instant;

use crate::link::settings::Settings;
use crate::types::Backoff;

/// How long the line waits for a silent reader, besides the time of [`PROBE_BYTES`]. One that is merely slow is
/// known by its late reply.
const SHORT_DEADLINE: Duration = Duration::from_millis(100);
const PROBE_BYTES: usize = 32;
/// One silence may be a damaged request, so only a second one begins the pauses.
const TOLERATED: u32 = 1;

/// A reader that does not answer probes. It is asked less and less often, and waited for only briefly.
#[derive(Debug, Default)]
pub(super) struct Offline {
    /// The probes in a row that were not answered.
    silences: u32,
    backoff: Backoff,
    next_probe: Option<Instant>,
}

impl Offline {
    pub(super) fn may_probe(&self, now: Instant) -> bool {
        self.next_probe.is_none_or(|due| due <= now)
    }

    pub(super) fn end_pause(&mut self) {
        self.next_probe = None;
    }

    /// The settings for an exchange with it.
    pub(super) fn shorten(&self, mut settings: Settings) -> Settings {
        if self.silences > TOLERATED {
            let short = SHORT_DEADLINE + settings.wire_time(PROBE_BYTES);
            settings.timeout = Some(settings.timeout.map_or(short, |given| given.min(short)));
        }
        settings
    }

    pub(super) fn stayed_silent(&mut self, now: Instant) {
        self.silences = self.silences.saturating_add(1);
        if self.silences > TOLERATED {
            self.next_probe = Some(now + self.backoff.next());
        }
    }
}
