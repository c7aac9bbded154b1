//! Getting a connection back.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};
use tracing::{debug, info, warn};

use super::fault::Fault;
use super::inbox::Inbox;
use super::transport::{Connection, Transport};
use super::wire::Wire;
use crate::types::Backoff;

/// Calls bring an attempt forward, but never closer to the last than this.
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
/// How long a call waits for an attempt on a link that is known to be down.
const CALL_WAIT: Duration = Duration::from_millis(250);
/// So many lost connections in a row show that the other end does not want one. The first may have served well, and the
/// second may have met a reader that was restarting.
const HANG_UPS: u32 = 3;
/// A connection that lasts this long was a success, even if nothing was sent on it.
const STABLE: Duration = Duration::from_secs(10);

/// How a link's connections have been faring.
#[derive(Default)]
pub(super) struct Reopener {
    backoff: Backoff,
    /// The connections that were lost since a reader last answered, not counting any that lasted or went mute.
    hang_ups: u32,
    /// Why the last of those was lost.
    last_hang_up: Option<Arc<io::Error>>,
    has_warned: bool,
}

impl Reopener {
    /// A reader has answered.
    pub(super) fn reset(&mut self) {
        self.backoff.reset();
        (self.hang_ups, self.last_hang_up, self.has_warned) = (0, None, false);
    }

    /// A connection has ended, for whatever reason, after so long.
    pub(super) fn ended_after(&mut self, time: Duration) {
        if time >= STABLE {
            self.backoff.reset();
            self.hang_ups = 0;
        }
    }

    /// A read or a write has failed.
    pub(super) fn hung_up(&mut self, cause: Arc<io::Error>) {
        (self.hang_ups, self.last_hang_up) = (self.hang_ups.saturating_add(1), Some(cause));
    }

    /// Warns of the first loss, and of no other until a reader has answered again.
    pub(super) fn log_loss(&mut self, cause: &io::Error) {
        if std::mem::replace(&mut self.has_warned, true) {
            debug!(%cause, "connection lost again");
        } else {
            warn!(%cause, "connection lost");
        }
    }

    /// Tries until there is a connection. `None` if the link is closed first.
    ///
    /// A call makes the link try at once, so that the first call after a fault has ended succeeds. If that attempt fails,
    /// or drags on after an earlier one failed, the call fails without waiting more.
    ///
    /// But a gateway that accepts and hangs up is not pressed like that. After [`HANG_UPS`], calls fail with the
    /// last cause until the backoff's pause is over.
    pub(super) async fn reopen<W: Wire>(
        &mut self,
        transport: &mut Transport,
        inbox: &mut Inbox<W>,
    ) -> Option<Connection> {
        let mut down: Option<Fault> = None;
        let mut rejection =
            self.last_hang_up.take().filter(|_| self.hang_ups >= HANG_UPS).map(Fault::Down);
        loop {
            let paused = Instant::now();
            let due = paused + self.backoff.next();
            wait_for_attempt(due, rejection.take(), transport.can_reopen(), inbox).await?;
            if down.is_some() {
                sleep_until(paused + SHORTEST_PAUSE).await;
            }
            match attempt(down.as_ref(), transport, inbox).await? {
                Ok(connection) => {
                    if down.is_some() {
                        info!("reopened");
                    }
                    return Some(connection);
                }
                Err(cause) => {
                    debug!(%cause, "cannot reopen");
                    inbox.fail_all(down.insert(Fault::Down(Arc::new(cause))));
                }
            }
        }
    }
}

/// Returns at `due`, or for a job. With a `rejection`, jobs that come before `due` fail instead.
async fn wait_for_attempt<W: Wire>(
    due: Instant,
    rejection: Option<Fault>,
    can_reopen: bool,
    inbox: &mut Inbox<W>,
) -> Option<()> {
    loop {
        match &rejection {
            Some(fault) if Instant::now() < due => inbox.fail_all(fault),
            _ if !inbox.jobs.is_empty() => return Some(()),
            _ => {}
        }
        let is_wanted = can_reopen && inbox.control.borrow().release_after.is_none();
        tokio::select! {
            biased;
            changed = inbox.changed_while_down() => changed?,
            () = sleep_until(due), if is_wanted => return Some(()),
        }
    }
}

/// One attempt. If the link is known to be `down`, jobs wait for it no longer than [`CALL_WAIT`].
async fn attempt<W: Wire>(
    down: Option<&Fault>,
    transport: &mut Transport,
    inbox: &mut Inbox<W>,
) -> Option<io::Result<Connection>> {
    let (give_up, stop) = (Instant::now() + CALL_WAIT, inbox.stop.clone());
    let settings = inbox.control.borrow().settings;
    let mut attempt = Box::pin(transport.open(&settings));
    loop {
        let has_jobs = !inbox.jobs.is_empty();
        tokio::select! {
            biased;
            () = stop.cancelled() => return None,
            result = &mut attempt => return Some(result),
            changed = inbox.changed_while_down(), if !has_jobs => changed?,
            () = sleep_until(give_up), if has_jobs && down.is_some() => inbox.fail_all(down?),
        }
    }
}
