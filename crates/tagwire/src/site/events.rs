//! The consumer's end of a site.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures::{Stream, StreamExt};

use crate::drivers::feig::{Deliveries, Notifications};
use crate::types::TagEvent;

/// The events of all readers of a [`Site`](crate::Site), each reader's in order. It ends when the site is closed.
///
/// A gate's record is acknowledged once this stream has yielded it. While the consumer is slow, gates keep their
/// records and polling pauses.
///
/// # Cancel safety
/// Dropping a `next()` loses no event.
#[derive(Debug)]
#[must_use = "dropping the stream stops the site"]
pub struct SiteEvents(pub(super) Notifications);

impl SiteEvents {
    /// Turns this into a stream whose events are acknowledged only when you say so, as
    /// [`Notifications::manual`] does. Only a gate's records, notified or buffered, come again if you drop them.
    pub fn manual(self) -> Deliveries {
        self.0.manual()
    }
}

impl Stream for SiteEvents {
    type Item = TagEvent;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<TagEvent>> {
        self.0.poll_next_unpin(cx)
    }
}

impl futures::stream::FusedStream for SiteEvents {
    fn is_terminated(&self) -> bool {
        self.0.is_terminated()
    }
}
