//! Printing any stream of events.

use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use futures::stream::{BoxStream, SelectAll};
use futures::{Stream, StreamExt};
use tagwire::TagEvent;
use tagwire::feig::{Deliveries, Delivery, Scans};

use crate::output::Output;

/// When to stop printing.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    /// Of events about a tag.
    pub(super) count: Option<u64>,
    pub(super) time: Option<Duration>,
}

impl Limit {
    /// Waits until the time is up, or for Ctrl-C.
    async fn end(self, interrupted: impl Future<Output = ()>) {
        tokio::select! {
            () = interrupted => {}
            () = tokio::time::sleep(self.time.unwrap_or_default()), if self.time.is_some() => {}
        }
    }
}

pub(super) trait Source: Stream + Unpin {
    /// Prints an item, and returns whether it counts towards the limit.
    fn print(item: Self::Item, out: Output) -> Result<bool>;

    /// Makes the stream end, after any events of which it has the only copy.
    async fn stop(&mut self);
}

impl Source for Deliveries {
    /// Acknowledges an event only once it is out.
    fn print(delivery: Delivery, out: Output) -> Result<bool> {
        out.event(delivery.event())?;
        Ok(delivery.ack().uid().is_some())
    }

    async fn stop(&mut self) {
        self.close().await;
    }
}

impl Source for Scans {
    /// A layout may leave the UID out.
    fn print(event: TagEvent, out: Output) -> Result<bool> {
        out.event(&event).map(|()| event.sighting().is_some())
    }

    async fn stop(&mut self) {
        self.close().await;
    }
}

/// The events of several readers.
pub(super) type Merged = SelectAll<BoxStream<'static, TagEvent>>;

impl Source for Merged {
    fn print(event: TagEvent, out: Output) -> Result<bool> {
        out.event(&event).map(|()| event.uid().is_some())
    }

    async fn stop(&mut self) {
        self.clear();
    }
}

pub(super) async fn print<S: Source>(
    mut events: S,
    limit: Limit,
    interrupted: impl Future<Output = ()>,
    out: Output,
) -> Result<()> {
    let mut end = pin!(limit.end(interrupted));
    let (mut printed, mut stopped) = (0, false);
    while limit.count != Some(printed) {
        tokio::select! {
            biased;
            () = &mut end, if !stopped => {
                events.stop().await;
                stopped = true;
            }
            item = events.next() => {
                let Some(item) = item else { break };
                printed += u64::from(S::print(item, out)?);
            }
        }
    }
    events.stop().await;
    Ok(())
}
