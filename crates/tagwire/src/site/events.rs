//! The consumer's end of a site.

use crate::events::{Deliveries, stream_of_events};

/// The events of all readers of a [`Site`](crate::Site), each reader's in order. It ends when the site is closed, or
/// its runtime shuts down.
///
/// A gate's record is acknowledged once this stream has yielded it. While the consumer is slow, gates keep their
/// records and polling pauses.
///
/// # Cancel safety
/// Dropping a `next()` loses no event.
#[derive(Debug)]
#[must_use = "dropping the stream stops the site"]
pub struct SiteEvents {
    pub(super) deliveries: Deliveries,
}

stream_of_events!(SiteEvents);

impl SiteEvents {
    /// Turns this into a stream whose events are acknowledged only when you say so, as
    /// [`Notifications::manual`](crate::feig::Notifications::manual) does.
    /// Only a gate's records, notified or buffered, come again if you drop them.
    pub fn manual(self) -> Deliveries {
        self.deliveries
    }
}
