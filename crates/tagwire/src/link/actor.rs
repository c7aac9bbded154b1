//! The task that owns a connection. It does the I/O that the [core](super::core) asks for, and reopens.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::time::Instant;
use tracing::{Span, debug, debug_span, warn};

use super::core::{Action, Core, Event, Next, Path, Request, Sharing, Turns};
use super::counters::Tally;
use super::fault::{Failed, Fault};
use super::inbox::{Inbox, Job};
use super::io::{Io, Precision};
use super::port::Connected;
use super::pushes::PushSender;
use super::reopen::Reopener;
use super::settings::Timing;
use super::tap::{Shown, Tap, Traffic};
use super::transport::{Connection, Transport};
use super::unframed::{Unframed, UnframedSender};
use super::wire::{Query, Role, Wire};
use crate::types::lock;

const TELNET: &str = "the gateway is in telnet or RFC 2217 mode, which changes the bytes that it passes on; set it to raw mode";

/// Why a connection is given up.
enum End {
    Stopped,
    Released,
    /// No reader answers on it, although it has not ended.
    Mute,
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
    turns: Turns,
    reopener: Reopener,
    inbox: Inbox<W>,
    outputs: Outputs<W>,
}

impl<W: Wire> Actor<W> {
    pub(super) fn new(
        wire: W,
        transport: &Transport,
        inbox: Inbox<W>,
        outputs: Outputs<W>,
    ) -> Self {
        let settings = inbox.control.borrow().settings;
        let is_network = transport.can_go_mute() || settings.timing == Timing::Network;
        let path = if is_network { Path::Network } else { Path::Direct };
        let core = Core::new(wire, settings, path, Instant::now());
        Self { core, turns: Turns::default(), reopener: Reopener::default(), inbox, outputs }
    }

    /// A gate's link is mostly not connected. So what only a connection needs is boxed, and takes no space meanwhile.
    pub(super) async fn run(&mut self, transport: &mut Transport) {
        let Some(mut connection) = Box::pin(self.open(transport)).await else { return };
        loop {
            let end = Box::pin(self.use_connection(connection, transport)).await;
            match end {
                End::Stopped => break,
                End::Released => debug!("released"),
                End::Mute => self.report_loss(&io::Error::other("it has gone mute")),
                End::Lost(cause) => {
                    self.report_loss(&cause);
                    transport.lost(&cause);
                    self.reopener.hung_up(cause);
                }
            }
            match self.reopener.reopen(transport, &mut self.inbox).await {
                Some(next) => connection = next,
                None => break,
            }
            self.outputs.tally.count(|it| it.reconnects += 1);
            self.pass_on(Unframed::Reopened);
            let sockets = connection.sockets;
            self.outputs.connected.send_modify(|it| *it = Connected { id: it.id.next(), sockets });
        }
        debug!("closed");
    }

    /// Serves jobs until the connection is given up, and closes it.
    async fn use_connection(&mut self, connection: Connection, transport: &mut Transport) -> End {
        let (opened, mut io) = (Instant::now(), Io::new(connection, W::PACING));
        self.core.connected(opened);
        let end = self.serve(&mut io, transport.can_reopen(), transport.can_go_mute()).await;
        if self.core.is_mid_frame() {
            lock(&self.outputs.pushes).iter().for_each(PushSender::miss);
        }
        transport.close(io.connection).await;
        self.reopener.ended_after(opened.elapsed());
        end
    }

    /// Gets the first connection. If the port must be there now, a failure is reported. The actor keeps trying
    /// all the same, for any handle that has attached to the port meanwhile.
    async fn open(&mut self, transport: &mut Transport) -> Option<Connection> {
        let mut first = None;
        if self.outputs.opened.borrow().is_none() {
            let settings = self.core.settings();
            let attempt = Box::pin(transport.open(&settings));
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
        let connection = match first {
            Some(Ok(connection)) => connection,
            Some(Err(cause)) => {
                self.outputs.opened.send_replace(Some(Err(Fault::Down(Arc::new(cause)))));
                self.reopener.reopen(transport, &mut self.inbox).await?
            }
            None => self.reopener.reopen(transport, &mut self.inbox).await?,
        };
        // Handles that wait for a reopening must not take this for one.
        self.outputs.connected.send_if_modified(|connected| {
            connected.sockets = connection.sockets;
            false
        });
        self.outputs.opened.send_if_modified(|it| it.get_or_insert(Ok(())).is_ok());
        Some(connection)
    }

    async fn serve(&mut self, io: &mut Io, reopens: bool, can_die: bool) -> End {
        let mut idle_since = Instant::now();
        while !self.inbox.stop.is_cancelled() {
            let release_after = self.follow_control().filter(|_| reopens);
            let gap = self.core.poll_idle(Instant::now());
            self.report_events();
            self.inbox.collect();
            let (jobs, new_polls) =
                (self.inbox.jobs.iter().map(|job| job.priority()), self.inbox.new_polls.len());
            match self.turns.next(&jobs, new_polls, Instant::now()) {
                Next::BeginPoll => self.inbox.new_polls.begin_oldest(),
                Next::Serve(index) => {
                    if let Some(job) = self.inbox.jobs.remove(index)
                        && let Err(end) = self.serve_job(io, job, can_die).await
                    {
                        return end;
                    }
                    idle_since = Instant::now();
                }
                Next::Wait(handover) => {
                    let release =
                        release_after.filter(|_| handover.is_none()).map(|idle| idle_since + idle);
                    let until = [handover, release, gap].into_iter().flatten().min();
                    let read = tokio::select! {
                        biased;
                        changed = self.inbox.changed() => if changed.is_some() { continue } else { break },
                        read = io.read(until, Precision::Coarse) => read,
                    };
                    if matches!(read, Ok(None)) && release.is_some_and(|it| it <= Instant::now()) {
                        return End::Released;
                    }
                    if let Err(cause) = read.and_then(|bytes| self.take_in(bytes)) {
                        return End::Lost(Arc::new(self.explain_loss(io, cause).await));
                    }
                }
            }
        }
        End::Stopped
    }

    /// Runs a job, and then judges the connection if it `can_die` without saying so.
    async fn serve_job(&mut self, io: &mut Io, job: Box<Job<W>>, can_die: bool) -> Result<(), End> {
        let began = Instant::now();
        let result = self.transact(io, &job).await;
        if !matches!(result, Err(Failed { fault: Fault::Offline(_), .. })) {
            let now = Instant::now();
            self.turns.served(now - began, now);
        }
        if result.is_ok() {
            self.reopener.reset();
        }
        let lost = unless_lost(&result);
        job.finish(result);
        lost?;
        if !(can_die && self.core.is_connection_in_doubt()) {
            return Ok(());
        }
        for probe in self.core.probes_of_well_readers() {
            unless_lost(&Box::pin(self.ask(io, probe)).await)?;
            if !self.core.is_connection_in_doubt() || self.inbox.stop.is_cancelled() {
                return Ok(());
            }
        }
        Err(End::Mute)
    }

    /// Sends a request of the link's own.
    async fn ask(&mut self, io: &mut Io, query: Query<W>) -> Result<W::Reply, Failed> {
        let ((answer, _wanted), span) = (oneshot::channel(), Span::none());
        let job =
            Job { query, sharing: Sharing::Shared, only_on: None, caller: None, answer, span };
        self.transact(io, &job).await
    }

    /// Runs one command to its end.
    async fn transact(&mut self, io: &mut Io, job: &Job<W>) -> Result<W::Reply, Failed> {
        if job.only_on.is_some_and(|it| it != self.outputs.connected.borrow().id) {
            return Err(Fault::Superseded.unsent());
        }
        self.follow_control();
        self.retune(io).map_err(|cause| Fault::lost(cause).unsent())?;
        self.core.begin(job.query.clone(), job.sharing, Instant::now())?;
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
                    read.and_then(|bytes| span.in_scope(|| self.take_in(bytes)))
                }
            };
            if let Err(cause) = done {
                let cause = self.explain_loss(io, cause).await;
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

    /// Fails if the bytes show that the connection is of no use.
    fn take_in(&mut self, read: Option<&[u8]>) -> io::Result<()> {
        let Some(bytes) = read else {
            self.core.handle_silence(Instant::now());
            return Ok(());
        };
        self.tap(Traffic::Received(Shown::new(bytes, self.core.is_secret()).bytes));
        self.core.handle_bytes(bytes, Instant::now());
        if self.core.is_telnet() {
            return Err(io::Error::new(io::ErrorKind::InvalidData, TELNET));
        }
        Ok(())
    }

    /// Adds the text with which a gateway has hung up. If it was a write that failed, that text is still unread.
    async fn explain_loss(&mut self, io: &mut Io, cause: io::Error) -> io::Error {
        if let Ok(read @ Some(_)) = io.read(Some(Instant::now()), Precision::Coarse).await
            && let Err(telnet) = self.take_in(read)
        {
            return telnet;
        }
        match self.core.last_text() {
            Some(text) => io::Error::new(cause.kind(), format!("{cause}, after sending {text:?}")),
            None => cause,
        }
    }

    fn report_loss(&mut self, cause: &io::Error) {
        self.reopener.log_loss(cause);
        self.tap(Traffic::Lost);
        self.pass_on(Unframed::Lost);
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
                Event::SecondHost => warn!(
                    "replies come that this host has not asked for, so each reply is now checked; make sure that \
                     no second host uses the gateway"
                ),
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

fn unless_lost<R>(result: &Result<R, Failed>) -> Result<(), End> {
    match result {
        Err(Failed { fault: Fault::Lost(cause), .. }) => Err(End::Lost(cause.clone())),
        _ => Ok(()),
    }
}
