//! When a reader's repeat may be on its way, so that an acknowledgement would cross it.
//!
//! Such an acknowledgement clears the new records in the repeat. And the one for the repeat clears the
//! frame after it, which the consumer has not seen.

use std::ops::Range;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::RESEND_AFTER;

/// For the reader's clock and a round trip.
const MARGIN: Duration = Duration::from_secs(1);
/// A frame that follows the last one's delivery sooner than this may have waited in a buffer.
const BACKLOG_GAP: Duration = Duration::from_millis(5);

pub(super) struct Cadence {
    /// The earliest that the next frame can have arrived.
    caught_up: Instant,
    /// When the last frame had been dealt with.
    idle_since: Instant,
    repeat: Option<Range<Instant>>,
}

impl Cadence {
    pub(super) fn new() -> Self {
        let now = Instant::now();
        Self { caught_up: now, idle_since: now, repeat: None }
    }

    pub(super) fn begin_frame(&mut self, has_records: bool, now: Instant) {
        if now >= self.idle_since + BACKLOG_GAP {
            self.caught_up = now;
        }
        if has_records {
            self.repeat = Some(self.caught_up + RESEND_AFTER - MARGIN..now + RESEND_AFTER + MARGIN);
        }
    }

    pub(super) fn end_frame(&mut self) {
        self.idle_since = Instant::now();
    }

    /// Nothing is unread, and no repeat will come.
    pub(super) fn reset(&mut self) {
        *self = Self::new();
    }

    /// While a repeat may be on its way, the time at which to stop expecting it.
    pub(super) fn repeat_expected(&self) -> Option<Instant> {
        self.repeat.as_ref().filter(|span| span.contains(&Instant::now())).map(|span| span.end)
    }

    /// Waits until no repeat is expected. Cancel safe.
    pub(super) async fn clear(&self) {
        if let Some(end) = self.repeat_expected() {
            // On the heap, as it is rare, and the space would be in every connection's task.
            Box::pin(sleep_until(end)).await;
        }
    }
}
