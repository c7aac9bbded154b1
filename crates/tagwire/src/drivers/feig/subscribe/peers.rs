//! Finding the gate that a new connection comes from.
//!
//! A reader without acknowledgement forgets its records as it sends them. So a connection from an unknown address is not
//! closed at once. It is held unread, as its gate may be about to be added, or to be found at that address.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep};

use super::gate::{Gate, Verdict};
use super::routes::SharedPort;
use crate::drivers::feig::listen::{Moment, Notifier, Peers};
use crate::drivers::feig::{Ack, Limits};
use crate::types::{Backoff, Loss, lock};

/// How long a connection is held for its gate. With the default keepalive, a gate that has moved is looked for after 15 s.
const HOLD: Duration = Duration::from_secs(30);
/// The first and the longest pause between two looks for that gate.
const LOOK_AGAIN: (Duration, Duration) = (Duration::from_millis(10), Duration::from_millis(500));
/// The most connections from unknown addresses that are held at once, and the most addresses that are remembered as turned away.
const MOST_STRANGERS: usize = 1000;
/// A reader makes one connection at a time, but several can be waiting after this process has been stopped.
const CONNECTIONS_A_GATE: usize = 16;

/// The gates of one port.
pub(super) enum Directory {
    Site(Arc<SharedPort>),
    /// A port that one gate has to itself.
    Own(Weak<Gate>),
}

pub(super) struct GatePeers {
    directory: Directory,
    strangers: Semaphore,
    /// The addresses from which a connection was closed unread, because no gate was ready for it.
    turned_away: Mutex<HashSet<IpAddr>>,
    /// The connections from one address are identified one after the other, so that a gate's records keep their order.
    queues: Mutex<HashMap<IpAddr, Arc<tokio::sync::Mutex<()>>>>,
}

/// A connection's share in the queue of its address. The last one to be dropped removes that queue.
struct InQueue<'a> {
    peers: &'a GatePeers,
    peer: IpAddr,
    queue: Arc<tokio::sync::Mutex<()>>,
}

impl Drop for InQueue<'_> {
    fn drop(&mut self) {
        let mut queues = lock(&self.peers.queues);
        drop(std::mem::take(&mut self.queue));
        if queues.get(&self.peer).is_some_and(|queue| Arc::strong_count(queue) == 1) {
            queues.remove(&self.peer);
        }
    }
}

impl GatePeers {
    pub(super) fn new(directory: Directory) -> Arc<Self> {
        let (turned_away, queues) = Default::default();
        Arc::new(Self { directory, strangers: Semaphore::new(MOST_STRANGERS), turned_away, queues })
    }

    fn gate_at(&self, peer: IpAddr) -> Option<Arc<Gate>> {
        match &self.directory {
            Directory::Site(port) => port.gate_at(peer),
            Directory::Own(gate) => gate.upgrade().filter(|gate| gate.connects_from(peer)),
        }
    }

    fn turn_away(&self, peer: IpAddr) {
        tracing::warn!(%peer, "close a connection that is from none of the subscribed readers");
        let mut turned_away = lock(&self.turned_away);
        if turned_away.len() < MOST_STRANGERS {
            turned_away.insert(peer);
        }
    }
}

#[async_trait]
impl Peers for GatePeers {
    fn limits(&self) -> Limits {
        match &self.directory {
            Directory::Site(port) => Limits::default()
                .connections(2 * MOST_STRANGERS + CONNECTIONS_A_GATE * port.addresses()),
            Directory::Own(gate) => {
                gate.upgrade().map(|gate| gate.options.listener.limits).unwrap_or_default()
            }
        }
    }

    fn admits(&self, peer: IpAddr) -> bool {
        match &self.directory {
            Directory::Site(_) => true,
            Directory::Own(gate) => {
                gate.upgrade().is_some_and(|gate| gate.can_move() || gate.connects_from(peer))
            }
        }
    }

    fn expected_at(&self, peer: IpAddr) -> Option<Arc<Notifier>> {
        Some(self.gate_at(peer)?.notifier.clone())
    }

    async fn identify(&self, peer: IpAddr, accepted: Moment) -> Option<Arc<Notifier>> {
        let (give_up, mut backoff) = (Instant::now() + HOLD, Backoff::default());
        let place = self.gate_at(peer).is_none().then(|| self.strangers.try_acquire());
        let Ok(_place) = place.transpose() else {
            self.turn_away(peer);
            return None;
        };
        let queue = lock(&self.queues).entry(peer).or_default().clone();
        let in_queue = InQueue { peers: self, peer, queue };
        let _turn = in_queue.queue.lock().await;
        loop {
            if let Some(gate) = self.gate_at(peer) {
                match gate.confirm_connection(peer, accepted).await {
                    Verdict::Believed => {
                        let has_missed_some = lock(&self.turned_away).remove(&peer);
                        if has_missed_some && gate.notifier.ack == Ack::Off {
                            gate.notifier.report_undelivered(Loss::Unidentified);
                        }
                        return Some(gate.notifier.clone());
                    }
                    Verdict::Refused => return None,
                    Verdict::NotYet => {}
                }
            }
            if Instant::now() >= give_up {
                self.turn_away(peer);
                return None;
            }
            sleep(backoff.next_within(LOOK_AGAIN.0, LOOK_AGAIN.1)).await;
        }
    }

    fn note_survival(&self, peer: IpAddr, is_open: bool) {
        self.gate_at(peer).inspect(|gate| gate.note_survival(is_open));
    }

    async fn after_turning_away(&self, peer: IpAddr, accepted: Moment) {
        if let Some(gate) = self.gate_at(peer) {
            gate.check_without_connection(accepted).await;
        }
    }
}
