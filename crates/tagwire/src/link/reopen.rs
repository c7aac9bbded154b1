//! Getting a connection back.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};
use tracing::{debug, info};

use super::fault::Fault;
use super::inbox::{Inbox, Job};
use super::transport::{Connection, Transport};
use super::wire::Wire;
use crate::types::Backoff;

/// Calls bring an attempt forward, but never closer to the last than this.
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
/// How long a call waits for an attempt on a link that is known to be down.
const CALL_WAIT: Duration = Duration::from_millis(250);

/// Tries until there is a connection, or the link is closed. A call that brought the successful
/// attempt about is returned with it.
///
/// A call makes the link try at once, so that the first call after a fault has ended succeeds. If
/// that attempt fails, or drags on after an earlier one failed, the call fails without waiting more.
pub(super) async fn reopen<W: Wire>(
    transport: &mut Transport,
    backoff: &mut Backoff,
    inbox: &mut Inbox<W>,
) -> Option<(Connection, Option<Job<W>>)> {
    let mut down: Option<Fault> = None;
    loop {
        let paused = Instant::now();
        let mut due = pin!(sleep(backoff.next()));
        let mut waiting = loop {
            let wanted = transport.can_reopen() && inbox.control.borrow().release_after.is_none();
            tokio::select! {
                biased;
                event = inbox.next() => if let Some(job) = event? { break Some(job) },
                () = &mut due, if wanted => break None,
            }
        };
        if down.is_some() {
            sleep_until(paused + SHORTEST_PAUSE).await;
        }

        let give_up = Instant::now() + CALL_WAIT;
        let stop = inbox.stop.clone();
        let settings = inbox.control.borrow().settings;
        let mut attempt = pin!(transport.open(&settings));
        let result = loop {
            tokio::select! {
                biased;
                () = stop.cancelled() => return None,
                result = &mut attempt => break result,
                event = inbox.next(), if waiting.is_none() => waiting = event?,
                () = sleep_until(give_up), if waiting.is_some() && down.is_some() => {
                    if let (Some(job), Some(fault)) = (waiting.take(), down.clone()) {
                        job.finish(Err(fault.unsent()));
                    }
                }
            }
        };
        match result {
            Ok(connection) => {
                if down.is_some() {
                    info!("reopened");
                }
                return Some((connection, waiting));
            }
            Err(cause) => {
                debug!(%cause, "cannot reopen");
                let fault = down.insert(Fault::Down(Arc::new(cause)));
                let queued: Vec<_> =
                    (0..inbox.jobs.len()).map_while(|_| inbox.jobs.try_recv().ok()).collect();
                for job in waiting.into_iter().chain(queued) {
                    job.finish(Err(fault.clone().unsent()));
                }
            }
        }
    }
}
