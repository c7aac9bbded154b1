//! The consumer's end.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::Stream;
use tokio::net::ToSocketAddrs;
use tokio::sync::mpsc;

use super::dropped::{Dropped, OnlyCopy};
use super::hub::LastEvents;
use super::receipt::Receipt;
use super::{Ack, Listener};
use crate::events::Tasks;
use crate::types::{EventKind, Loss, Result, TagEvent, lock};

/// The events of FEIG readers in notification mode, from [`Reader::subscribe`](crate::feig::Reader::subscribe)
/// or a [`Listener`]; or of a gate's buffer, from [`Reader::read_buffer`](crate::feig::Reader::read_buffer).
/// Each has an example.
///
/// The stream outlives the readers' connections, and ends only when it is closed. With acknowledgement
/// on, a record is acknowledged once this stream has yielded it; see [`Self::manual`] to decide that
/// yourself. While the consumer is slow, the readers wait.
///
/// Dropping the stream stops the listening.
///
/// # Cancel safety
///
/// `next()` is cancel safe: an event is taken only by a poll that returns it.
#[derive(Debug)]
#[must_use = "dropping the stream stops the listening"]
pub struct Notifications(Deliveries);

impl Notifications {
    pub(super) fn new(
        queue: mpsc::Receiver<Delivery>,
        last_events: LastEvents,
        tasks: Tasks,
        address: Option<SocketAddr>,
        ack: Ack,
    ) -> Self {
        let dropped = (ack == Ack::Off).then(Arc::default);
        Self(Deliveries { queue, last_events, tasks, address, dropped, has_ended: false })
    }

    /// A stream of what `tasks` take from other streams.
    pub(crate) fn merged(queue: mpsc::Receiver<Delivery>, tasks: Tasks) -> Self {
        // Each of those streams reports its own dropped deliveries.
        Self::new(queue, LastEvents::default(), tasks, None, Ack::On)
    }

    /// Listens with the defaults of a [`Listener`], which do not acknowledge.
    ///
    /// # Errors
    /// Those of [`Listener::bind`].
    pub async fn bind(address: impl ToSocketAddrs) -> Result<Self> {
        Listener::default().bind(address).await
    }

    /// The address that is listened on, if it is a TCP port.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.0.address
    }

    /// Turns this into a stream whose events are acknowledged only when you say so.
    ///
    /// That protects a record only if its reader waits for acknowledgements, as a subscription arranges by default.
    /// With [`Ack::Off`], a delivery that you drop is gone, and [`Loss::Dropped`] says so.
    ///
    /// ```
    /// use futures::StreamExt;
    /// # use tagwire::feig::{Reader, Subscription};
    /// # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
    /// # async fn store(_: &tagwire::TagEvent) -> std::io::Result<()> { Ok(()) }
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)])).serve_tcp("127.0.0.1:0").await?;
    /// # let reader = Reader::open(server.url()).await?;
    ///
    /// let mut deliveries = reader.subscribe(Subscription::default()).await?.manual();
    /// while let Some(delivery) = deliveries.next().await {
    ///     store(delivery.event()).await?; // If this fails, the reader still has the record.
    /// #   let done = delivery.event().uid().is_some();
    ///     delivery.ack();
    /// #   if done { break }
    /// }
    /// # Ok(()) }
    /// ```
    pub fn manual(self) -> Deliveries {
        self.0
    }

    /// Stops listening, sends the acknowledgements that are due, and frees the port.
    ///
    /// The stream then yields what it had already received, and ends. Those events are not
    /// acknowledged. A subscribed reader stays in notification mode and keeps new records for the next
    /// subscriber; [`Reader::unsubscribe`](crate::feig::Reader::unsubscribe) ends that.
    pub async fn close(&mut self) {
        self.0.close().await;
    }
}

impl Stream for Notifications {
    type Item = TagEvent;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<TagEvent>> {
        self.0.poll_queue(cx).map(|delivery| delivery.map(Delivery::ack))
    }
}

/// [`Notifications`] whose consumer acknowledges each event itself.
#[derive(Debug)]
#[must_use = "dropping the stream stops the listening"]
pub struct Deliveries {
    queue: mpsc::Receiver<Delivery>,
    last_events: LastEvents,
    tasks: Tasks,
    address: Option<SocketAddr>,
    /// Unless the readers keep their records.
    dropped: Option<Arc<Dropped>>,
    has_ended: bool,
}

impl Deliveries {
    fn poll_queue(&mut self, cx: &mut Context<'_>) -> Poll<Option<Delivery>> {
        let next = ready!(self.queue.poll_recv(cx));
        let next = next.or_else(|| lock(&self.last_events).pop_front().map(Delivery::from));
        if next.is_none() {
            (self.has_ended, self.dropped) = (true, None);
        }
        Poll::Ready(next)
    }

    /// See [`Notifications::close`].
    pub async fn close(&mut self) {
        self.tasks.finish().await;
    }
}

impl Stream for Deliveries {
    type Item = Delivery;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Delivery>> {
        if let Some(reader) = self.dropped.as_ref().and_then(|it| it.take(cx.waker())) {
            return Poll::Ready(Some(
                TagEvent::now(&reader, EventKind::Lost(Loss::Dropped)).into(),
            ));
        }
        let mut next = ready!(self.poll_queue(cx));
        if let (Some(delivery), Some(dropped)) = (&mut next, &self.dropped)
            && delivery.event.sighting().is_some()
        {
            delivery.only_copy = dropped.only_copy(&delivery.event.reader);
        }
        Poll::Ready(next)
    }
}

impl futures::stream::FusedStream for Notifications {
    fn is_terminated(&self) -> bool {
        self.0.has_ended
    }
}

impl futures::stream::FusedStream for Deliveries {
    fn is_terminated(&self) -> bool {
        self.has_ended
    }
}

impl Drop for Deliveries {
    fn drop(&mut self) {
        self.tasks.stop.cancel();
    }
}

/// An event that its reader keeps until it is acknowledged.
///
/// A reader can only be told that *everything* it has sent has arrived. So it is told once all its
/// deliveries have been acknowledged, in any order. If one is dropped instead, the reader sends all of
/// them again, provided that it is set to wait for acknowledgements.
#[derive(Debug)]
#[must_use = "the reader sends the event again unless it is acknowledged"]
pub struct Delivery {
    event: TagEvent,
    receipt: Option<Receipt>,
    only_copy: OnlyCopy,
}

impl Delivery {
    pub(super) fn new(event: TagEvent, receipt: Option<Receipt>) -> Self {
        Self { event, receipt, only_copy: OnlyCopy::default() }
    }

    /// The event.
    pub fn event(&self) -> &TagEvent {
        &self.event
    }

    /// Says that the event is safe with you, and gives it to you.
    pub fn ack(self) -> TagEvent {
        if let Some(receipt) = self.receipt {
            receipt.sign();
        }
        self.only_copy.kept();
        self.event
    }
}

/// For an event that no reader keeps, such as a watch's, so that both kinds can share a queue.
impl From<TagEvent> for Delivery {
    fn from(event: TagEvent) -> Self {
        Self::new(event, None)
    }
}
