//! Who has the line next, and for how long a failing reader may keep it.
//!
//! | Part | Decides |
//! |---|---|
//! | [`Turns`] | Which waiting command is sent next: callers go before polls, and polls keep a quarter of the line |
//! | [`Readers`] | Whether that command is sent as usual, is sent only after a short probe, or fails at once |
//!
//! Neither part decides which frame is a reply. A wait that is cut short counts like any other timeout, so the
//! [resynchronisation](super::resync) reckons with its late reply.

mod readers;
#[cfg(test)]
mod tests;
mod turns;

pub(super) use readers::{Admission, Failure, Readers, Step};
pub(crate) use turns::Priority;
pub(in crate::link) use turns::{Next, Turns};
