//! The link: one actor for each port or socket. It knows no vendor.
//!
//! ```text
//! Station ──Job──> actor ──> exchange ──> Line ──> Transport
//! (retries)        (probes,  (silence,    (gaps,
//!                   reopens)  deadline)    echo)
//! ```
//!
//! A protocol joins by implementing [`Driver`]. `docs/link.md` gives the rules that the parts keep.

mod actor;
mod arrears;
mod backoff;
mod driver;
mod echo;
mod exchange;
mod fault;
mod line;
mod pushes;
mod reopen;
mod settings;
mod station;
mod transport;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

pub(crate) use driver::{Address, Driver, Pace, Query, Role};
pub(crate) use fault::Fault;
pub(crate) use pushes::Pushes;
pub(crate) use settings::Settings;
pub use settings::{Echo, Parity, Timing};
pub(crate) use station::{Station, Turn};
pub(crate) use transport::{Connection, Sockets, Transport};

use crate::{Error, ReaderId};

/// Jobs that may wait for the line. A station has one at a time, so only a larger bus fills it.
const QUEUE: usize = 64;

/// One exchange that a caller waits for.
struct Job<D: Driver> {
    query: Query<D>,
    answer: oneshot::Sender<Result<D::Reply, fault::Failed>>,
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
    /// Close the connection once it has been idle this long, and reopen it only for a call.
    release_after: Option<Duration>,
}

impl<D: Driver> Default for Wishes<D> {
    fn default() -> Self {
        Self { pushes: None, release_after: None }
    }
}

/// A handle to a link's actor, which ends when the last handle is dropped.
pub(crate) struct Link<D: Driver> {
    driver: Arc<D>,
    jobs: mpsc::Sender<Job<D>>,
    wishes: watch::Sender<Wishes<D>>,
    sockets: watch::Receiver<Option<Sockets>>,
    stop: CancellationToken,
}

impl<D: Driver> Link<D> {
    /// Opens the transport and starts the actor. Nothing is sent yet.
    pub(crate) async fn open(
        name: &ReaderId,
        driver: D,
        mut transport: Transport,
        settings: Settings,
    ) -> Result<Arc<Self>, Error> {
        let connection = transport.open(&settings).await.map_err(|cause| {
            Fault::Down(Arc::new(cause)).unsent().into_error().during("open").at(name)
        })?;
        let driver = Arc::new(driver);
        let (jobs, queue) = mpsc::channel(QUEUE);
        let (wishes, watched) = watch::channel(Wishes::default());
        let (connected, sockets) = watch::channel(connection.sockets);
        let stop = CancellationToken::new();
        let inbox = actor::Inbox { jobs: queue, wishes: watched, stop: stop.clone() };
        let actor = actor::Actor::new(driver.clone(), settings, inbox, connected);
        let span = tracing::info_span!(parent: None, "link", to = %name);
        tokio::spawn(actor.run(transport, connection).instrument(span));
        Ok(Arc::new(Self { driver, jobs, wishes, sockets, stop }))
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

    /// Closes the connection whenever it has been idle for so long, if it can be reopened.
    pub(crate) fn release_after(&self, idle: Option<Duration>) {
        self.wishes.send_modify(|wishes| wishes.release_after = idle);
    }
}
