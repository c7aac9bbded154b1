//! The records that a subscribed reader pushes on its command connection.

use std::sync::Arc;

use futures::FutureExt;
use tagwire_proto::feig::{ClearBuffer, Reply};
use tracing::debug;

use super::ack::State;
use super::guard::Guard;
use super::hub::Hub;
use super::intake::Intake;
use crate::drivers::feig::Reader;
use crate::link::{ConnectionId, Pushes};
use crate::ops::Needs;
use crate::types::{EventKind, Loss};

/// Passes on the records that the reader pushes on the command connection, and acknowledges them there.
pub(super) async fn run(guard: Arc<Guard>, hub: Arc<Hub>, mut pushes: Pushes<Reply>) {
    let (reader, mut repairs) = (guard.reader.clone(), guard.repairs());
    // The first set-up counts too.
    if *repairs.borrow() > 0 {
        repairs.mark_changed();
    }
    let mut intake = Intake::new(hub.clone(), reader.id().clone());
    let port = reader.0.port();
    let (mut reconnected, mut connection) = (port.reconnections(), port.connection().id);
    // Nobody knows how long the first frames have waited, and so when their repeat is due.
    reconnected.mark_changed();
    let relaying = async {
        guard.started().await;
        intake.has_waited();
        loop {
            tokio::select! {
                biased;
                Ok(()) = repairs.changed() => {
                    // These were sent with other settings. Their loss has been reported.
                    while let Some(Some(_)) = pushes.next().now_or_never() {}
                    intake.await_resend();
                }
                push = pushes.next() => match push {
                    Some(Ok(frame)) => {
                        if guard.doubts_command_connection() {
                            let repaired = *repairs.borrow();
                            if !guard.confirm(&hub, repaired).await {
                                intake.await_resend();
                                continue;
                            }
                            intake.has_waited();
                        }
                        intake.take(&frame).await;
                    }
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
