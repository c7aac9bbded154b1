//! The task that owns a connection and runs one exchange at a time on it.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tagwire_proto::Damage;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::{Instrument, debug, debug_span, warn};

use super::absence::Absence;
use super::arrears::Arrears;
use super::backoff::Backoff;
use super::exchange::exchange;
use super::fault::{Failed, Fault};
use super::line::{Heard, Line};
use super::pushes::PushSender;
use super::reopen::reopen;
use super::{
    Address, Connection, Driver, Job, Query, Raw, Role, Settings, Sockets, Tally, Transport, Wishes,
};
use crate::Outcome;

/// A connection that lasts this long was a success, even if nothing was sent on it.
const STABLE: Duration = Duration::from_secs(10);

/// All that reaches the actor from its handles.
pub(super) struct Inbox<D: Driver> {
    pub(super) jobs: mpsc::Receiver<Job<D>>,
    pub(super) wishes: watch::Receiver<Wishes<D>>,
    pub(super) stop: CancellationToken,
}

impl<D: Driver> Inbox<D> {
    /// The next job, or `Some(None)` if the wishes changed. `None` when it is time to end.
    pub(super) async fn next(&mut self) -> Option<Option<Job<D>>> {
        tokio::select! {
            biased;
            () = self.stop.cancelled() => None,
            job = self.jobs.recv() => job.map(Some),
            changed = self.wishes.changed() => changed.ok().map(|()| None),
        }
    }

    /// Disposes of something that no caller is waiting for.
    fn stray(&self, heard: Heard<D::Reply>) {
        match heard {
            Heard::Frame { reply, .. } if D::is_push(&reply, Role::Unasked) => {
                if !self.push(reply) {
                    warn!("the reader sent a notification on this link, and nobody is subscribed");
                }
            }
            Heard::Frame { .. } => debug!("discard a frame that answers no pending request"),
            Heard::Damage(_) => self.wishes.borrow().pushes.iter().for_each(PushSender::miss),
        }
    }

    fn tell_tap(&self, raw: Raw) {
        if let Some(tap) = &self.wishes.borrow().tap {
            tap.send(raw);
        }
    }

    fn push(&self, frame: D::Reply) -> bool {
        self.wishes.borrow().pushes.as_ref().is_some_and(|pushes| pushes.send(frame))
    }
}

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
    arrears: HashMap<Address, Arrears<D::Reply>>,
    backoff: Backoff,
    absent: HashMap<Address, Absence>,
    /// The readers that were asked since the last byte.
    silent: HashSet<Address>,
    /// Whether one of them was asked twice. A network connection is then taken for dead.
    is_mute: bool,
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
        let (arrears, backoff, absent, silent) = Default::default();
        Self {
            driver,
            settings,
            connected,
            arrears,
            backoff,
            absent,
            silent,
            is_mute: false,
            tally,
            inbox,
        }
    }

    pub(super) async fn run(mut self, mut transport: Transport, mut connection: Connection) {
        let mut first_job = None;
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
            self.arrears.values_mut().for_each(Arrears::doubt);
            self.silent.clear();
            self.is_mute = false;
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
                if goes_mute && self.is_mute {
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
        let mut arrears = self.arrears.remove(&job.query.address).unwrap_or_default();
        let result = self.ask(line, &job, &mut arrears).await;
        self.arrears.insert(job.query.address, arrears);
        let lost = match &result {
            Err(Failed { fault: Fault::Lost(cause), .. }) => Err(cause.clone()),
            _ => Ok(()),
        };
        job.finish(result);
        lost
    }

    /// Probes until the reader is in step, and then sends the job.
    async fn ask(
        &mut self,
        line: &mut Line<D>,
        job: &Job<D>,
        arrears: &mut Arrears<D::Reply>,
    ) -> Result<D::Reply, Failed> {
        let query = &job.query;
        if self.retune(line).map_err(|cause| Fault::lost(cause).unsent())? {
            arrears.doubt();
        }
        let mut probe = self.driver.probe(query.address).map_err(|_| Fault::Closed.unsent())?;
        let is_probe = probe.bytes == query.bytes;
        if is_probe {
            probe.profile = query.profile;
        }
        if let Some(absence) = self.absent.get(&query.address).filter(|_| job.spare_line) {
            if !absence.may_probe() {
                return Err(Fault::Offline.unsent());
            }
            probe.profile.reader_time = absence.reader_time(probe.profile.reader_time);
        }
        loop {
            if job.answer.is_closed() || self.inbox.stop.is_cancelled() {
                return Err(Fault::Closed.unsent());
            }
            if arrears.is_in_step() && !is_probe {
                break;
            }
            match self.exchange(line, &probe, None, job).await {
                Ok(reply) => {
                    arrears.probe_answered(reply.clone());
                    if is_probe && arrears.is_in_step() {
                        return Ok(reply);
                    }
                }
                Err(failed) => {
                    if failed.outcome != Outcome::NotSent {
                        arrears.probe_unanswered();
                    }
                    if job.spare_line && matches!(failed.fault, Fault::Silence(_)) {
                        self.absent.entry(query.address).or_default().stayed_silent();
                    }
                    return Err(if is_probe { failed } else { failed.fault.unsent() });
                }
            }
        }
        let result = self.exchange(line, query, arrears.leftover(), job).await;
        match &result {
            Ok(_) => arrears.command_answered(),
            Err(failed) if failed.outcome == Outcome::NotSent => {}
            Err(_) => arrears.command_unanswered(D::mimics_probe(&query.request)),
        }
        result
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

    async fn exchange(
        &mut self,
        line: &mut Line<D>,
        query: &Query<D>,
        leftover: Option<&D::Reply>,
        job: &Job<D>,
    ) -> Result<D::Reply, Failed> {
        let span = debug_span!("exchange", command = query.name, address = query.address);
        span.follows_from(&job.span);
        let before = line.received();
        let inbox = &self.inbox;
        let run = exchange(line, query, leftover, &self.settings, |heard| inbox.stray(heard));
        let result = run.instrument(span.clone()).await;
        if line.received() == before {
            self.is_mute |= !self.silent.insert(query.address);
        } else {
            self.silent.clear();
            self.is_mute = false;
        }
        match &result {
            Ok(reply) => {
                self.backoff.reset();
                self.absent.remove(&query.address);
                if D::is_push(reply, Role::Answer) {
                    self.inbox.push(reply.clone());
                }
            }
            Err(failed) => {
                self.tally.count(|it| {
                    it.timeouts += u64::from(matches!(failed.fault, Fault::Silence(_)))
                });
                debug!(parent: &span, "{}", failed.fault);
            }
        }
        result
    }
}
