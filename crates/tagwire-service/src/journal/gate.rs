//! What the journal remembers of a gate, to tell which records it repeats and whether it has restarted.
//!
//! Times are milliseconds since 1970.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use tagwire::{EventKind, TagEvent};

/// A gate repeats at most one frame. The longest that is accepted holds under 350 records with UID and timer.
pub(super) const RECENT: usize = 512;
const DAY: i64 = 86_400_000;
/// The timer has each value once a day, so a record must be forgotten well before that.
const REMEMBERED_FOR: i64 = DAY / 2;
/// By how much a gate's timer and the host's clock may disagree, besides a thousandth of the time that has passed.
const TOLERANCE: i64 = 100;

/// What tells one reading from every other since the gate's start, within a day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RecordKey(u64);

impl RecordKey {
    /// `None` unless the event is a gate's record with a timer. Without one, a repeat looks like a second passage.
    ///
    /// It uses only fields of the event's JSON, so that a stored event gives the same key again.
    pub(super) fn of(event: &TagEvent) -> Option<Self> {
        let EventKind::Read(seen) = &event.kind else { return None };
        let timer = seen.record.as_ref()?.timer?.since_midnight();
        // With a UID the data is left out, as a gate that has been set to other blocks may repeat a record with those.
        let data = seen.data.as_ref().filter(|_| seen.uid.is_none()).map(tagwire::Blocks::as_bytes);
        let mut hasher = DefaultHasher::new();
        (timer, seen.uid, seen.antenna, data).hash(&mut hasher);
        Some(Self(hasher.finish()))
    }
}

/// The value that a gate's timer had at some moment between two times of the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct TimerReading {
    pub(super) timer: i64,
    pub(super) asked: i64,
    pub(super) answered: i64,
}

impl TimerReading {
    /// Whether the timer has simply run on since `earlier`, past midnight or not.
    fn continues(self, earlier: Self) -> bool {
        // Wider numbers, as `earlier` comes from a file.
        let difference = |one: i64, other: i64| i128::from(one) - i128::from(other);
        let (least, most) =
            (difference(self.asked, earlier.answered), difference(self.answered, earlier.asked));
        let tolerance = i128::from(TOLERANCE) + most.abs() / 1000;
        let ahead =
            (difference(self.timer, earlier.timer) - least + tolerance).rem_euclid(DAY.into());
        ahead <= most - least + 2 * tolerance
    }
}

#[derive(Debug, Default)]
pub(super) struct Gate {
    /// The records that the gate may repeat, oldest first, each with the time when it last came.
    pub(super) recent: VecDeque<(RecordKey, i64)>,
    /// The id of the newest of those. Each stored record names the one before it.
    pub(super) last_record: Option<i64>,
    /// When a restart was last reported, if that was after `reading`.
    pub(super) restart_reported: Option<i64>,
    pub(super) reading: Option<TimerReading>,
    /// Whether a record without a timer has come, and been warned of.
    pub(super) lacks_timer: bool,
}

impl Gate {
    /// Notes a record that came at `time`, and returns whether it is new.
    pub(super) fn admit(&mut self, key: RecordKey, time: i64) -> bool {
        if let Some((_, came)) = self.recent.iter_mut().rev().find(|it| it.0 == key) {
            *came = time;
            return false;
        }
        // A gate sends its oldest records first. So any that it still had, however old, have just come again.
        let is_stale = |(_, came): &(RecordKey, i64)| time.saturating_sub(*came) > REMEMBERED_FOR;
        while self.recent.len() >= RECENT || self.recent.front().is_some_and(is_stale) {
            self.recent.pop_front();
        }
        self.recent.push_back((key, time));
        true
    }

    /// Whether this reading of the timer shows a restart that the journal has no `lost` event for.
    pub(super) fn has_unreported_restart(&self, now: TimerReading) -> bool {
        let started = now.asked - now.timer - TOLERANCE;
        self.reading.is_some_and(|earlier| !now.continues(earlier))
            && self.restart_reported.is_none_or(|reported| reported < started)
    }

    /// Notes the gate's answer when it was asked for its timer, or that it gave none.
    ///
    /// A restart empties the gate's buffer and sets its timer to zero, so that old keys come again for new readings.
    /// A reported restart is believed only if the timer cannot tell: the SDK also reports one for a gate that merely had
    /// other settings, and such a gate still repeats its records.
    pub(super) fn note_timer(&mut self, now: Option<TimerReading>) {
        let since_start = match (self.reading, now) {
            (Some(earlier), Some(now)) if now.continues(earlier) => None,
            (_, Some(now)) if self.reading.is_some() || self.restart_reported.is_some() => {
                Some(now.asked - now.timer..=now.answered)
            }
            _ => self.restart_reported.map(|reported| reported..=i64::MAX),
        };
        if let Some(since_start) = since_start {
            self.recent.retain(|(_, came)| since_start.contains(came));
            self.last_record = self.last_record.filter(|_| !self.recent.is_empty());
        }
        if now.is_some() {
            (self.reading, self.restart_reported) = (now, None);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = DAY / 24;

    fn reading(at: i64, timer: i64) -> TimerReading {
        TimerReading { timer, asked: at, answered: at + 5 }
    }

    #[test]
    fn a_record_is_a_repeat_however_long_the_service_was_down() {
        let mut gate = Gate::default();
        assert!(gate.admit(RecordKey(1), 0));
        for _ in 0..2 {
            assert!(!gate.admit(RecordKey(1), 3 * DAY));
            gate.admit(RecordKey(2), 3 * DAY);
        }
    }

    #[test]
    fn a_passage_at_the_same_timer_a_day_later_is_new() {
        let mut gate = Gate::default();
        for (key, time) in [(1, 0), (2, 13 * HOUR), (1, DAY)] {
            assert!(gate.admit(RecordKey(key), time));
        }
    }

    #[test]
    fn a_passage_at_the_same_timer_is_new_only_after_a_real_restart() {
        for (is_reported, timer, is_new) in [
            (true, Some(1000), true),
            (false, Some(1000), true),
            (true, None, true),
            (false, None, false),
            // The gate only had other settings.
            (true, Some(HOUR + 60_000), false),
            // The host's clock has jumped, and the gate has been on since before the record.
            (false, Some(HOUR + 5000), false),
        ] {
            let mut gate = Gate { reading: Some(reading(0, HOUR)), ..Gate::default() };
            gate.admit(RecordKey(1), 100);
            gate.restart_reported = is_reported.then_some(59_990);
            gate.note_timer(timer.map(|it| reading(60_000, it)));
            assert_eq!(gate.admit(RecordKey(1), 60_010), is_new, "{is_reported}, {timer:?}");
        }
    }

    #[test]
    fn only_the_newest_records_are_remembered() {
        let mut gate = Gate::default();
        assert!((0..2000).all(|key| gate.admit(RecordKey(key), 0)));
        assert_eq!(gate.recent.len(), RECENT);
        assert!((2000 - 512..2000).all(|key| !gate.admit(RecordKey(key), 0)));
    }

    #[test]
    fn a_restart_is_reported_if_the_timer_has_not_run_on_and_no_later_loss_is_stored() {
        for (before, elapsed, after, reported, is_due) in [
            (HOUR, 60_000, HOUR + 60_000, None, false),
            (HOUR, 60_000, HOUR + 60_150, None, false),
            (DAY - 10_000, 60_000, 50_000, None, false),
            (HOUR, 3 * DAY, HOUR + 200_000, None, false),
            (HOUR, 60_000, 30_000, None, true),
            (500, 60_000, 59_000, None, true),
            (HOUR, 3 * DAY, 2 * HOUR, None, true),
            // After a power cut, a host without a battery may wake with its clock behind.
            (HOUR, -600_000, 30_000, None, true),
            // The gate started at 30 s. A loss stored at 35 s is for that restart, and one at 20 s for an earlier one.
            (HOUR, 60_000, 30_000, Some(35_000), false),
            (HOUR, 60_000, 30_000, Some(20_000), true),
        ] {
            let gate = Gate {
                reading: Some(reading(0, before)),
                restart_reported: reported,
                ..Gate::default()
            };
            let found = gate.has_unreported_restart(reading(elapsed, after));
            assert_eq!(found, is_due, "{before}, and after {elapsed}: {after}");
        }
        assert!(!Gate::default().has_unreported_restart(reading(0, 0)));
    }
}
