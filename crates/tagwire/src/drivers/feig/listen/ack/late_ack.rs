//! Noticing that an acknowledgement has crossed a repeat after all, as it can on a slow network.
//!
//! It has then cleared that repeat as well. A second one, for the repeat, would clear the next frame before the
//! consumer has it, and so on for as long as the reader has records. So such a repeat is not acknowledged.

use std::time::Duration;

use tagwire_proto::feig::Record;
use tokio::time::Instant;

use super::outstanding::EARLIEST_RESEND;
use crate::drivers::feig::listen::repeats::fingerprint;

/// A reader that goes on repeating for so long has ignored the acknowledgement, and needs another.
const LONGEST_REPEAT: Duration = Duration::from_secs(18);

#[derive(Default)]
pub(super) struct LateAck {
    /// The last record of the last frame, which is the last to be pushed out of the reader's buffer, and from
    /// when an equal one is its repeat.
    newest: Option<(u64, Instant)>,
    is_acknowledged: bool,
    /// When it came again all the same.
    since: Option<Instant>,
}

/// Without the timer, a repeat cannot be told from a new reading.
fn reading(record: &Record) -> Option<u64> {
    record.timer.map(|_| fingerprint(record))
}

impl LateAck {
    /// Notes a frame, and returns whether the reader sent it before the last acknowledgement reached it.
    pub(super) fn has_crossed(&mut self, records: &[Record], now: Instant) -> bool {
        let acknowledged = self.newest.filter(|_| self.is_acknowledged);
        let crossed = acknowledged.is_some_and(|(old, from)| {
            now >= from && records.iter().any(|it| reading(it) == Some(old))
        }) && now < *self.since.get_or_insert(now) + LONGEST_REPEAT;
        if !crossed {
            // Tags that are read together have one timer value, so without their UIDs they may give equal records.
            let from = |it: &Record| if it.uid.is_some() { now } else { now + EARLIEST_RESEND };
            let newest = records.last().and_then(|it| Some((reading(it)?, from(it))));
            *self = Self { newest, ..Self::default() };
        }
        crossed
    }

    pub(super) fn acknowledged(&mut self) {
        self.is_acknowledged = true;
    }
}
