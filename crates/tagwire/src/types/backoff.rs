//! How long to wait between attempts at something that keeps failing.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(5);

/// Pauses that double up to a limit. Each is shortened at random by up to half, so that the readers of a site do
/// not all try again at the same moment.
#[derive(Debug, Default)]
pub(crate) struct Backoff {
    ceiling: Duration,
}

impl Backoff {
    /// The next pause: at most 100 ms at first, and never over 5 s.
    pub(crate) fn next(&mut self) -> Duration {
        self.next_within(FIRST, LONGEST)
    }

    /// The next pause, with other limits than those of [`Self::next`].
    pub(crate) fn next_within(&mut self, first: Duration, longest: Duration) -> Duration {
        self.ceiling = (self.ceiling * 2).max(first).min(longest);
        self.ceiling.mul_f64(0.5 + fastrand::f64() / 2.0)
    }

    pub(crate) fn reset(&mut self) {
        *self = Self::default();
    }
}
