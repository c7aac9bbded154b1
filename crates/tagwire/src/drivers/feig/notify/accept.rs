//! Letting peers in, up to the limit.

use std::collections::{HashSet, VecDeque};
use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::{FutureExt, Stream, StreamExt};
use tokio::net::TcpListener;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep};
use tracing::{Instrument, debug_span, warn};

use super::batches::Batches;
use super::hub::Hub;
use super::intake::Intake;
use super::{Delivery, connection};
use crate::link::Connection;
use crate::types::{Loss, TagEvent};

/// A reader sends as soon as it has connected. A peer that has not after this long may be pushed out.
const GRACE: Duration = Duration::from_secs(1);
/// The most peers whose refusal waits to be reported. With so many reports due, one more adds nothing.
const MAX_REFUSED: usize = 1024;
/// The pause after `accept` has failed, as it does while file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A new connection and its peer, or why none could be accepted.
pub(super) type Arrival = io::Result<(Connection, IpAddr)>;

/// The connections to a TCP port. It never ends.
pub(super) fn incoming(socket: TcpListener) -> impl Stream<Item = Arrival> {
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

/// Serves connections until the stream is stopped, and then waits for them to close.
pub(super) async fn run(hub: Arc<Hub>, incoming: impl Stream<Item = Arrival>) {
    let own_batches = || hub.options.reader.is_none().then(|| Batches::start(&hub.tasks));
    let mut acceptor = Acceptor {
        hub: hub.clone(),
        batches: hub.options.batches.clone().or_else(own_batches),
        open: JoinSet::new(),
        unproven: VecDeque::new(),
        refused: HashSet::new(),
    };
    {
        let mut incoming = pin!(incoming.fuse());
        loop {
            tokio::select! {
                biased;
                () = hub.tasks.stop.cancelled() => break,
                Some(_) = acceptor.open.join_next() => {}
                Ok(room) = hub.queue.reserve(), if !acceptor.refused.is_empty() => {
                    if let Some(event) = acceptor.next_refusal() {
                        room.send(Delivery::new(event, None));
                    }
                }
                Some(arrival) = incoming.next() => match arrival {
                    Ok((connection, peer)) => acceptor.admit(connection, peer.to_canonical()).await,
                    Err(cause) => acceptor.free_descriptors(&cause).await,
                },
            }
        }
        // Peers that have connected and were not yet let in may have sent already.
        let waiting = (0..MAX_REFUSED).map_while(|_| incoming.next().now_or_never().flatten());
        acceptor.refused.extend(
            waiting
                .flatten()
                .map(|(_, peer)| peer.to_canonical())
                .filter(|peer| is_allowed(&hub, *peer)),
        );
    }
    acceptor.refused.iter().for_each(|peer| hub.cut_off(&hub.reader_at(*peer)));
    while acceptor.open.join_next().await.is_some() {}
}

fn is_allowed(hub: &Hub, peer: IpAddr) -> bool {
    hub.options.allowed.as_ref().is_none_or(|allowed| allowed.contains(&peer))
}

struct Acceptor {
    hub: Arc<Hub>,
    /// Unless the port has only one reader.
    batches: Option<Batches>,
    open: JoinSet<()>,
    /// Connections that may not have sent a valid frame yet, oldest first.
    unproven: VecDeque<Unproven>,
    refused: HashSet<IpAddr>,
}

struct Unproven {
    since: Instant,
    proven: Arc<AtomicBool>,
    task: AbortHandle,
}

impl Unproven {
    fn is_gone(&self) -> bool {
        self.proven.load(Ordering::Relaxed) || self.task.is_finished()
    }
}

impl Acceptor {
    async fn admit(&mut self, connection: Connection, peer: IpAddr) {
        if !is_allowed(&self.hub, peer) {
            return warn!(%peer, "refuse a peer that is not on the allowed list");
        }
        let limit = self.hub.options.limits.connections;
        if self.open.len() >= limit && !self.evict().await {
            if self.refused.len() < MAX_REFUSED {
                self.refused.insert(peer);
            }
            return warn!(%peer, limit, "refuse a peer: too many connections");
        }
        if self.unproven.len() >= self.open.len().saturating_mul(2) {
            self.unproven.retain(|it| !it.is_gone());
        }
        let proven = Arc::new(AtomicBool::new(false));
        let intake = Intake::new(self.hub.clone(), self.hub.reader_at(peer));
        let waker = self.batches.as_ref().map(Batches::waker);
        let serve = connection::serve(connection, waker, intake, proven.clone());
        let task = match debug_span!("connection", %peer) {
            // Even such a span costs each poll a cache miss.
            span if span.is_disabled() => self.open.spawn(serve),
            span => self.open.spawn(serve.instrument(span)),
        };
        self.unproven.push_back(Unproven { since: Instant::now(), proven, task });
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

    /// Makes room by closing the connection that has gone longest without showing itself a reader.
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

    fn next_refusal(&mut self) -> Option<TagEvent> {
        let peer = *self.refused.iter().next()?;
        self.refused.remove(&peer);
        Some(TagEvent::now(
            &self.hub.reader_at(peer),
            self.hub.undelivered(Loss::TooManyConnections),
        ))
    }
}
