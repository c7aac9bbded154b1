//! Watching over a subscribed reader's settings.
//!
//! A restart puts a reader back on the settings in its EEPROM, with which it may be silent, or notify other blocks.
//! It also ends the reader's connections. So the settings are checked when the reader falls silent, and before the
//! first frame of each connection is believed.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tagwire_proto::feig::Storage;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tracing::debug;

use super::ack::RESEND_AFTER;
use super::hub::Hub;
use super::presence::MISSED_INTERVALS;
use super::set_up::{Expect, LINGER};
use super::{CommandConnection, Delivery, Subscription};
use crate::drivers::feig::Reader;
use crate::drivers::feig::settings::Changes;
use crate::link::{ConnectionId, Timing};
use crate::ops::Needs;
use crate::types::{Error, ErrorKind, EventKind, Loss, Outcome, Result, TagEvent, Warning, lock};

/// The longest pause between attempts to reach a silent reader.
const RETRY: Duration = Duration::from_secs(5);
/// A model with one connection loses the one for notifications to each check. After so many checks in a row have
/// gone that way, the next connection is believed without one, or none would ever last.
const DISPLACEMENTS: u32 = 2;

pub(super) struct Guard {
    pub(super) reader: Reader,
    options: Subscription,
    wanted: Changes,
    state: Mutex<State>,
    /// How often the reader has been found notifying with other settings.
    repairs: watch::Sender<u64>,
    /// Cancelled once the reader has been set up, and that has been reported.
    started: CancellationToken,
}

#[derive(Default)]
struct State {
    unreported: Option<Loss>,
    /// The command connection of the last check that passed.
    checked_on: Option<ConnectionId>,
    displacements: u32,
    unchecked_until: Option<Instant>,
}

impl Guard {
    pub(super) fn new(reader: Reader, options: Subscription, wanted: Changes) -> Arc<Self> {
        let (state, repairs, started) = Default::default();
        Arc::new(Self { reader, options, wanted, state, repairs, started })
    }

    pub(super) fn first_block(&self) -> Option<usize> {
        self.options.blocks.map(|blocks| blocks.start)
    }

    pub(super) fn repairs(&self) -> watch::Receiver<u64> {
        self.repairs.subscribe()
    }

    pub(super) async fn started(&self) {
        self.started.cancelled().await;
    }

    /// Gives the reader its settings for the first time.
    pub(super) async fn set_up(self: &Arc<Self>, hub: &Hub) -> Result<()> {
        self.call(hub, self.options.storage, self.options.expect).await.map(drop)
    }

    /// Returns whether anything was wrong.
    async fn call(self: &Arc<Self>, hub: &Hub, storage: Storage, expect: Expect) -> Result<bool> {
        let (guard, stopped) = (self.clone(), hub.tasks.stop.clone());
        let checked = self.reader.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                if stopped.is_cancelled() {
                    return Err(Error::new(
                        ErrorKind::Closed,
                        Outcome::NotSent,
                        "the stream has been ended",
                    ));
                }
                let repair = reader.set_up(&guard.wanted, storage, expect, |repair| {
                    lock(&guard.state).unreported = Some(repair.loss);
                });
                let repair = repair.await?;
                if repair.is_some_and(|it| it.distrusts_connections) {
                    guard.repairs.send_modify(|count| *count += 1);
                }
                lock(&guard.state).checked_on = Some(reader.station.link.port.connection().id);
                Ok(repair.is_some())
            })
        });
        checked.await
    }

    /// Checks the settings, puts them back if need be, and reports that.
    async fn check(self: &Arc<Self>, hub: &Hub) -> Result<()> {
        let checked = self.call(hub, Storage::Ram, Expect::Unchanged).await;
        // After a repair that has failed, the loss goes on. It is reported when the repair is done.
        if checked.inspect_err(|error| debug!(%error, "cannot check the reader's settings"))? {
            self.report_ready(hub).await;
        }
        Ok(())
    }

    /// Reports any loss, and that the reader is online.
    async fn report_ready(&self, hub: &Hub) {
        let id = self.reader.id();
        if let Ok(room) = hub.queue.reserve().await
            && let Some(loss) = lock(&self.state).unreported.take()
        {
            room.send(Delivery::new(TagEvent::now(id, EventKind::Lost(loss)), None));
        }
        if let Ok(room) = hub.queue.reserve().await {
            hub.presence.declare_online(id, || {
                room.send(Delivery::new(TagEvent::now(id, EventKind::Online), None))
            });
        }
    }

    pub(super) fn doubts_command_connection(&self) -> bool {
        let connection = self.reader.0.port().connection().id;
        self.options.blocks.is_some() && lock(&self.state).checked_on != Some(connection)
    }

    /// Whether to believe a connection that was made when there had been so many repairs.
    pub(super) async fn confirm(self: &Arc<Self>, hub: &Hub, repairs: u64) -> bool {
        self.started().await;
        let is_exempt =
            lock(&self.state).unchecked_until.take().is_some_and(|it| Instant::now() < it);
        // A UID is right under any settings.
        if !is_exempt && self.check(hub).await.is_err() && self.options.blocks.is_some() {
            hub.report(self.reader.id(), hub.undelivered(Loss::Untrusted)).await;
            return false;
        }
        *self.repairs.borrow() == repairs
    }

    /// Notes that a connection is still open after its check.
    pub(super) fn connection_survived(&self) {
        lock(&self.state).displacements = 0;
    }

    /// Notes that a check has passed only at the cost of the connection that it was for.
    pub(super) fn connection_displaced(&self) {
        let mut state = lock(&self.state);
        state.displacements = state.displacements.saturating_add(1);
        if state.displacements >= DISPLACEMENTS {
            state.unchecked_until = Some(Instant::now() + RESEND_AFTER + Duration::from_secs(1));
        }
    }

    /// A connection that was not believed has been closed. It may have been what kept the check out.
    pub(super) async fn connection_closed(self: &Arc<Self>, hub: &Hub, repairs: u64) {
        let is_unrepaired = || *self.repairs.borrow() == repairs;
        if is_unrepaired() && self.check(hub).await.is_ok() && is_unrepaired() {
            self.connection_displaced();
        }
    }

    /// Checks whenever the reader has fallen silent, or a kept command connection was lost.
    pub(super) fn run(self: Arc<Self>, hub: Arc<Hub>) -> impl Future<Output = ()> {
        let (port, connection) = (self.reader.0.port().clone(), self.options.connection);
        port.release_after((connection == CommandConnection::Close).then_some(LINGER));
        let mut reconnected = port.reconnections();
        async move {
            let guarding = async {
                self.report_ready(&hub).await;
                self.started.cancel();
                loop {
                    tokio::select! {
                        () = hub.presence.went_offline.notified() => {}
                        Ok(()) = reconnected.changed(), if connection == CommandConnection::Keep => {}
                    }
                    self.recover(&hub).await;
                }
            };
            hub.tasks.stop.run_until_cancelled(guarding).await;
            // The reader goes on notifying, so a connection over the network stays closed between calls.
            if port.settings().timing != Timing::Network {
                port.release_after(None);
            }
            if let Some(loss) = lock(&self.state).unreported.take() {
                hub.report_last(self.reader.id(), loss);
            }
        }
    }

    /// Keeps checking until the reader has its settings and is heard from.
    async fn recover(self: &Arc<Self>, hub: &Hub) {
        let (id, keepalive) = (self.reader.id(), self.options.keepalive);
        let (mut checked_before, mut has_warned) = (false, false);
        loop {
            match self.check(hub).await {
                Ok(()) if !hub.presence.is_offline(id) => return,
                Ok(()) => {
                    // A reader that has only just come back deserves the time for a keepalive first.
                    if checked_before && !std::mem::replace(&mut has_warned, true) {
                        hub.report(id, EventKind::Warning(Warning::NotArriving)).await;
                    }
                    checked_before = true;
                    sleep(keepalive * MISSED_INTERVALS).await;
                }
                Err(error) => {
                    if !error.kind().is_link() && !std::mem::replace(&mut has_warned, true) {
                        hub.report(id, EventKind::Warning(Warning::failed(&error))).await;
                    }
                    checked_before = false;
                    sleep(keepalive.min(RETRY)).await;
                }
            }
            if !hub.presence.is_offline(id) {
                return;
            }
        }
    }
}
