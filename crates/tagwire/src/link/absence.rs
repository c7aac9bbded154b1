//! Keeping a silent reader from using up a line that others need.

use std::time::Duration;

use tokio::time::Instant;

use super::Settings;
use super::backoff::Backoff;

/// A reader's time for a probe that is unlikely to be answered.
pub(super) const SHORT_PROBE: Duration = Duration::from_millis(40);
/// How long the line waits for a silent reader, besides the time of [`PROBE_BYTES`]. One that is merely slow is
/// known by its late reply.
const PATIENCE: Duration = Duration::from_millis(100);
const PROBE_BYTES: usize = 32;
/// One silence may be a damaged request, so only a second one begins the pauses.
const TOLERATED: u32 = 1;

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

    pub(super) fn end_pause(&mut self) {
        self.next_probe = None;
    }

    pub(super) fn shorten(&self, mut settings: Settings) -> Settings {
        if self.silences > TOLERATED {
            let short = PATIENCE + settings.wire_time(PROBE_BYTES);
            settings.timeout = Some(settings.timeout.map_or(short, |given| given.min(short)));
        }
        settings
    }

    pub(super) fn stayed_silent(&mut self) {
        self.silences = self.silences.saturating_add(1);
        if self.silences > TOLERATED {
            self.next_probe = Some(Instant::now() + self.backoff.next());
        }
    }
}
