//! The consumer's end of the queue. Every public stream type is a [`Deliveries`] inside.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::Stream;
use futures::stream::FusedStream;

use super::queue::Shared;
use super::{Delivery, Sender, Tasks};

/// A new stream, and its first source, which may have `limit` events waiting. Closing or dropping the stream stops `tasks`.
pub(crate) fn channel(tasks: &Tasks, limit: usize) -> (Sender, Deliveries) {
    let queue = Arc::<Shared>::default();
    (Sender::first(&queue, limit), Deliveries { queue, tasks: tasks.clone(), has_ended: false })
}

/// A stream whose consumer acknowledges each event itself, from [`Notifications::manual`](crate::feig::Notifications::manual)
/// or [`SiteEvents::manual`](crate::SiteEvents::manual).
#[must_use = "dropping the stream stops the listening"]
pub struct Deliveries {
    queue: Arc<Shared>,
    tasks: Tasks,
    has_ended: bool,
}

impl Deliveries {
    /// See [`Notifications::close`](crate::feig::Notifications::close).
    pub async fn close(&mut self) {
        self.tasks.finish().await;
    }
}

impl Stream for Deliveries {
    type Item = Delivery;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Delivery>> {
        let next = ready!(self.queue.poll_next(cx));
        self.has_ended = next.is_none();
        Poll::Ready(next)
    }
}

impl FusedStream for Deliveries {
    fn is_terminated(&self) -> bool {
        self.has_ended
    }
}

impl Drop for Deliveries {
    fn drop(&mut self) {
        self.tasks.stop();
        self.queue.abandon();
    }
}

impl fmt::Debug for Deliveries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Deliveries").field("has_ended", &self.has_ended).finish_non_exhaustive()
    }
}

/// Makes a type with a field `deliveries` a stream of events, each of which is acknowledged as it is yielded.
macro_rules! stream_of_events {
    ($type:ty) => {
        impl futures::Stream for $type {
            type Item = $crate::types::TagEvent;

            fn poll_next(
                mut self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<Option<$crate::types::TagEvent>> {
                let next = std::pin::Pin::new(&mut self.deliveries).poll_next(cx);
                next.map(|delivery| delivery.map($crate::events::Delivery::ack))
            }
        }

        impl futures::stream::FusedStream for $type {
            fn is_terminated(&self) -> bool {
                self.deliveries.is_terminated()
            }
        }
    };
}
pub(crate) use stream_of_events;
