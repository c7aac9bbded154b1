//! Setting up a listener.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use futures::{Stream, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::ToSocketAddrs;

use super::{Arrival, Moment, Notifications, Notifier, Peers, server};
use crate::events::{self, QUEUE, Reporter, Sender, Tasks};
use crate::link::Connection;
use crate::types::{Result, lock};

/// Further readers still deliver their events, but are not remembered from one connection to the next.
const MAX_READERS: usize = 65_536;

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
    pub(crate) queue: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            frame_size: 4096,
            connections: 1000,
            idle_time: Duration::from_secs(300),
            queue: QUEUE,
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
    pub(crate) ack: Ack,
    pub(super) keepalive: Option<Duration>,
    pub(crate) allowed: Option<HashSet<IpAddr>>,
    pub(crate) limits: Limits,
}

impl Default for Listener {
    fn default() -> Self {
        Self { ack: Ack::Off, keepalive: None, allowed: None, limits: Limits::default() }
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
    /// [`Listen`](crate::ErrorKind::Listen) if the address is not this host's, is in use, or is not permitted.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn bind(self, address: impl ToSocketAddrs) -> Result<Notifications> {
        let (socket, address) = server::bind(address).await?;
        Ok(self.start(server::incoming(socket), Some(address)))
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
        self.start(incoming.map(|(stream, peer)| Ok((Connection::new(stream), peer))), None)
    }

    fn start(
        self,
        incoming: impl Stream<Item = Arrival> + Send + 'static,
        address: Option<SocketAddr>,
    ) -> Notifications {
        let tasks = Tasks::default();
        let (sender, deliveries) = events::channel(&tasks, self.limits.queue);
        let peers =
            ByAddress { options: self, sender, tasks: tasks.clone(), known: Mutex::default() };
        server::serve(incoming, address, Arc::new(peers), &tasks);
        Notifications::new(deliveries, address)
    }
}

/// A listener's peers: each IP address is one reader.
struct ByAddress {
    options: Listener,
    sender: Sender,
    tasks: Tasks,
    /// Those that have sent a valid frame.
    known: Mutex<HashMap<IpAddr, Arc<Notifier>>>,
}

impl ByAddress {
    fn new_reader(&self, peer: IpAddr) -> Notifier {
        let reporter = Reporter::new(peer.to_string().into(), self.sender.clone());
        Notifier::new(reporter, &self.options, self.tasks.clone())
    }
}

#[async_trait]
impl Peers for ByAddress {
    fn limits(&self) -> Limits {
        self.options.limits
    }

    fn admits(&self, peer: IpAddr) -> bool {
        self.options.allowed.as_ref().is_none_or(|allowed| allowed.contains(&peer))
    }

    fn expected_at(&self, peer: IpAddr) -> Option<Arc<Notifier>> {
        let known = lock(&self.known).get(&peer).cloned();
        Some(known.unwrap_or_else(|| self.new_reader(peer).into()))
    }

    async fn identify(&self, peer: IpAddr, _: Moment) -> Option<Arc<Notifier>> {
        let mut known = lock(&self.known);
        if known.len() >= MAX_READERS && !known.contains_key(&peer) {
            return Some(self.new_reader(peer).without_timer().into());
        }
        Some(known.entry(peer).or_insert_with(|| self.new_reader(peer).into()).clone())
    }
}
