//! `listen`, and printing any stream of events.

use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use futures::StreamExt;
use tagwire::feig::{Ack, Listener, Notifications};

use super::interrupt;
use crate::args::Listen;
use crate::output::{Output, note};

pub(super) async fn listen(args: Listen, out: Output) -> Result<()> {
    let mut listener = Listener::default().ack(if args.ack { Ack::On } else { Ack::Off });
    if let Some(interval) = args.keepalive {
        listener = listener.keepalive(interval);
    }
    if !args.allow.is_empty() {
        listener = listener.allow(args.allow);
    }
    let interrupted = interrupt();
    let events = listener.bind(args.address).await?;
    note(format_args!("listening on {}", events.local_addr().unwrap_or(args.address)));
    let limit = Limit { count: args.count, time: args.seconds };
    print(events, limit, interrupted, out).await
}

/// When to stop printing.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    /// Of events that have a UID.
    pub(super) count: Option<u64>,
    pub(super) time: Option<Duration>,
}

impl Limit {
    /// Waits until the time is up, or for Ctrl-C.
    pub(super) async fn end(self, interrupted: impl Future<Output = ()>) {
        tokio::select! {
            () = interrupted => {}
            () = tokio::time::sleep(self.time.unwrap_or_default()), if self.time.is_some() => {}
        }
    }
}

/// Prints events, and acknowledges each only once it is out.
pub(super) async fn print(
    events: Notifications,
    limit: Limit,
    interrupted: impl Future<Output = ()>,
    out: Output,
) -> Result<()> {
    let mut events = events.manual();
    let mut end = pin!(limit.end(interrupted));
    let (mut printed, mut closed) = (0, false);
    while limit.count != Some(printed) {
        tokio::select! {
            biased;
            // What has been received by then is still printed: without acknowledgements, it is the
            // only copy.
            () = &mut end, if !closed => {
                events.close().await;
                closed = true;
            }
            delivery = events.next() => {
                let Some(delivery) = delivery else { break };
                out.event(delivery.event())?;
                printed += u64::from(delivery.ack().uid().is_some());
            }
        }
    }
    events.close().await;
    Ok(())
}
