//! Letting peers in, up to the limit.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::future::OptionFuture;
use futures::{FutureExt, Stream, StreamExt};
use tokio::net::{TcpListener, ToSocketAddrs};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep};
use tracing::{Instrument, debug_span, warn};

use super::batches::Batches;
use super::identify::{Moment, Peers, Unidentified};
use super::socket::Socket;
use super::{Notifier, connection};
use crate::events::Tasks;
use crate::link::Connection;
use crate::types::{Error, ErrorKind, Loss, Outcome, Result};

/// A reader sends as soon as it has connected. A peer that has sent nothing after this long may be pushed out.
const GRACE: Duration = Duration::from_secs(1);
/// The most peers whose refusal waits to be reported. With so many reports due, one more adds nothing.
const MAX_REFUSED: usize = 1024;
/// The pause after `accept` has failed, as it does while file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A new connection and its peer, or why none could be accepted.
pub(crate) type Arrival = io::Result<(Connection, IpAddr)>;

pub(crate) async fn bind(address: impl ToSocketAddrs) -> Result<(TcpListener, SocketAddr)> {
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

/// The connections to a TCP port. It never ends.
pub(crate) fn incoming(socket: TcpListener) -> impl Stream<Item = Arrival> {
    futures::stream::unfold((socket, false), |(socket, failed)| async move {
        if failed {
            sleep(ACCEPT_PAUSE).await;
        }
        let arrival =
            socket.accept().await.map(|(stream, peer)| (Connection::tcp(stream), peer.ip()));
        let failed = arrival.is_err();
        Some((arrival, (socket, failed)))
    })
}

/// Starts a task that serves connections until `tasks` are stopped, and then waits for the connections to close.
/// `address` is only for the log.
pub(crate) fn serve(
    incoming: impl Stream<Item = Arrival> + Send + 'static,
    address: Option<SocketAddr>,
    peers: Arc<dyn Peers>,
    tasks: &Tasks,
) {
    let (open, unproven, refused) = Default::default();
    let (batches, span) = (None, address.map(tracing::field::display));
    let server = Server { peers, tasks: tasks.clone(), batches, open, unproven, refused };
    let span = tracing::info_span!(parent: None, "listener", on = span);
    tasks.tracker.spawn(server.run(incoming).instrument(span));
}

struct Server {
    peers: Arc<dyn Peers>,
    tasks: Tasks,
    /// Started with the second connection that is open at once.
    batches: Option<Batches>,
    open: JoinSet<()>,
    /// Connections that may not have sent a valid frame yet, oldest first.
    unproven: VecDeque<Unproven>,
    /// The readers whose refusal is yet to be reported.
    refused: BTreeMap<IpAddr, Arc<Notifier>>,
}

struct Unproven {
    since: Instant,
    is_proven: Arc<AtomicBool>,
    task: AbortHandle,
}

impl Unproven {
    fn is_gone(&self) -> bool {
        self.is_proven.load(Ordering::Relaxed) || self.task.is_finished()
    }
}

impl Server {
    async fn run(mut self, incoming: impl Stream<Item = Arrival>) {
        {
            let mut incoming = pin!(incoming.fuse());
            loop {
                let refused = self.refused.values().next().cloned();
                tokio::select! {
                    biased;
                    () = self.tasks.stop.cancelled() => break,
                    Some(_) = self.open.join_next() => {}
                    Some(()) = OptionFuture::from(refused.as_ref().map(|it| it.reporter.room())) => {
                        if let Some((_, reader)) = self.refused.pop_first() {
                            reader.report_undelivered(Loss::TooManyConnections);
                        }
                    }
                    Some(arrival) = incoming.next() => match arrival {
                        Ok((connection, peer)) => self.admit(connection, peer.to_canonical()).await,
                        Err(cause) => self.free_descriptors(&cause).await,
                    },
                }
            }
            // Peers that have connected and were not yet let in may have sent already.
            let waiting = (0..MAX_REFUSED).map_while(|_| incoming.next().now_or_never().flatten());
            waiting.flatten().for_each(|(_, peer)| self.note_refusal(peer.to_canonical()));
        }
        self.refused.values().for_each(|reader| reader.report_cut_off());
        while self.open.join_next().await.is_some() {}
    }

    async fn admit(&mut self, connection: Connection, peer: IpAddr) {
        if !self.peers.admits(peer) {
            return warn!(%peer, "refuse a peer that is not on the allowed list");
        }
        let (accepted, limits) = (Moment::now(), self.peers.limits());
        if self.open.len() >= limits.connections && !self.evict().await {
            self.note_refusal(peer);
            return warn!(%peer, limit = limits.connections, "refuse a peer: too many connections");
        }
        if self.unproven.len() >= self.open.len().saturating_mul(2) {
            self.unproven.retain(|it| !it.is_gone());
        }
        if self.batches.is_none() && !self.open.is_empty() {
            self.batches = Some(Batches::start(&self.tasks));
        }
        let (expected, is_proven) = (self.peers.expected_at(peer), Arc::<AtomicBool>::default());
        let limits = expected.as_ref().map_or(limits, |reader| reader.limits);
        let serve = connection::serve(Box::new(Unidentified {
            socket: Socket::new(connection, self.batches.as_ref().map(Batches::waker), limits),
            peer,
            accepted,
            peers: self.peers.clone(),
            expected,
            limits,
            is_proven: is_proven.clone(),
            stop: self.tasks.stop.clone(),
        }));
        let task = match debug_span!("connection", %peer) {
            // Even a disabled span costs each poll a cache miss.
            span if span.is_disabled() => self.open.spawn(serve),
            span => self.open.spawn(serve.instrument(span)),
        };
        self.unproven.push_back(Unproven { since: Instant::now(), is_proven, task });
    }

    fn note_refusal(&mut self, peer: IpAddr) {
        if self.refused.len() < MAX_REFUSED && self.peers.admits(peer) {
            self.refused.extend(self.peers.expected_at(peer).map(|reader| (peer, reader)));
        }
    }

    /// Frees the descriptors of silent peers, or they would keep readers out for the whole idle time.
    async fn free_descriptors(&mut self, cause: &io::Error) {
        warn!(%cause, "cannot accept a connection");
        // A lack of descriptors has no `ErrorKind`, but a peer that gave up has.
        if !matches!(
            cause.kind(),
            io::ErrorKind::ConnectionAborted | io::ErrorKind::ConnectionReset
        ) {
            while self.evict().await {}
        }
    }

    /// Makes room by closing the connection that has gone longest without sending a valid frame.
    async fn evict(&mut self) -> bool {
        while let Some(oldest) = self.unproven.pop_front() {
            if oldest.is_gone() {
                continue;
            }
            if oldest.since.elapsed() < GRACE {
                self.unproven.push_front(oldest);
                break;
            }
            oldest.task.abort();
            return self.open.join_next().await.is_some();
        }
        false
    }
}
