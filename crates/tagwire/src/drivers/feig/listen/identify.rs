//! A new connection, up to the point where it is known which reader it comes from.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use async_trait::async_trait;
use tagwire_proto::Damage;
use tagwire_proto::feig::Reply;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::socket::Socket;
use super::{Limits, Notifier};

/// A point in the order of things in this process. Unlike two instants, two moments are never equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(u64);

impl Moment {
    pub(crate) fn now() -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        Self(LAST.fetch_add(1, Ordering::SeqCst) + 1)
    }
}

/// Who may connect to a port, and which reader each peer is.
#[async_trait]
pub(crate) trait Peers: Send + Sync {
    /// They apply to a connection until its reader is known.
    fn limits(&self) -> Limits;

    fn admits(&self, peer: IpAddr) -> bool;

    /// The reader that is expected at this address. Trouble with a connection that is not yet identified is reported under
    /// that reader's name.
    fn expected_at(&self, peer: IpAddr) -> Option<Arc<Notifier>>;

    /// The reader of a connection that has sent a valid frame. With `None`, the connection is closed unread.
    async fn identify(&self, peer: IpAddr, accepted: Moment) -> Option<Arc<Notifier>>;

    /// Says whether a connection has outlived its identification.
    fn note_survival(&self, _peer: IpAddr, _is_open: bool) {}

    /// Runs after a connection that was not identified has been closed.
    async fn after_turning_away(&self, _peer: IpAddr, _accepted: Moment) {}
}

pub(super) struct Unidentified {
    pub(super) socket: Socket,
    pub(super) peer: IpAddr,
    pub(super) accepted: Moment,
    pub(super) peers: Arc<dyn Peers>,
    pub(super) expected: Option<Arc<Notifier>>,
    pub(super) limits: Limits,
    /// Set by the first valid frame.
    pub(super) is_proven: Arc<AtomicBool>,
    /// The server's.
    pub(super) stop: CancellationToken,
}

enum Refusal {
    /// The connection has ended, or has stayed idle, before a valid frame.
    NoFrame(Option<Damage>),
    UnknownReader,
}

impl Unidentified {
    /// Returns the connection, its reader and its first frame. `None` means that it has been closed.
    pub(super) async fn identify(mut self) -> Option<(Socket, Arc<Notifier>, Reply)> {
        let stop = self.stop.clone();
        match stop.run_until_cancelled(self.try_to_identify()).await {
            Some(Ok((reader, frame))) => {
                self.socket.set_limits(reader.limits);
                return Some((self.socket, reader, frame));
            }
            Some(Err(Refusal::NoFrame(damage))) => {
                drop(self.socket);
                // Nothing is known to be lost if a stranger sends what does not even begin like a frame.
                let (damage, reader) = damage.zip(self.expected)?;
                if damage != Damage::Noise || reader.has_been_heard() {
                    stop.run_until_cancelled(reader.report_damage(damage)).await;
                }
            }
            Some(Err(Refusal::UnknownReader)) => {
                drop(self.socket);
                let after = self.peers.after_turning_away(self.peer, self.accepted);
                stop.run_until_cancelled(after).await;
            }
            None => {
                let has_frame = self.is_proven.load(Ordering::Relaxed);
                if has_frame || self.socket.has_more().await.unwrap_or(false) {
                    self.expected.or_else(|| self.peers.expected_at(self.peer))?.report_cut_off();
                }
            }
        }
        None
    }

    async fn try_to_identify(&mut self) -> Result<(Arc<Notifier>, Reply), Refusal> {
        let first = timeout(self.limits.idle_time, first_frame(&mut self.socket)).await;
        let frame =
            first.unwrap_or_else(|_| Err(self.socket.damage_at_end())).map_err(|damage| {
                damage
                    .inspect(|it| tracing::warn!(peer = %self.peer, "drop a peer that sent {it}"));
                Refusal::NoFrame(damage)
            })?;
        self.is_proven.store(true, Ordering::Relaxed);
        let reader = self.peers.identify(self.peer, self.accepted).await;
        let reader = reader.ok_or(Refusal::UnknownReader)?;
        if reader.is_subscribed() {
            let is_open = !matches!(self.socket.read_now(), Some(Ok(0) | Err(_)));
            self.peers.note_survival(self.peer, is_open);
        }
        Ok((reader, frame))
    }
}

async fn first_frame(socket: &mut Socket) -> Result<Reply, Option<Damage>> {
    loop {
        if let Some(frame) = socket.next_frame().map_err(Some)? {
            return Ok(frame);
        } else if !matches!(socket.read().await, Ok(1..)) {
            return Err(socket.damage_at_end());
        }
    }
}
