//! "May I acknowledge?", for one connection. It has no I/O, no task and no clock: it is given the time.
//!
//! An acknowledgement makes the reader forget *everything* that it has sent. So it may go out only when the
//! consumer has taken all of that, and nothing more can be on its way.
//!
//! ```text
//!        a frame with records              the consumer has taken them all
//! Idle ───────────────────────> Consuming ───────────────────────────────┬──> Due ── acknowledge ──> Idle
//!  ^                              │    ^                                 │     ^
//!  │     the consumer drops one   │    │ the repeat comes,               │     │ the window
//!  │                              v    │ with new records                v     │ has passed
//!  └──────── await_resend ──── Refused └──────────────────────────── RepeatExpected
//! ```

mod late_ack;
mod outstanding;
mod repeat_window;
#[cfg(test)]
mod tests;

use std::time::Duration;

use tagwire_proto::feig::Record;
use tokio::time::Instant;

use self::late_ack::LateAck;
pub(super) use self::outstanding::Outstanding;
use self::repeat_window::RepeatWindow;

/// How long a reader waits for an acknowledgement before it sends again (7.1).
pub(crate) const RESEND_AFTER: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// No acknowledgement is owed.
    Idle,
    /// The consumer has not got through everything.
    Consuming,
    /// It has, but until this time the reader's repeat may be on its way.
    RepeatExpected(Instant),
    /// Acknowledge, unless more has arrived.
    Due,
    /// The consumer has dropped an event, which the reader must send again.
    Refused,
}

pub(super) struct AckTracker {
    /// Set from the first frame that awaits an acknowledgement until that is sent. It is the number of refusals
    /// when that frame came: any since then may have been one of its records.
    owed: Option<u64>,
    window: RepeatWindow,
    late_ack: LateAck,
}

impl AckTracker {
    pub(super) fn new(now: Instant) -> Self {
        Self { owed: None, window: RepeatWindow::new(now), late_ack: LateAck::default() }
    }

    /// Notes a frame with records, and removes from them those that the consumer already has. Returns whether
    /// there were any such.
    pub(super) fn records_came(
        &mut self,
        records: &mut Vec<Record>,
        reader: &mut Outstanding,
        now: Instant,
    ) -> bool {
        self.window.records_came(now);
        if !self.late_ack.has_crossed(records, now) {
            self.owed.get_or_insert(reader.refusals());
        }
        reader.enter(records, now)
    }

    pub(super) fn keepalive_came(&mut self, now: Instant) {
        self.window.frame_came(now);
    }

    /// The frame's events are all in the queue.
    pub(super) fn frame_delivered(&mut self, now: Instant) {
        self.window.frame_delivered(now);
    }

    pub(super) fn is_owing(&self) -> bool {
        self.owed.is_some()
    }

    pub(super) fn state(&self, reader: &Outstanding, now: Instant) -> State {
        match self.owed {
            None => State::Idle,
            Some(refusals) if refusals != reader.refusals() => State::Refused,
            Some(_) if reader.has_open_receipts() => State::Consuming,
            Some(_) => self.window.open_until(now).map_or(State::Due, State::RepeatExpected),
        }
    }

    /// Returns whether to acknowledge now, and if so takes it as done. Every frame that has arrived must have
    /// been noted first.
    pub(super) fn acknowledge(&mut self, reader: &mut Outstanding, now: Instant) -> bool {
        let is_due = self.state(reader, now) == State::Due;
        if is_due {
            (self.owed, self.window) = (None, RepeatWindow::new(now));
            self.late_ack.acknowledged();
            reader.forget();
        }
        is_due
    }

    /// The reader can send no more here, so not a repeat either.
    pub(super) fn peer_closed(&mut self, now: Instant) {
        self.window = RepeatWindow::new(now);
    }

    /// Owes nothing for the frames so far: the reader is to send them again.
    pub(super) fn await_resend(&mut self) {
        (self.owed, self.late_ack) = (None, LateAck::default());
    }
}
