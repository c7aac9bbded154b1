//! The two tasks that a subscription runs on the command connection.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tagwire_proto::feig::{ClearBuffer, Reply, Storage};
use tokio::time::sleep;
use tracing::{debug, info};

use super::ack::State;
use super::hub::Hub;
use super::intake::Intake;
use super::presence::MISSED_INTERVALS;
use super::{CommandConnection, Subscription};
use crate::drivers::feig::Reader;
use crate::drivers::feig::settings::Changes;
use crate::link::{ConnectionId, Pushes};
use crate::ops::Needs;
use crate::types::{EventKind, Loss, Result, Warning};

/// Long enough for a burst of calls to share a connection, and short enough not to hold up a reader
/// that cannot notify beside it.
const LINGER: Duration = Duration::from_millis(100);
/// The longest pause between attempts to reach a silent reader.
const RETRY: Duration = Duration::from_secs(5);

/// Passes on the records that the reader pushes on the command connection, and acknowledges them there.
pub(super) async fn relay(reader: Reader, hub: Arc<Hub>, mut pushes: Pushes<Reply>) {
    let mut intake = Intake::new(hub.clone(), reader.id().clone());
    let port = reader.0.port();
    let (mut reconnected, mut connection) = (port.reconnections(), port.connection().id);
    // Nobody knows how long the first frames have waited, and so when their repeat is due.
    reconnected.mark_changed();
    let relaying = async {
        loop {
            tokio::select! {
                biased;
                push = pushes.next() => match push {
                    Some(Ok(frame)) => intake.take(&frame).await,
                    // Always a loss: the next acknowledgement may clear what was missed.
                    Some(Err(missed)) => hub.report(reader.id(), EventKind::Lost(Loss::Missed(missed))).await,
                    None => return,
                },
                // A repeat with new records may have gone down with the old connection.
                Ok(()) = reconnected.changed() => { connection = port.connection().id; intake.await_resend(); }
                state = intake.settled() => match state {
                    State::Refused => intake.await_resend(),
                    _ => acknowledge(&reader, connection, &mut intake).await,
                },
            }
        }
    };
    hub.tasks.stop.run_until_cancelled(relaying).await;
    if intake.was_interrupted() || !pushes.is_empty() {
        hub.cut_off(reader.id());
    } else if !reconnected.has_changed().unwrap_or(true) {
        acknowledge(&reader, connection, &mut intake).await;
    }
}

async fn acknowledge(reader: &Reader, connection: ConnectionId, intake: &mut Intake) {
    if intake.acknowledge()
        && let Err(error) = reader
            .0
            .call(Needs::Reader, move |it| it.station.send_on(connection, ClearBuffer).boxed())
            .await
    {
        debug!(%error, "cannot acknowledge; the reader will send again");
        intake.await_resend();
    }
}

/// Checks the reader's settings when it has fallen silent or its connection was lost, and puts them back.
pub(super) fn guard(
    reader: Reader,
    hub: Arc<Hub>,
    wanted: Changes,
    options: &Subscription,
) -> impl Future<Output = ()> + use<> {
    let (connection, keepalive) = (options.connection, options.keepalive);
    let port = reader.0.port().clone();
    port.release_after((connection == CommandConnection::Close).then_some(LINGER));
    let mut reconnected = port.reconnections();
    async move {
        let guard = Guard { reader, hub: hub.clone(), wanted, keepalive };
        let guarding = async {
            loop {
                tokio::select! {
                    () = hub.presence.went_offline.notified() => {}
                    Ok(()) = reconnected.changed(), if connection == CommandConnection::Keep => {}
                }
                guard.recover().await;
            }
        };
        hub.tasks.stop.run_until_cancelled(guarding).await;
        port.release_after(None);
    }
}

struct Guard {
    reader: Reader,
    hub: Arc<Hub>,
    wanted: Changes,
    keepalive: Duration,
}

/// What has been reported about the present outage.
#[derive(Default)]
struct Reported {
    loss: bool,
    warning: bool,
}

impl Guard {
    /// Keeps checking until the reader has its settings and is heard from.
    async fn recover(&self) {
        let is_offline = || self.hub.presence.is_offline(self.reader.id());
        let mut reported = Reported::default();
        let mut checked_before = false;
        loop {
            match self.check(&mut reported).await {
                Ok(()) if !is_offline() => return,
                Ok(()) => {
                    // A reader that has only just come back deserves the time for a keepalive first.
                    if checked_before && !std::mem::replace(&mut reported.warning, true) {
                        self.hub
                            .report(self.reader.id(), EventKind::Warning(Warning::NotArriving))
                            .await;
                    }
                    checked_before = true;
                    sleep(self.keepalive * MISSED_INTERVALS).await;
                }
                Err(error) => {
                    debug!(%error, "cannot check the reader's settings");
                    checked_before = false;
                    sleep(self.keepalive.min(RETRY)).await;
                }
            }
            if !is_offline() {
                return;
            }
        }
    }

    async fn check(&self, reported: &mut Reported) -> Result<()> {
        if self.reader.has_settings(&self.wanted).await? {
            return Ok(());
        }
        // First, so that it comes before the new records.
        if !std::mem::replace(&mut reported.loss, true) {
            self.hub.report(self.reader.id(), EventKind::Lost(Loss::Restarted)).await;
        }
        info!(reader = %self.reader.id(), "put the notification settings back");
        self.reader.establish(&self.wanted, Storage::Ram, &self.hub.tasks.stop).await
    }
}
