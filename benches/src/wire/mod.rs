//! Serial lines, paced at their baud rate, beside the [wire limit](limit). Readers answer at once: only the
//! [jobs](crate::jobs) have time on the air.

pub(crate) mod bus;
pub(crate) mod limit;
pub(crate) mod overhead;
pub(crate) mod rig;
pub(crate) mod single;
pub(crate) mod trouble;

use std::time::Duration;

use crate::figure::{Figure, Target};
pub(crate) use rig::child;

pub(crate) fn millis(time: Duration) -> String {
    format!("{:.1} ms", time.as_secs_f64() * 1e3)
}

/// How much of the limit's speed is reached.
pub(crate) fn share(work: String, ours: Duration, limit: Duration, least: f64) -> Figure {
    Figure {
        work,
        ours: millis(ours),
        beside: millis(limit),
        value: limit.div_duration_f64(ours) * 100.0,
        unit: "%",
        target: Target::AtLeast(least),
    }
}
