//! Working out when a record was read, from the timer in it. It is given the time.
//!
//! The reader's timer starts at zero when the reader does (5.12), and starts again every 24 hours. Set beside the host's
//! clock, it gives a record's age, except for whole days. So an age is given only if it is known that the record cannot be
//! a day older than that.

use std::time::Duration;

use tokio::time::Instant;

const DAY: Duration = Duration::from_secs(86_400);
/// A reading of the timer is used for this long. Two clocks that differ by 100 ppm drift apart by 0.7 s in that time.
const VALID_FOR: Duration = Duration::from_secs(2 * 3600);
/// How far a record may seem to lie in the future, through drift and the delay of the network.
const AHEAD: Duration = Duration::from_secs(2);
/// A keepalive may have waited in the socket, so records can be somewhat older than the keepalive before them.
const SLACK: Duration = Duration::from_secs(3600);

/// The reader's timer, at some moment between two instants.
#[derive(Clone, Copy)]
pub(crate) struct TimerReading {
    pub(crate) value: Duration,
    pub(crate) asked: Instant,
    pub(crate) answered: Instant,
}

/// How far a timer has advanced from one value to another.
fn advance(from: Duration, to: Duration) -> Duration {
    let millis = (to + DAY).as_millis() - from.as_millis() % DAY.as_millis();
    Duration::from_millis((millis % DAY.as_millis()).try_into().unwrap_or_default())
}

impl TimerReading {
    /// Whether the timer has only run on since `earlier`, perhaps past midnight.
    pub(crate) fn runs_on_from(self, earlier: Self) -> bool {
        let (least, most) = (self.asked - earlier.answered, self.answered - earlier.asked);
        let lowest = (earlier.value + least).saturating_sub(self.drift_since(earlier));
        advance(lowest, self.value) <= most.saturating_sub(least) + self.drift_since(earlier) * 2
    }

    /// Whether the timer has started again since `earlier`.
    pub(crate) fn shows_restart_since(self, earlier: Self) -> bool {
        let most = self.answered - earlier.asked;
        self.value <= most + self.drift_since(earlier) && !self.runs_on_from(earlier)
    }

    fn drift_since(self, earlier: Self) -> Duration {
        Duration::from_millis(20) + (self.answered - earlier.asked) / 1000
    }
}

#[derive(Default)]
pub(crate) struct ReaderClock {
    timer: Option<TimerReading>,
    /// At this instant, no record in the reader was older than this.
    oldest: Option<(Instant, Duration)>,
}

impl ReaderClock {
    pub(crate) fn timer_was_read(&mut self, timer: Option<TimerReading>) {
        // If somebody has set the timer, the records before and after that cannot be told apart.
        let was_set =
            |(new, old): (TimerReading, _)| !new.runs_on_from(old) && !new.shows_restart_since(old);
        if timer.zip(self.timer).is_some_and(was_set) {
            self.oldest = None;
        }
        self.timer = timer;
    }

    /// Notes that the reader now holds no record that is older than `age`.
    pub(crate) fn nothing_is_older_than(&mut self, age: Duration, now: Instant) {
        self.oldest = Some((now, age));
    }

    /// The age of a record with this timer, if that is certain.
    pub(super) fn age(&self, timer: Duration, now: Instant) -> Option<Duration> {
        let reading = self.timer.filter(|it| now - it.answered <= VALID_FOR)?;
        let (then, oldest) = self.oldest?;
        let most = oldest.saturating_add(now - then).saturating_add(SLACK);
        let age = advance(timer, reading.value + (now - reading.answered) + AHEAD);
        (age <= most && most < age + DAY).then(|| age.saturating_sub(AHEAD))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: u64 = 3600;

    fn secs(seconds: u64) -> Duration {
        Duration::from_secs(seconds)
    }

    fn reading(at: Instant, value: u64) -> TimerReading {
        TimerReading { value: secs(value), asked: at, answered: at + Duration::from_millis(5) }
    }

    #[test]
    fn a_timer_that_runs_on_or_passes_midnight_shows_no_restart() {
        let start = Instant::now();
        for (before, elapsed, after, restarted) in [
            (100, 60, 160, false),
            (100, 60, 30, true),
            (0, 60, 59, true),
            (86_390, 60, 50, false),
            (86_390, 60, 5, true),
            (100, 3 * 86_400, 110, false),
            (100, 3 * 86_400, 7200, true),
            // Somebody has set it to the time of day.
            (100, 60, 43_200, false),
        ] {
            let shown =
                reading(start + secs(elapsed), after).shows_restart_since(reading(start, before));
            assert_eq!(shown, restarted, "{before} s, then {after} s");
        }
    }

    #[test]
    fn a_record_has_an_age_only_if_it_cannot_be_a_day_older() {
        let start = Instant::now();
        for (timer_now, in_record, oldest, age) in [
            (5000, 1400, Some(2 * HOUR), Some(HOUR)),
            // The timer has passed midnight since.
            (600, 86_000, Some(HOUR), Some(1000)),
            // The reader's clock is a little ahead.
            (5000, 5001, Some(0), Some(0)),
            (5000, 1400, None, None),
            // The record may be 1 or 25 hours old.
            (5000, 1400, Some(30 * HOUR), None),
            // It can only be 20 hours old, as 44 are too many.
            (21 * HOUR, HOUR, Some(30 * HOUR), Some(20 * HOUR)),
            // The record seems older than any can be.
            (21 * HOUR, HOUR, Some(HOUR), None),
        ] {
            let (mut clock, reading) = (ReaderClock::default(), reading(start, timer_now));
            clock.timer_was_read(Some(reading));
            oldest.inspect(|&it| clock.nothing_is_older_than(secs(it), start));
            let given = clock.age(secs(in_record), reading.answered);
            assert_eq!(given, age.map(secs), "{in_record} s at {timer_now} s, {oldest:?}");
        }
    }

    #[test]
    fn no_age_is_given_after_the_timer_was_set_or_long_after_it_was_read() {
        let (start, mut clock) = (Instant::now(), ReaderClock::default());
        clock.timer_was_read(Some(reading(start, 100)));
        clock.nothing_is_older_than(Duration::ZERO, start);
        assert!(clock.age(secs(100), start + secs(HOUR)).is_some());
        assert_eq!(clock.age(secs(100), start + secs(3 * HOUR)), None);
        clock.timer_was_read(Some(reading(start + secs(60), 43_200)));
        assert_eq!(clock.age(secs(43_190), start + secs(61)), None);
    }
}
