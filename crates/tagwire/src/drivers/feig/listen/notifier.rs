//! What is known of one reader that notifies, across its connections. A reader that hangs up is not offline. One that
//! misses its keepalives is.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tagwire_proto::Damage;
use tagwire_proto::feig::{Diagnostics, Push, Status};
use tokio::sync::Notify;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep_until};

use super::clock::ReaderClock;
use super::repeats::{RecentReadings, Repeats};
use super::{Ack, Limits, Listener, Moment, Receipts};
use crate::events::{ReaderState, Reporter, Tasks};
use crate::types::{EventKind, Loss, Warning, lock};

/// A reader is offline when it has been silent for so many keepalive intervals.
const MISSED_INTERVALS: u32 = 3;
/// Readers count their interval in seconds.
const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);
/// A timer that fires this late shows that this process was stopped, and could not have heard the reader.
const PROCESS_WAS_STOPPED: Duration = Duration::from_secs(1);

pub(crate) struct Notifier {
    pub(crate) reporter: Reporter,
    pub(crate) ack: Ack,
    /// The reader's connections belong to these tasks.
    pub(crate) tasks: Tasks,
    pub(super) limits: Limits,
    /// The block at which a subscription has the reader start its data.
    pub(super) first_block: Option<usize>,
    /// Only a subscription has receipts for all connections together. It knows that they come from one reader, and that an
    /// acknowledgement on any of them clears what was sent on all. Behind a listener's one address there may be several readers.
    pub(super) receipts: Option<Arc<Receipts>>,
    /// The keepalive interval, if the user has stated it.
    interval: Option<Duration>,
    state: Mutex<State>,
    came_online: Notify,
}

#[derive(Default)]
pub(crate) struct State {
    silent_since: Option<Instant>,
    /// Frames that wait for room in the queue. While any do, the keepalives behind them are not being read.
    frames_in_flight: usize,
    /// Whether a task waits for the reader's silence.
    is_timed: bool,
    keepalive: KeepaliveEstimate,
    repeats: Repeats,
    diagnostics: Diagnostics,
    trouble: Option<Status>,
    /// A connection from before this moment may carry records that were read with other settings, or by another reader.
    distrusted_until: Moment,
    pub(crate) recent: RecentReadings,
    pub(crate) clock: ReaderClock,
}

/// A keepalive interval, learned from the keepalives.
#[derive(Default)]
struct KeepaliveEstimate {
    last: Option<Instant>,
    last_gap: Option<Duration>,
    interval: Option<Duration>,
}

impl KeepaliveEstimate {
    /// The interval never shrinks, as keepalives that were held up arrive in a burst. And it grows only
    /// with two long gaps in a row, as a single long gap is an outage.
    fn keepalive_came(&mut self, now: Instant) {
        if let Some(gap) = self.last.replace(now).map(|last| now - last) {
            let confirmed = self.last_gap.replace(gap).map_or(gap, |before| before.min(gap));
            self.interval = self.interval.max(Some(confirmed));
        }
    }
}

impl State {
    /// The warning that a frame calls for, if it differs from the last of its kind.
    fn warning(&mut self, push: &Push) -> Option<Warning> {
        match push {
            Push::Keepalive(flags) => {
                let changed = std::mem::replace(&mut self.diagnostics, *flags) != *flags;
                (changed && !flags.is_empty()).then_some(Warning::Diagnostics(*flags))
            }
            Push::Records(notification) => {
                let trouble = match notification.status {
                    Status::Ok
                    | Status::MoreData
                    | Status::BufferEmpty
                    | Status::BufferOverflow => None,
                    other => Some(other),
                };
                let changed = std::mem::replace(&mut self.trouble, trouble) != trouble;
                trouble.filter(|_| changed).map(Warning::Status)
            }
        }
    }
}

impl Notifier {
    /// A listener's reader. It starts a task of its own to wait for its silence, once its keepalive interval is known.
    pub(super) fn new(reporter: Reporter, options: &Listener, tasks: Tasks) -> Self {
        let Listener { ack, limits, keepalive: interval, .. } = *options;
        let (first_block, receipts, state, came_online) = Default::default();
        Self { reporter, ack, tasks, limits, first_block, receipts, interval, state, came_online }
    }

    /// A subscription's reader. The subscription calls [`Self::wait_for_silence`].
    pub(crate) fn subscribed(
        reporter: Reporter,
        options: &Listener,
        first_block: Option<usize>,
        tasks: Tasks,
    ) -> Self {
        let reader = Self::new(reporter, options, tasks).without_timer();
        Self { first_block, receipts: Some(Arc::default()), ..reader }
    }

    /// Keeps it from starting a task to wait for its silence.
    pub(super) fn without_timer(self) -> Self {
        self.state().is_timed = true;
        self
    }

    pub(super) fn is_subscribed(&self) -> bool {
        self.receipts.is_some()
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// No further frame is believed on the connections that were made up to this moment.
    pub(crate) fn distrust_connections(&self, until: Moment) {
        self.state().distrusted_until = until;
    }

    pub(crate) fn trusts_connection_of(&self, made: Moment) -> bool {
        self.state().distrusted_until < made
    }

    pub(super) fn has_been_heard(&self) -> bool {
        self.state().silent_since.is_some()
    }

    /// Reports the reader online, and expects keepalives from now on.
    pub(crate) fn expect_keepalives(&self) {
        let mut state = self.state();
        state.silent_since = Some(Instant::now());
        self.report_online();
    }

    fn report_online(&self) {
        if self.reporter.online() {
            self.came_online.notify_waiters();
        }
    }

    /// Waits until the reader is online.
    pub(crate) async fn wait_until_online(&self) {
        let came_online = self.came_online.notified();
        if self.reporter.state() != ReaderState::Online {
            came_online.await;
        }
    }

    /// Notes a frame. The reader counts as alive for as long as the result is kept.
    pub(super) fn begin_frame(self: &Arc<Self>) -> FrameInFlight<'_> {
        self.state().frames_in_flight += 1;
        FrameInFlight { reader: self, done: None }
    }

    /// Reports what a frame says about the reader itself.
    pub(super) fn report_state(&self, push: &Push, now: Instant) {
        let mut state = self.state();
        self.report_online();
        if let Some(warning) = state.warning(push) {
            self.reporter.report(EventKind::Warning(warning));
        }
        match push {
            Push::Keepalive(_) => state.keepalive.keepalive_came(now),
            // A subscription has set the reader itself, so the two agree about acknowledgement.
            Push::Records(_) if self.is_subscribed() => {}
            Push::Records(frame) => {
                let first = frame.records.first();
                let mismatch = first.and_then(|it| state.repeats.frame_came(it, self.ack, now));
                if let Some(kind) = mismatch {
                    self.reporter.report(kind);
                }
            }
        }
    }

    /// The consumer has dropped an event, so a reader that waits for acknowledgements will send it again.
    pub(super) fn expect_repeat(&self) {
        self.state().repeats.expect();
    }

    /// Reports records that did not get through. That is a loss, unless the reader will send them again.
    pub(crate) fn report_undelivered(&self, loss: Loss) {
        self.reporter.report(match self.ack {
            Ack::Off => EventKind::Lost(loss),
            Ack::On => EventKind::Warning(Warning::Undelivered(loss)),
        });
    }

    pub(super) async fn report_damage(&self, damage: Damage) {
        self.reporter.room().await;
        self.report_undelivered(Loss::Damaged(damage));
    }

    /// Reports that closing the stream has cut the reader off, if that loses anything.
    pub(crate) fn report_cut_off(&self) {
        if self.ack == Ack::Off {
            self.reporter.report(EventKind::Lost(Loss::Closed));
        }
    }

    /// For how long the reader may be silent, if that is known yet.
    fn patience(&self, state: &State) -> Option<Duration> {
        let interval = self.interval.or(state.keepalive.interval)?;
        Some(interval.max(SHORTEST_INTERVAL) * MISSED_INTERVALS)
    }

    /// Waits until the reader has missed its keepalives, and reports it offline.
    pub(crate) async fn wait_for_silence(&self) {
        let mut has_forgiven = false;
        while let Some(deadline) = self.deadline_or_offline() {
            sleep_until(deadline).await;
            has_forgiven = deadline.elapsed() > PROCESS_WAS_STOPPED && !has_forgiven;
            if has_forgiven {
                self.state().silent_since = Some(Instant::now());
            }
            // After a shorter stop, the runtime may not have looked at the sockets yet.
            yield_now().await;
        }
    }

    fn deadline_or_offline(&self) -> Option<Instant> {
        let (mut state, now) = (self.state(), Instant::now());
        let patience = self.patience(&state)?;
        let since = state.silent_since.filter(|_| state.frames_in_flight == 0).unwrap_or(now);
        if now < since + patience {
            return Some(since + patience);
        }
        state.is_timed = self.is_subscribed();
        let time = humantime::format_duration(Duration::from_secs(patience.as_secs()));
        self.reporter.offline(format_args!(
            "no keepalive or record for {time}; check the reader's power and network"
        ));
        None
    }

    /// How long a reader that has just been found in order may take to be heard.
    pub(crate) fn time_for_keepalives(&self) -> Duration {
        self.patience(&self.state()).unwrap_or(SHORTEST_INTERVAL)
    }
}

/// A frame whose events are being put in the queue. The reader's silence counts from when this is dropped.
pub(super) struct FrameInFlight<'a> {
    reader: &'a Arc<Notifier>,
    /// The time, if the caller has just read the clock.
    pub(super) done: Option<Instant>,
}

impl Drop for FrameInFlight<'_> {
    fn drop(&mut self) {
        let (reader, mut state) = (self.reader, self.reader.state());
        state.frames_in_flight -= 1;
        state.silent_since = Some(self.done.unwrap_or_else(Instant::now));
        if self.done.is_some() && !state.is_timed && reader.patience(&state).is_some() {
            state.is_timed = true;
            let timed = reader.clone();
            reader.tasks.tracker.spawn(async move {
                timed.tasks.stop.run_until_cancelled(timed.wait_for_silence()).await
            });
        }
    }
}
