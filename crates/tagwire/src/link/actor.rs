//! The task that owns a connection. It does the I/O that the [core](super::core) asks for, and reopens.

use std::io;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;
use tracing::{Span, debug, debug_span, warn};

use super::core::{Action, Core, Event, Request};
use super::counters::Tally;
use super::fault::{Failed, Fault};
use super::inbox::{Inbox, Job};
use super::io::{Io, Precision};
use super::port::Connected;
use super::pushes::PushSender;
use super::reopen::reopen;
use super::tap::{Shown, Tap, Traffic};
use super::transport::{Connection, Transport};
use super::unframed::{Unframed, UnframedSender};
use super::wire::{Role, Wire};
use crate::types::{Backoff, lock};

/// A connection that lasts this long was a success, even if nothing was sent on it.
const STABLE: Duration = Duration::from_secs(10);

/// Why a connection is given up.
enum End {
    Stopped,
    Released,
    Lost(Arc<io::Error>),
}

/// Where the actor reports to.
pub(super) struct Outputs<W: Wire> {
    pub(super) opened: watch::Sender<Option<Result<(), Fault>>>,
    pub(super) connected: watch::Sender<Connected>,
    pub(super) tally: Tally,
    pub(super) pushes: Arc<Mutex<Option<PushSender<W::Reply>>>>,
    pub(super) tap: Option<Tap>,
}

/// A collector of pushes learns that the link has ended.
impl<W: Wire> Drop for Outputs<W> {
    fn drop(&mut self) {
        *lock(&self.pushes) = None;
    }
}

pub(super) struct Actor<W: Wire> {
    core: Core<W>,
    backoff: Backoff,
    inbox: Inbox<W>,
    outputs: Outputs<W>,
}

impl<W: Wire> Actor<W> {
    pub(super) fn new(wire: W, inbox: Inbox<W>, outputs: Outputs<W>) -> Self {
        let core = Core::new(wire, inbox.control.borrow().settings, Instant::now());
        Self { core, backoff: Backoff::default(), inbox, outputs }
    }

    pub(super) async fn run(mut self, mut transport: Transport) {
        let Some((mut connection, mut first_job)) = self.open(&mut transport).await else { return };
        loop {
            let (opened, mut io) = (Instant::now(), Io::new(connection, W::PACING));
            self.core.connected(opened);
            let (reopens, can_die) = (transport.can_reopen(), transport.can_go_mute());
            let end = self.serve(&mut io, first_job, reopens, can_die).await;
            if self.core.is_mid_frame() {
                lock(&self.outputs.pushes).iter().for_each(PushSender::miss);
            }
            transport.close(io.connection).await;
            match end {
                End::Stopped => break,
                End::Released => debug!("released"),
                End::Lost(cause) => {
                    warn!(%cause, "connection lost");
                    self.tap(Traffic::Lost);
                    self.pass_on(Unframed::Lost);
                }
            }
            if opened.elapsed() >= STABLE {
                self.backoff.reset();
            }
            match reopen(&mut transport, &mut self.backoff, &mut self.inbox).await {
                Some(next) => (connection, first_job) = next,
                None => break,
            }
            self.outputs.tally.count(|it| it.reconnects += 1);
            self.pass_on(Unframed::Reopened);
            let sockets = connection.sockets;
            self.outputs.connected.send_modify(|it| *it = Connected { id: it.id.next(), sockets });
        }
        debug!("closed");
    }

    /// Gets the first connection. If the port must be there now, a failure is reported. The actor keeps trying
    /// all the same, for any handle that has attached to the port meanwhile.
    async fn open(&mut self, transport: &mut Transport) -> Option<(Connection, Option<Job<W>>)> {
        let mut first = None;
        if self.outputs.opened.borrow().is_none() {
            let settings = self.core.settings();
            let attempt = pin!(transport.open(&settings));
            tokio::select! {
                biased;
                () = self.inbox.stop.cancelled() => {}
                result = attempt => first = Some(result),
                () = self.outputs.opened.closed() => {}
            }
            if first.is_none() {
                self.outputs.opened.send_replace(Some(Err(Fault::Closed)));
                return None;
            }
        }
        let (connection, job) = match first {
            Some(Ok(connection)) => (connection, None),
            Some(Err(cause)) => {
                self.outputs.opened.send_replace(Some(Err(Fault::Down(Arc::new(cause)))));
                reopen(transport, &mut self.backoff, &mut self.inbox).await?
            }
            None => reopen(transport, &mut self.backoff, &mut self.inbox).await?,
        };
        // Handles that wait for a reopening must not take this for one.
        self.outputs.connected.send_if_modified(|connected| {
            connected.sockets = connection.sockets;
            false
        });
        self.outputs.opened.send_if_modified(|it| it.get_or_insert(Ok(())).is_ok());
        Some((connection, job))
    }

    async fn serve(
        &mut self,
        io: &mut Io,
        mut job: Option<Job<W>>,
        reopens: bool,
        can_die: bool,
    ) -> End {
        let mut idle_since = Instant::now();
        loop {
            if let Some(job) = job.take() {
                let result = self.transact(io, &job).await;
                let lost = result.as_ref().err().map(|failed| failed.fault.clone());
                if result.is_ok() {
                    self.backoff.reset();
                }
                job.finish(result);
                if let Some(Fault::Lost(cause)) = lost {
                    return End::Lost(cause);
                }
                if can_die && self.core.is_connection_dead() {
                    return End::Lost(Arc::new(io::Error::other("it has gone mute")));
                }
                idle_since = Instant::now();
            }
            let release_after = self.follow_control().filter(|_| reopens);
            let release = release_after.map(|idle| idle_since + idle);
            let gap = self.core.poll_idle(Instant::now());
            self.report_events();
            let until = [release, gap].into_iter().flatten().min();
            tokio::select! {
                biased;
                event = self.inbox.next() => match event {
                    Some(next) => job = next,
                    None => return End::Stopped,
                },
                read = io.read(until, Precision::Coarse) => match read {
                    Ok(None) if release.is_some_and(|it| it <= Instant::now()) => return End::Released,
                    Ok(bytes) => self.take_in(bytes),
                    Err(cause) => return End::Lost(Arc::new(cause)),
                },
            }
        }
    }

    /// Runs one command to its end.
    async fn transact(&mut self, io: &mut Io, job: &Job<W>) -> Result<W::Reply, Failed> {
        if job.only_on.is_some_and(|it| it != self.outputs.connected.borrow().id) {
            return Err(Fault::Superseded.unsent());
        }
        self.follow_control();
        self.retune(io).map_err(|cause| Fault::lost(cause).unsent())?;
        self.core.begin(job.query.clone(), job.sharing)?;
        let mut span = Span::none();
        loop {
            let is_wanted = job.is_wanted() && !self.inbox.stop.is_cancelled();
            let action = span.in_scope(|| self.core.poll(is_wanted, Instant::now()));
            span.in_scope(|| self.report_events());
            let done = match action {
                Action::Finish(result) => return result,
                Action::Send(Request { bytes, command, address, deadline }) => {
                    span = debug_span!("exchange", command, address);
                    span.follows_from(&job.span);
                    let frame = Shown::new(&bytes, self.core.is_secret());
                    span.in_scope(|| debug!(%frame, "send"));
                    self.tap(Traffic::Sent(frame.bytes, command));
                    self.outputs.tally.count(|it| it.exchanges += 1);
                    io.write(&bytes, deadline).await
                }
                Action::Read(until) => {
                    let precision =
                        if self.core.is_asking() { Precision::Coarse } else { Precision::Fine };
                    let read = io.read(Some(until), precision).await;
                    read.map(|bytes| span.in_scope(|| self.take_in(bytes)))
                }
            };
            if let Err(cause) = done {
                self.core.handle_loss(Fault::lost(cause));
            }
        }
    }

    /// Tells the core whether anybody collects unframed bytes, and returns the time to release after.
    fn follow_control(&mut self) -> Option<Duration> {
        let control = self.inbox.control.borrow();
        self.core.pass_unframed(control.unframed.as_ref().is_some_and(UnframedSender::is_open));
        control.release_after
    }

    /// Follows a handle's change of rate or parity.
    fn retune(&mut self, io: &mut Io) -> io::Result<()> {
        let wanted = self.inbox.control.borrow().settings;
        if wanted == self.core.settings() {
            return Ok(());
        }
        debug!(wanted.baud, ?wanted.parity, "retune");
        self.core.retuned(wanted);
        io.connection.retune(&wanted)
    }

    fn take_in(&mut self, read: Option<&[u8]>) {
        let Some(bytes) = read else { return self.core.handle_silence(Instant::now()) };
        self.tap(Traffic::Received(Shown::new(bytes, self.core.is_secret()).bytes));
        self.core.handle_bytes(bytes, Instant::now());
    }

    fn report_events(&mut self) {
        while let Some(event) = self.core.next_event() {
            match event {
                Event::Push(frame, role) => {
                    let is_taken =
                        lock(&self.outputs.pushes).as_ref().is_some_and(|it| it.send(frame));
                    if !is_taken && role == Role::Unasked {
                        warn!(
                            "the reader sent a notification on this link, and nobody is subscribed"
                        );
                    }
                }
                Event::Stray => {
                    debug!("discard a frame that answers no pending request");
                    self.outputs.tally.count_stray();
                    self.tap(Traffic::Stray);
                }
                Event::Discarded(damage, bytes, time) => {
                    self.outputs.tally.discarded(bytes.len());
                    lock(&self.outputs.pushes).iter().for_each(PushSender::miss);
                    self.tap(Traffic::Damaged(damage));
                    self.pass_on(Unframed::Bytes(bytes, time));
                }
                Event::Unframed(bytes, time) => self.pass_on(Unframed::Bytes(bytes, time)),
                Event::Timeout => self.outputs.tally.count(|it| it.timeouts += 1),
            }
        }
    }

    fn tap(&mut self, traffic: Traffic<'_>) {
        self.outputs.tap.iter_mut().for_each(|tap| tap(traffic));
    }

    fn pass_on(&self, item: Unframed) {
        if let Some(collector) = &self.inbox.control.borrow().unframed {
            collector.send(item);
        }
    }
}
