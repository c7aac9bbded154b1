//! The task of a subscribed reader. It has the reader checked when that is due, and keeps trying until it is in order.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::ready;
use tagwire_proto::feig::Reply;
use tokio::time::sleep;

use super::gate::Gate;
use super::set_up::LINGER;
use super::{CommandConnection, relay};
use crate::events::{ReaderState, pause_after, until_started};
use crate::link::{Pushes, Timing};
use crate::ops::Needs;
use crate::types::{Backoff, ErrorKind, EventKind, Result, Warning};

/// A reader that keeps one connection open is checked this often all the same, for the drift of its timer.
const ROUTINE_CHECK: Duration = Duration::from_secs(3600);

impl Gate {
    /// Sets the reader up. Returns the frames that it pushes on the command connection.
    pub(super) async fn start(self: &Arc<Self>) -> Result<Pushes<Reply>> {
        // From before the mode is switched, as the first record may follow at once.
        let pushes =
            self.reader.0.call(Needs::Reader, |it| ready(Ok(it.station.link.pushes())).boxed());
        let pushes = pushes.await?;
        self.set_up().await?;
        let is_closing = self.options.connection == CommandConnection::Close;
        self.reader.0.port().release_after(is_closing.then_some(LINGER));
        Ok(pushes)
    }

    /// For a site's reader, which may be off.
    pub(super) async fn start_and_supervise(self: Arc<Self>) {
        let attempt = || async {
            // The connection must be there first, as it shows the reader's address and this host's.
            let reached = self.reader.0.call(Needs::Reader, |it| it.station.ping().boxed()).await;
            reached.inspect_err(|_| self.state().was_reached = false)?;
            self.start().await
        };
        let starting = Box::pin(until_started(self.reporter(), attempt));
        if let Some(Some(pushes)) = self.tasks().stop.run_until_cancelled(starting).await {
            self.supervise(pushes).await;
        }
    }

    pub(super) async fn supervise(self: &Arc<Self>, pushes: Pushes<Reply>) {
        let checking = async {
            self.tasks().stop.run_until_cancelled(std::pin::pin!(self.check_when_due())).await;
            self.tasks().stop();
        };
        futures::future::join(checking, relay::run(self, pushes)).await;
        // The reader goes on notifying, so a connection over the network stays closed between calls.
        let port = self.reader.0.port();
        if port.settings().timing != Timing::Network {
            port.release_after(None);
        }
    }

    /// Returns only when the reader has been closed.
    async fn check_when_due(self: &Arc<Self>) -> Option<()> {
        let mut reconnected = self.reader.0.port().reconnections();
        let keeps_connection = self.options.connection == CommandConnection::Keep;
        loop {
            tokio::select! {
                biased;
                () = self.notifier.wait_for_silence() => {}
                () = self.needs_check.notified() => {}
                Ok(()) = reconnected.changed(), if keeps_connection => {}
                () = sleep(ROUTINE_CHECK) => {}
            }
            Box::pin(self.recover()).await?;
        }
    }

    /// Checks the reader once. If it is offline, this goes on until it has its settings and is heard from. `None` means that
    /// the reader has been closed.
    async fn recover(self: &Arc<Self>) -> Option<()> {
        let (reporter, mut backoff, mut checks_passed) =
            (self.reporter(), Backoff::default(), 0_u32);
        let is_offline = || reporter.state() == ReaderState::Offline;
        loop {
            match self.check().await {
                Ok(()) => {
                    reporter.succeeded();
                    checks_passed = checks_passed.saturating_add(1);
                    // A reader that has only just come back is given the time for a keepalive first.
                    if checks_passed == 2 && is_offline() {
                        reporter.report(EventKind::Warning(Warning::NotArriving));
                    }
                    if is_offline() {
                        self.pause(sleep(self.notifier.time_for_keepalives())).await;
                    }
                }
                Err(error) if error.kind() == ErrorKind::Closed => return None,
                Err(error) => {
                    reporter.explain_offline(&error);
                    reporter.warn_unless_silent(&error);
                    checks_passed = 0;
                    if is_offline() {
                        self.pause(pause_after(&error, &mut backoff)).await;
                    }
                }
            }
            if !is_offline() {
                return Some(());
            }
        }
    }

    /// Waits for `pause`, but ends it early when another gate has claimed this one's address, or this one is back.
    async fn pause(&self, pause: impl Future<Output = ()>) {
        tokio::select! {
            biased;
            () = self.needs_check.notified() => {}
            () = self.notifier.wait_until_online() => {}
            () = pause => {}
        }
    }
}
