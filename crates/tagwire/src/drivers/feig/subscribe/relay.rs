//! The records that a subscribed reader pushes on its command connection.

use std::pin::pin;
use std::sync::Arc;

use futures::FutureExt;
use tagwire_proto::feig::{ClearBuffer, Reply};
use tokio::time::Instant;
use tracing::debug;

use super::gate::Gate;
use crate::drivers::feig::Reader;
use crate::drivers::feig::listen::{Intake, Moment, State};
use crate::link::{ConnectionId, Pushes};
use crate::ops::Needs;
use crate::types::{EventKind, Loss};

/// Passes on the records that the reader pushes on the command connection, and acknowledges them there.
pub(super) async fn run(gate: &Arc<Gate>, mut pushes: Pushes<Reply>) {
    let (reader, port) = (&gate.reader, gate.reader.0.port());
    let mut intake = Intake::new(gate.notifier.clone(), Instant::now());
    let (mut reconnected, mut connection) = (port.reconnections(), port.connection().id);
    // Nobody knows how long the first frames have waited, and so when their repeat is due.
    reconnected.mark_changed();
    {
        let relaying = pin!(async {
            loop {
                tokio::select! {
                    biased;
                    () = gate.was_repaired.notified() => {
                        // These were sent with other settings. Their loss has been reported.
                        while let Some(Some(_)) = pushes.next().now_or_never() {}
                        intake.await_resend();
                    }
                    push = pushes.next() => match push {
                        Some(push) => Box::pin(take(gate, push, &mut intake)).await,
                        None => return gate.tasks().stop(),
                    },
                    // A repeat with new records may have gone down with the old connection.
                    Ok(()) = reconnected.changed() => {
                        connection = port.connection().id;
                        intake.await_resend();
                    }
                    state = intake.settled() => match state {
                        State::Refused => intake.await_resend(),
                        _ => Box::pin(acknowledge(reader, connection, &mut intake)).await,
                    },
                }
            }
        });
        gate.tasks().stop.run_until_cancelled(relaying).await;
    }
    if intake.was_interrupted() || !pushes.is_empty() {
        gate.notifier.report_cut_off();
    } else if !reconnected.has_changed().unwrap_or(true) {
        Box::pin(acknowledge(reader, connection, &mut intake)).await;
    }
}

/// `push` is a frame, or the number of frames that were missed.
async fn take(gate: &Arc<Gate>, push: Result<Reply, u32>, intake: &mut Intake) {
    match push {
        Ok(frame) if gate.doubts_command_connection() => {
            if gate.confirm(Moment::now()).await {
                intake.note_wait();
                intake.take(frame).await;
            } else {
                intake.await_resend();
            }
        }
        Ok(frame) => _ = intake.take(frame).await,
        // Always a loss: the next acknowledgement may clear what was missed.
        Err(missed) => {
            gate.reporter().room().await;
            gate.reporter().report(EventKind::Lost(Loss::Missed(missed)));
        }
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
