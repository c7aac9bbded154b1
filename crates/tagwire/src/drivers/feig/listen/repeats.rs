//! Recognising records that a reader sends again.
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

/// Tells from a reader's frames that the reader and its listener disagree about acknowledgement.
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

/// Repeats are at most 5 s apart. After twice that, an equal record is taken for a new reading, in case a reader's timer
/// stands still.
const REMEMBERED_FOR: Duration = Duration::from_secs(10);
/// More than a gate's buffer holds.
const MOST_REMEMBERED: usize = 4096;

/// The readings that a subscribed reader has sent lately. A UID and a timer together identify one reading.
///
/// The rules for acknowledgement recognise a repeat by when it arrives. That fails after this process has been stopped: many
/// repeats then wait in the socket, or on several connections, and all arrive at once.
#[derive(Default)]
pub(crate) struct RecentReadings {
    fingerprints: Vec<u64>,
    /// How many deliveries the consumer had dropped by the last frame, and when that frame came.
    last_frame: Option<(u64, Instant)>,
}

impl RecentReadings {
    /// Forgets all readings, unless this frame repeats them. After a dropped delivery the consumer wants them again.
    pub(super) fn frame_came(&mut self, first: Option<&Record>, refusals: u64, now: Instant) {
        let is_recent = |(before, then)| before == refusals && now - then < REMEMBERED_FOR;
        let is_repeat = self.last_frame.replace((refusals, now)).is_some_and(is_recent)
            && first.is_some_and(|it| self.fingerprints.contains(&fingerprint(it)));
        if !is_repeat {
            self.forget();
        }
    }

    /// Remembers a record, and returns whether it is new.
    pub(super) fn is_new(&mut self, record: &Record) -> bool {
        if record.uid.is_none() || record.timer.is_none() {
            return true;
        }
        let fingerprint = fingerprint(record);
        let is_new = !self.fingerprints.contains(&fingerprint);
        if is_new && self.fingerprints.len() < MOST_REMEMBERED {
            self.fingerprints.push(fingerprint);
        }
        is_new
    }

    pub(crate) fn forget(&mut self) {
        self.fingerprints.clear();
        self.fingerprints.shrink_to(8);
    }
}
