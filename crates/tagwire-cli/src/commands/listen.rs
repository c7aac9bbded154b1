//! `listen`: the notifications of FEIG readers.

use anyhow::Result;
use tagwire::feig::{Ack, Listener};

use super::events::{Limit, print};
use super::interrupt;
use crate::args::Listen;
use crate::output::{Output, note};

pub(super) async fn run(args: Listen, out: Output) -> Result<()> {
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
    print(events.manual(), limit, interrupted, out).await
}
