//! The consumer's end.

use std::net::SocketAddr;

use tokio::net::ToSocketAddrs;

use super::Listener;
use crate::events::{Deliveries, stream_of_events};
use crate::types::Result;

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
pub struct Notifications {
    deliveries: Deliveries,
    address: Option<SocketAddr>,
}

stream_of_events!(Notifications);

impl Notifications {
    pub(crate) fn new(deliveries: Deliveries, address: Option<SocketAddr>) -> Self {
        Self { deliveries, address }
    }

    /// Listens with the defaults of a [`Listener`], which do not acknowledge.
    ///
    /// # Errors
    /// Those of [`Listener::bind`].
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn bind(address: impl ToSocketAddrs) -> Result<Self> {
        Listener::default().bind(address).await
    }

    /// The address that is listened on, if it is a TCP port. For a subscription this is the address that it began
    /// with, which it gives up if the host gets another.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.address
    }

    /// Turns this into a stream whose events are acknowledged only when you say so.
    ///
    /// That protects a record only if its reader waits for acknowledgements, as a subscription arranges by default.
    /// With [`Ack::Off`](super::Ack::Off), a delivery that you drop is gone, and
    /// [`Loss::Dropped`](crate::Loss::Dropped) says so.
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
        self.deliveries
    }

    /// Stops listening, sends the acknowledgements that are due, and frees the port.
    ///
    /// The stream then yields what it had already received, and ends. Those events are not
    /// acknowledged. A subscribed reader stays in notification mode and keeps new records for the next
    /// subscriber; [`Reader::unsubscribe`](crate::feig::Reader::unsubscribe) ends that.
    pub async fn close(&mut self) {
        self.deliveries.close().await;
    }
}
