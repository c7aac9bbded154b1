//! Telling from a reader's frames that it and its listener disagree about acknowledgement.
//!
//! A reader that waits for an acknowledgement begins each frame with the same record, every 5 s.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use tagwire_proto::feig::Record;
use tokio::time::Instant;

use super::Ack;
use super::ack::RESEND_AFTER;
use crate::types::{EventKind, Loss, Warning};

/// Under the 0.5 s by which the factory's valid time, after which a tag is read again, exceeds the 5 s.
const TOLERANCE: Duration = Duration::from_millis(250);

/// A record's bytes in brief. Keeping the record would keep its connection's buffer.
pub(super) fn fingerprint(record: &Record) -> u64 {
    let mut hasher = DefaultHasher::new();
    record.raw.hash(&mut hasher);
    hasher.finish()
}

#[derive(Default)]
pub(super) struct Repeats {
    /// The first record of the last frame, and when that came.
    last: Option<(u64, Instant)>,
    in_a_row: u32,
    is_expected: bool,
}

impl Repeats {
    /// The last frame was left unacknowledged, so that it would come again.
    pub(super) fn expect(&mut self) {
        self.is_expected = true;
    }

    pub(super) fn frame_came(
        &mut self,
        first: &Record,
        ack: Ack,
        now: Instant,
    ) -> Option<EventKind> {
        let record = fingerprint(first);
        let (before, then) = self.last.replace((record, now))?;
        if ack == Ack::On {
            let is_missing = std::mem::take(&mut self.is_expected) && before != record;
            return is_missing.then_some(EventKind::Lost(Loss::Dropped));
        }
        // Without the timer, only the rhythm tells a repeat from a tag that stays in the field.
        let (is_timely, enough) = match first.timer {
            Some(_) => (now - then >= RESEND_AFTER / 2, 1),
            None => ((now - then).abs_diff(RESEND_AFTER) <= TOLERANCE, 2),
        };
        self.in_a_row =
            if before == record && is_timely { self.in_a_row.saturating_add(1) } else { 0 };
        (self.in_a_row == enough).then_some(EventKind::Warning(Warning::Unacknowledged))
    }
}
