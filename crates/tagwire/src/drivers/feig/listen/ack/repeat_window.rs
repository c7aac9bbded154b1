//! The time in which a reader's repeat may be on its way, and no acknowledgement must be sent.
//!
//! A reader that is not acknowledged sends its frame again after 5 s, with any new records added. An
//! acknowledgement that crosses that repeat clears those new records before the consumer has them.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::RESEND_AFTER;

/// For the reader's clock and a round trip.
const MARGIN: Duration = Duration::from_secs(1);
/// A frame that follows the last one's delivery sooner than this may have waited in a buffer.
const BACKLOG_GAP: Duration = Duration::from_millis(5);

pub(super) struct RepeatWindow {
    /// The earliest that the latest frame can have arrived.
    earliest_arrival: Instant,
    last_delivered: Instant,
    window: Option<Range<Instant>>,
}

impl RepeatWindow {
    /// Nothing is unread, and no repeat will come.
    pub(super) fn new(now: Instant) -> Self {
        Self { earliest_arrival: now, last_delivered: now, window: None }
    }

    pub(super) fn frame_came(&mut self, now: Instant) {
        if now >= self.last_delivered + BACKLOG_GAP {
            self.earliest_arrival = now;
        }
    }

    pub(super) fn records_came(&mut self, now: Instant) {
        self.frame_came(now);
        self.window =
            Some(self.earliest_arrival + RESEND_AFTER - MARGIN..now + RESEND_AFTER + MARGIN);
    }

    pub(super) fn frame_delivered(&mut self, now: Instant) {
        self.last_delivered = now;
    }

    /// While a repeat may be on its way, the time at which to stop expecting it.
    pub(super) fn open_until(&self, now: Instant) -> Option<Instant> {
        self.window.as_ref().filter(|it| it.contains(&now)).map(|it| it.end)
    }
}
