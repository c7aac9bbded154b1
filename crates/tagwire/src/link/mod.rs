//! The link: one actor for each port or socket. It knows no vendor.
//!
//! ```text
//! Station ──Job──> Actor ──────> Ask ──────> exchange ──> Line ──> Transport
//! (retries)        (reopens)    (probes)     (silence,    (gaps,
//!                                             deadline)    echo)
//! ```
//!
//! A protocol joins by implementing [`Driver`]. `docs/link.md` gives the rules that the parts keep.

mod absence;
mod actor;
mod alarm;
mod arrears;
mod ask;
mod backoff;
mod counters;
mod driver;
mod duplicates;
mod echo;
mod exchange;
mod fault;
mod inbox;
mod line;
mod moves;
mod muteness;
mod pushes;
mod reopen;
mod settings;
mod station;
mod support;
mod tap;
mod transport;

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

pub use counters::Counters;
use counters::Tally;
pub(crate) use driver::{Address, Driver, Pace, Query, Role};
pub(crate) use fault::Fault;
pub(crate) use pushes::Pushes;
pub(crate) use settings::Settings;
pub use settings::{Echo, Parity, Timing};
pub(crate) use station::{Epoch, Station, Turn};
pub(crate) use support::encoded;
pub(crate) use tap::{Raw, Tap};
pub(crate) use transport::{Connection, Sockets, Transport};

use crate::Error;
use crate::sync::lock;

/// Jobs that may wait for the line. A station has one at a time, so only a larger bus fills it.
const QUEUE: usize = 64;

/// One exchange that a caller waits for.
struct Job<D: Driver> {
    query: Query<D>,
    answer: oneshot::Sender<Result<D::Reply, fault::Failed>>,
    /// Whether other readers need the line, so that a silent one must not use it up.
    spare_line: bool,
    /// The caller's span, so that the exchange is logged under it.
    span: tracing::Span,
}

impl<D: Driver> Job<D> {
    fn finish(self, result: Result<D::Reply, fault::Failed>) {
        // The caller may have gone, and then nobody needs the answer.
        let _ = self.answer.send(result);
    }
}

/// What handles ask of the actor between exchanges.
struct Wishes<D: Driver> {
    /// Where frames go that a reader sends unasked.
    pushes: Option<pushes::PushSender<D::Reply>>,
    /// Where the bytes go that are no reply.
    tap: Option<tap::TapSender>,
    /// Close the connection once it has been idle this long, and reopen it only for a call.
    release_after: Option<Duration>,
    settings: Settings,
}

/// Who closes a link.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    /// Its only station.
    Station,
    Bus,
}

/// When a link's port must be there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Start {
    Now,
    AnyTime,
}

/// Refuses an address if "any reader" would then share the line.
pub(crate) fn may_share(
    address: Address,
    mut others: impl Iterator<Item = Address>,
    any_reader: Address,
) -> Result<(), Error> {
    if others.any(|other| other == any_reader || address == any_reader) {
        return Err(Error::invalid(
            "all readers answer to \"any reader\": on a shared line, give each its address",
        ));
    }
    Ok(())
}

/// A handle to a link's actor, which ends when the last handle is dropped.
pub(crate) struct Link<D: Driver> {
    pub(crate) driver: Arc<D>,
    pub(crate) tally: Tally,
    owner: Owner,
    jobs: mpsc::Sender<Job<D>>,
    wishes: watch::Sender<Wishes<D>>,
    sockets: watch::Receiver<Option<Sockets>>,
    stop: CancellationToken,
    /// The URL without its options.
    pub(crate) location: String,
    is_serial_port: bool,
    /// The addresses that have a station.
    addresses: Mutex<HashSet<Address>>,
}

impl<D: Driver> Link<D> {
    /// Opens the transport and starts the actor. Nothing is sent yet.
    pub(crate) async fn open(
        location: String,
        driver: D,
        mut transport: Transport,
        settings: Settings,
        owner: Owner,
        start: Start,
    ) -> Result<Arc<Self>, Error> {
        let connection = match start {
            Start::Now => Some(transport.open(&settings).await.map_err(|cause| {
                Fault::Down(Arc::new(cause)).unsent().into_error().during("open")
            })?),
            Start::AnyTime => None,
        };
        let driver = Arc::new(driver);
        let (jobs, queue) = mpsc::channel(QUEUE);
        let (wishes, watched) =
            watch::channel(Wishes { pushes: None, tap: None, release_after: None, settings });
        let (connected, sockets) = watch::channel(connection.as_ref().and_then(|it| it.sockets));
        let stop = CancellationToken::new();
        let inbox = inbox::Inbox { jobs: queue, wishes: watched, stop: stop.clone() };
        let tally = Tally::default();
        let actor = actor::Actor::new(driver.clone(), settings, inbox, connected, tally.clone());
        let span = tracing::info_span!(parent: None, "link", to = %location);
        let is_serial_port = matches!(transport, Transport::Serial { .. });
        tokio::spawn(actor.run(transport, connection).instrument(span));
        let addresses = Mutex::default();
        Ok(Arc::new(Self {
            driver,
            tally,
            owner,
            jobs,
            wishes,
            sockets,
            stop,
            location,
            is_serial_port,
            addresses,
        }))
    }

    pub(crate) fn settings(&self) -> Settings {
        self.wishes.borrow().settings
    }

    pub(crate) fn is_like(&self, driver: &D, settings: Settings) -> bool {
        *self.driver == *driver && self.settings() == settings
    }

    /// The number of the present connection.
    pub(crate) fn connection(&self) -> u64 {
        self.tally.read().reconnects
    }

    pub(crate) fn stations(&self) -> usize {
        lock(&self.addresses).len()
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.stations() > 1
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.stop.is_cancelled() || self.jobs.is_closed()
    }

    /// Whether a reader answers a short probe. That disturbs no procedure, so it needs no station.
    pub(crate) async fn knock(&self, address: Address) -> Result<bool, Error> {
        let mut probe = self.driver.probe(address)?;
        probe.profile.reader_time = absence::SHORT_PROBE;
        let mut result = self.run(probe.clone(), false).await;
        if result.as_ref().is_err_and(|failed| !matches!(failed.fault, Fault::Silence(_))) {
            result = self.run(probe, false).await;
        }
        match result.map_err(|failed| failed.fault) {
            Ok(_) => Ok(true),
            Err(Fault::Silence(_)) => Ok(false),
            Err(fault) => Err(fault.unsent().into_error()),
        }
    }

    async fn run(&self, query: Query<D>, spare_line: bool) -> Result<D::Reply, fault::Failed> {
        let (answer, answered) = oneshot::channel();
        let job = Job { query, answer, spare_line, span: tracing::Span::current() };
        self.jobs.send(job).await.map_err(|_| Fault::Closed.unsent())?;
        // A closing actor answers what it has sent. Only a runtime that shuts down cuts it short.
        answered.await.unwrap_or_else(|_| {
            Err(if self.stop.is_cancelled() {
                Fault::Closed.unsent()
            } else {
                Fault::Closed.sent()
            })
        })
    }

    fn claim(&self, address: Address) -> Result<(), Error> {
        self.claim_beside(address, |_| true)
    }

    /// Claims `new` for the station that has `old`.
    fn claim_instead(&self, old: Address, new: Address) -> Result<(), Error> {
        self.claim_beside(new, |other| other != old)
    }

    fn claim_beside(
        &self,
        address: Address,
        is_other: impl Fn(Address) -> bool,
    ) -> Result<(), Error> {
        let mut addresses = lock(&self.addresses);
        if addresses.contains(&address) {
            return Err(Error::invalid(format!(
                "address {address} already has a handle on this line"
            )));
        }
        may_share(address, addresses.iter().copied().filter(|&it| is_other(it)), D::ANY_READER)?;
        addresses.insert(address);
        Ok(())
    }

    fn release(&self, address: Address) {
        lock(&self.addresses).remove(&address);
    }

    /// Fails what is queued, finishes what is on the wire, and returns once the port is free.
    pub(crate) async fn close(&self) {
        self.stop.cancel();
        self.jobs.closed().await;
    }

    /// The two ends of the latest TCP connection. It counts as changed after every reopening.
    pub(crate) fn sockets(&self) -> watch::Receiver<Option<Sockets>> {
        let mut sockets = self.sockets.clone();
        sockets.mark_unchanged();
        sockets
    }

    /// Starts collecting the frames that a reader sends unasked, in place of any earlier collector.
    pub(crate) fn pushes(&self) -> Pushes<D::Reply> {
        let (sender, pushes) = pushes::channel();
        self.wishes.send_modify(|wishes| wishes.pushes = Some(sender));
        pushes
    }

    /// Starts collecting the bytes that are no reply, in place of any earlier collector. Until it is
    /// dropped, frames are looked for only during an exchange.
    pub(crate) fn tap(&self) -> Tap {
        let (sender, tap) = tap::channel();
        self.wishes.send_modify(|wishes| wishes.tap = Some(sender));
        tap
    }

    /// Closes the connection whenever it has been idle for so long, if it can be reopened.
    pub(crate) fn release_after(&self, idle: Option<Duration>) {
        self.wishes.send_modify(|wishes| wishes.release_after = idle);
    }
}
