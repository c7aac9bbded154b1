//! Starting a link, and giving it commands.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::actor::{Actor, Outputs};
use super::call::{Caller, OnDrop};
use super::core::Sharing;
use super::fault::{Failed, Fault};
use super::inbox::{Control, Inbox, Job};
use super::port::{Connected, ConnectionId, Port};
use super::pushes::{self, PushSender, Pushes};
use super::runtime::Runtime;
use super::settings::Settings;
use super::tap::Tap;
use super::transport::Transport;
use super::wire::{Query, Wire};
use crate::types::{Address, Result, lock};

/// Jobs on their way to the actor. A reader has one job at a time.
const QUEUE: usize = 64;
/// A reader's time for a probe that is unlikely to be answered.
const SHORT_PROBE: Duration = Duration::from_millis(40);

/// When a link's port must be there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Start {
    Now,
    AnyTime,
}

/// What a link is made from.
pub(crate) struct Config {
    /// The URL without its options.
    pub(crate) location: String,
    pub(crate) transport: Transport,
    pub(crate) settings: Settings,
    pub(crate) any_reader: Address,
    pub(crate) start: Start,
    pub(crate) tap: Option<Tap>,
}

/// A handle to a link's actor, which ends when the last one is dropped.
#[derive(Clone)]
pub(crate) struct Link<W: Wire> {
    pub(crate) wire: W,
    pub(crate) port: Arc<Port>,
    jobs: mpsc::Sender<Box<Job<W>>>,
    pushes: Arc<Mutex<Option<PushSender<W::Reply>>>>,
}

impl<W: Wire> Link<W> {
    /// Starts the actor, which opens the port: see [`Port::opening`]. Nothing is sent yet.
    pub(crate) fn start(wire: W, config: Config) -> Self {
        let Config { location, transport, settings, any_reader, start, tap } = config;
        let (jobs, channel) = mpsc::channel(QUEUE);
        let (control, controlled) =
            watch::channel(Control { settings, unframed: None, release_after: None });
        let (connect, connected) = watch::channel(Connected::default());
        let (open, opened) = watch::channel((start == Start::AnyTime).then_some(Ok(())));
        let span = tracing::info_span!(parent: None, "link", to = %location);
        let port = Arc::new(Port {
            location,
            tally: super::counters::Tally::default(),
            runtime: Runtime::current(),
            stop: CancellationToken::new(),
            ended: CancellationToken::new(),
            control,
            new_polls: Arc::default(),
            connected,
            opened,
            is_serial: transport.is_serial_port(),
            is_usb: transport.is_usb(),
            can_reopen: transport.can_reopen(),
            any_reader,
        });
        let link = Self { wire, port: port.clone(), jobs, pushes: Arc::default() };
        let inbox = Inbox {
            channel,
            jobs: VecDeque::new(),
            new_polls: port.new_polls.clone(),
            control: controlled,
            stop: port.stop.clone(),
        };
        let (tally, pushes) = (port.tally.clone(), link.pushes.clone());
        let outputs = Outputs { opened: open, connected: connect, tally, pushes, tap };
        // On the heap, or the task would have space for them twice.
        let state = Box::new((Actor::new(wire, &transport, inbox, outputs), transport));
        let ended = port.ended.clone().drop_guard();
        // The guard is dropped last, also if the runtime drops the task, so the port is free by then.
        let task = async move {
            let (_ended, mut state) = (ended, state);
            let (actor, transport) = &mut *state;
            actor.run(transport).await;
        };
        tokio::spawn(task.instrument(span));
        link
    }

    /// Whether a reader answers a short probe. That disturbs no procedure, so it needs no station.
    pub(crate) async fn probe_address(&self, address: Address) -> Result<bool> {
        let mut probe = self.wire.probe(address)?;
        probe.profile.reader_time = SHORT_PROBE;
        let ask = async || {
            let answer =
                self.port.runtime.wait(self.run(probe.clone(), Sharing::Alone, None, None));
            answer.await.and_then(|answer| answer.map_err(|failed| failed.fault))
        };
        let mut result = ask().await;
        if result.as_ref().is_err_and(|fault| !fault.is_silence()) {
            result = ask().await;
        }
        match result {
            Ok(_) => Ok(true),
            Err(fault) if fault.is_silence() => Ok(false),
            Err(fault) => Err(fault.unsent().into_error()),
        }
    }

    /// Starts collecting the frames that a reader sends unasked, in place of any earlier collector.
    pub(crate) fn pushes(&self) -> Pushes<W::Reply> {
        let (sender, pushes) = pushes::channel();
        *lock(&self.pushes) = Some(sender);
        pushes
    }

    /// Queues one command, and waits for its result.
    pub(super) async fn run(
        &self,
        query: Query<W>,
        sharing: Sharing,
        only_on: Option<ConnectionId>,
        caller: Option<(Arc<Caller>, OnDrop)>,
    ) -> Result<W::Reply, Failed> {
        let (answer, answered) = oneshot::channel();
        let job = Job { query, sharing, only_on, caller, answer, span: tracing::Span::current() };
        let is_queued = self.jobs.send(Box::new(job)).await.is_ok();
        let answer = tokio::select! {
            biased;
            answer = answered => answer.ok(),
            // A job that is queued just as the actor ends is never dropped.
            () = self.port.ended.cancelled() => None,
        };
        // An actor that is closed answers what it has sent. Only a runtime that shuts down cuts it short.
        answer.unwrap_or_else(|| match (self.port.stop.is_cancelled(), is_queued) {
            (true, _) => Err(Fault::Closed.unsent()),
            (false, false) => Err(Fault::RuntimeEnded.unsent()),
            (false, true) => Err(Fault::RuntimeEnded.sent()),
        })
    }
}
