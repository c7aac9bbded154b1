//! Setting up a listener.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, ToSocketAddrs};

use super::batches::Batches;
use super::guard::Guard;
use super::hub::Hub;
use super::{Notifications, accept};
use crate::events::Tasks;
use crate::link::Connection;
use crate::types::{Error, ErrorKind, Outcome, ReaderId, Result};

/// Whether readers wait for their records to be acknowledged: the ACK bit of their CFG49.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ack {
    /// A reader forgets a record as it sends it. What is in flight when either end fails is lost.
    Off,
    /// A reader keeps a record until the consumer has it, and repeats it every 5 s until then.
    On,
}

/// What a listener allows its peers. The defaults suit a site with hundreds of readers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Limits {
    pub(super) frame_size: usize,
    pub(super) connections: usize,
    pub(super) idle_time: Duration,
    pub(super) queue: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            frame_size: 4096,
            connections: 1000,
            idle_time: Duration::from_secs(300),
            queue: 1024,
        }
    }
}

/// Longer than any setting needs, and short enough to add to any instant.
const FOREVER: Duration = Duration::from_secs(365 * 24 * 3600);

impl Limits {
    /// The longest frame, in bytes: 4096 by default. A peer that announces more is dropped.
    pub fn frame_size(mut self, bytes: u16) -> Self {
        self.frame_size = bytes.into();
        self
    }

    /// The most connections at once: 1000 by default. At the limit, a new one takes the place of one
    /// that has sent no valid frame in its first second, or is refused.
    pub fn connections(mut self, connections: usize) -> Self {
        self.connections = connections;
        self
    }

    /// How long a connection may go without a whole valid frame: 5 minutes by default, which is more
    /// than a reader's longest hold time.
    pub fn idle_time(mut self, time: Duration) -> Self {
        self.idle_time = time.min(FOREVER);
        self
    }

    /// The events that may wait for the consumer before readers are made to wait: 1024 by default, and
    /// from 1 to 2^24.
    pub fn queue(mut self, events: usize) -> Self {
        self.queue = events.clamp(1, 1 << 24);
        self
    }
}

/// Options for receiving the notifications of any number of readers on one port.
///
/// Each event names its reader by the IP address that it connects from.
///
/// ```
/// use tagwire::feig::{Ack, Listener};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
///
/// let events = Listener::default()
///     .ack(Ack::On)
///     .allow(["127.0.0.1".parse()?])
///     .bind("127.0.0.1:0")
///     .await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Listener {
    pub(super) ack: Ack,
    pub(super) keepalive: Option<Duration>,
    pub(super) allowed: Option<HashSet<IpAddr>>,
    pub(super) limits: Limits,
    /// The one reader that every peer is, in a subscription.
    pub(super) reader: Option<ReaderId>,
    /// Those of the port, if a subscription shares it with others.
    pub(super) batches: Option<Batches>,
}

impl Default for Listener {
    fn default() -> Self {
        Self {
            ack: Ack::Off,
            keepalive: None,
            allowed: None,
            limits: Limits::default(),
            reader: None,
            batches: None,
        }
    }
}

impl Listener {
    /// Whether to acknowledge. It must be what the readers are set to, and is off by default, as they
    /// are.
    pub fn ack(mut self, ack: Ack) -> Self {
        self.ack = ack;
        self
    }

    /// The readers' keepalive interval. One that is silent for three of them is offline.
    ///
    /// Without this, each reader's interval is learned from its first two keepalives, and a reader that
    /// has not sent two is never reported offline.
    pub fn keepalive(mut self, interval: Duration) -> Self {
        self.keepalive = Some(interval.min(FOREVER));
        self
    }

    /// Accepts connections only from these addresses, and those of earlier calls. By default from any.
    pub fn allow(mut self, peers: impl IntoIterator<Item = IpAddr>) -> Self {
        self.allowed
            .get_or_insert_default()
            .extend(peers.into_iter().map(|peer| peer.to_canonical()));
        self
    }

    /// Replaces the default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Starts listening.
    ///
    /// # Errors
    /// [`ErrorKind::Listen`] if the address is not this host's, is in use, or is not permitted.
    pub async fn bind(self, address: impl ToSocketAddrs) -> Result<Notifications> {
        let (socket, address) = bind(address).await?;
        Ok(self.start(accept::incoming(socket), Some(address), None, Tasks::default()).0)
    }

    /// Takes its connections from `incoming` and not from a TCP port: for tunnels, and for tests in
    /// memory. Each comes with the address of its reader.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn serve<S>(
        self,
        incoming: impl Stream<Item = (S, IpAddr)> + Send + 'static,
    ) -> Notifications
    where
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        self.start(
            incoming.map(|(stream, peer)| Ok((Connection::new(stream), peer))),
            None,
            None,
            Tasks::default(),
        )
        .0
    }

    pub(super) fn start(
        self,
        incoming: impl Stream<Item = accept::Arrival> + Send + 'static,
        address: Option<SocketAddr>,
        guard: Option<Arc<Guard>>,
        tasks: Tasks,
    ) -> (Notifications, Arc<Hub>) {
        let (hub, events) = Hub::new(self, address, guard, tasks);
        hub.spawn(accept::run(hub.clone(), incoming));
        hub.spawn(hub.clone().report_silence());
        (events, hub)
    }
}

pub(super) async fn bind(address: impl ToSocketAddrs) -> Result<(TcpListener, SocketAddr)> {
    let socket = TcpListener::bind(address).await.map_err(cannot_listen)?;
    let address = socket.local_addr().map_err(cannot_listen)?;
    Ok((socket, address))
}

fn cannot_listen(cause: io::Error) -> Error {
    let advice = match cause.kind() {
        io::ErrorKind::AddrInUse => "another program listens on this port",
        io::ErrorKind::PermissionDenied => "choose a port above 1023",
        _ => "give an address of this host and a port, such as 0.0.0.0:10005",
    };
    let error = Error::new(ErrorKind::Listen, Outcome::NotSent, format!("{cause}; {advice}"));
    error.with_io(Arc::new(cause)).during("listen")
}
