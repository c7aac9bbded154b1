//! The task that owns a connection and runs one exchange at a time on it.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tagwire_proto::Damage;
use tokio::sync::watch;
use tokio::time::Instant;
use tracing::{debug, warn};

use super::ask::{Ask, Peer};
use super::backoff::Backoff;
use super::fault::{Failed, Fault};
use super::inbox::Inbox;
use super::line::{Heard, Line};
use super::muteness::Muteness;
use super::reopen::reopen;
use super::{Address, Connection, Driver, Job, Raw, Settings, Sockets, Tally, Transport};

/// A connection that lasts this long was a success, even if nothing was sent on it.
const STABLE: Duration = Duration::from_secs(10);

/// Why a connection is given up.
enum End {
    Stopped,
    Released,
    Lost(Arc<io::Error>),
}

pub(super) struct Actor<D: Driver> {
    driver: Arc<D>,
    settings: Settings,
    connected: watch::Sender<Option<Sockets>>,
    /// Kept across connections: a gateway may deliver a late reply on the next one.
    peers: HashMap<Address, Peer<D>>,
    backoff: Backoff,
    muteness: Muteness,
    tally: Tally,
    inbox: Inbox<D>,
}

impl<D: Driver> Actor<D> {
    pub(super) fn new(
        driver: Arc<D>,
        settings: Settings,
        inbox: Inbox<D>,
        connected: watch::Sender<Option<Sockets>>,
        tally: Tally,
    ) -> Self {
        let (peers, backoff, muteness) = Default::default();
        Self { driver, settings, connected, peers, backoff, muteness, tally, inbox }
    }

    pub(super) async fn run(mut self, mut transport: Transport, connection: Option<Connection>) {
        let first = match connection {
            Some(connection) => Some((connection, None)),
            None => reopen(&mut transport, &mut self.backoff, &mut self.inbox).await,
        };
        let Some((mut connection, mut first_job)) = first else { return };
        // Handles that wait for a reopening must not take this for one.
        self.connected.send_if_modified(|sockets| {
            *sockets = connection.sockets;
            false
        });
        loop {
            let opened = Instant::now();
            let mut line = Line::new(connection, &*self.driver, &self.settings, self.tally.clone());
            let (reopens, goes_mute) = (transport.can_reopen(), transport.can_go_mute());
            let end = self.serve(&mut line, first_job, reopens, goes_mute).await;
            if line.is_mid_frame() {
                self.inbox.stray(Heard::Damage(Damage::Truncated));
            }
            drop(line);
            match end {
                End::Stopped => break,
                End::Released => debug!("released"),
                End::Lost(cause) => {
                    warn!(%cause, "connection lost");
                    self.inbox.tell_tap(Raw::Lost);
                }
            }
            if opened.elapsed() >= STABLE {
                self.backoff.reset();
            }
            match reopen(&mut transport, &mut self.backoff, &mut self.inbox).await {
                Some(next) => (connection, first_job) = next,
                None => break,
            }
            self.tally.count(|it| it.reconnects += 1);
            self.peers.values_mut().for_each(Peer::reconnected);
            self.muteness.end();
            self.inbox.tell_tap(Raw::Reopened);
            self.connected.send_replace(connection.sockets);
        }
        debug!("closed");
    }

    async fn serve(
        &mut self,
        line: &mut Line<D>,
        mut job: Option<Job<D>>,
        reopens: bool,
        goes_mute: bool,
    ) -> End {
        let mut idle_since = Instant::now();
        loop {
            line.tap.clone_from(&self.inbox.wishes.borrow().tap);
            if let Some(job) = job.take() {
                if let Err(cause) = self.run_job(line, job).await {
                    return End::Lost(cause);
                }
                if goes_mute && self.muteness.is_mute() {
                    return End::Lost(Arc::new(io::Error::other("it has gone mute")));
                }
                idle_since = Instant::now();
            }
            let release_after = self.inbox.wishes.borrow().release_after.filter(|_| reopens);
            tokio::select! {
                biased;
                event = self.inbox.next() => match event {
                    Some(next) => job = next,
                    None => return End::Stopped,
                },
                heard = line.next(release_after.map(|idle| idle_since + idle)) => match heard {
                    Ok(Some(heard)) => {
                        line.disturb();
                        if let Heard::Frame { reply, .. } = &heard {
                            self.overhear(reply);
                        }
                        self.inbox.stray(heard);
                    }
                    Ok(None) => return End::Released,
                    Err(cause) => return End::Lost(Arc::new(cause)),
                },
            }
        }
    }

    /// Answers the job's caller. Fails only if the connection has.
    async fn run_job(&mut self, line: &mut Line<D>, job: Job<D>) -> Result<(), Arc<io::Error>> {
        let result = self.ask(line, &job).await;
        if result.is_ok() {
            self.backoff.reset();
        }
        let lost = match &result {
            Err(Failed { fault: Fault::Lost(cause), .. }) => Err(cause.clone()),
            _ => Ok(()),
        };
        job.finish(result);
        lost
    }

    async fn ask(&mut self, line: &mut Line<D>, job: &Job<D>) -> Result<D::Reply, Failed> {
        if job.query.connection.is_some_and(|it| it != self.tally.read().reconnects) {
            return Err(Fault::Superseded.unsent());
        }
        let is_retuned = self.retune(line).map_err(|cause| Fault::lost(cause).unsent())?;
        let peer = match self.peers.entry(job.query.address) {
            Entry::Occupied(known) => known.into_mut(),
            // The job's own request has been encoded for this address.
            Entry::Vacant(new) => new.insert(Peer::new(
                self.driver.probe(job.query.address).map_err(|_| Fault::Closed.unsent())?,
            )),
        };
        if is_retuned {
            peer.arrears.doubt();
        }
        let Self { inbox, settings, muteness, .. } = self;
        let mut strays = Vec::new();
        let result =
            Ask { job, peer, line, inbox, settings, muteness, strays: &mut strays }.run().await;
        for frame in &strays {
            self.overhear(frame);
        }
        result
    }

    fn overhear(&mut self, frame: &D::Reply) {
        self.peers.values_mut().for_each(|peer| peer.overhear(frame));
    }

    /// Follows a handle's change of rate or parity, and returns whether there was one.
    fn retune(&mut self, line: &mut Line<D>) -> io::Result<bool> {
        let wanted = self.inbox.wishes.borrow().settings;
        let old = std::mem::replace(&mut self.settings, wanted);
        let changed = (old.baud, old.parity) != (wanted.baud, wanted.parity);
        if changed {
            debug!(wanted.baud, ?wanted.parity, "retune");
            line.connection.retune(&wanted)?;
        }
        Ok(changed)
    }
}
