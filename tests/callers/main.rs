//! Whatever a caller does with its future, and however a reader is closed, no other caller is disturbed.
#![cfg(test)]

mod dropping;
mod endings;
mod finishing;
mod parking;
mod runtimes;

use std::task::Poll;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use tagwire::{Endpoint, EventKind, Events, Protocol, Reader, Timing, Uid};
use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::time::timeout;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Tags whose first block holds their serial number.
fn field(tags: u32) -> Field {
    (1..=tags).map(|serial| Iso15693Tag::slix(serial).with_data(0, &serial.to_be_bytes())).collect()
}

/// A line on which bytes take time, so that a call can be caught at each step.
fn endpoint(protocol: Protocol, readers: &[(u8, &Field)]) -> Endpoint {
    let line = Line::of(protocol, readers.iter().copied()).unwrap().paced(19_200);
    Endpoint::stream(protocol, line.connect()).timing(Timing::Serial)
}

async fn open(protocol: Protocol, field: &Field) -> Reader {
    Reader::open(endpoint(protocol, &[(1, field)]).address(1)).await.unwrap()
}

/// Fails where the first release hung.
async fn soon<T>(work: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(20), work).await.expect("it hangs")
}

/// Polls a call so many times, each when it is woken. Returns whether it is still under way.
async fn start(mut polls: u32, call: &mut (impl Future + Unpin)) -> bool {
    std::future::poll_fn(|cx| {
        polls -= 1;
        match call.poll_unpin(cx) {
            Poll::Pending if polls > 0 => Poll::Pending,
            poll => Poll::Ready(poll.is_pending()),
        }
    })
    .await
}

async fn arrival(events: &mut Events, uid: Uid) {
    let is_it = |kind| matches!(kind, EventKind::Arrived(seen) if seen.uid == Some(uid));
    while !is_it(soon(events.next()).await.unwrap().kind) {}
}
