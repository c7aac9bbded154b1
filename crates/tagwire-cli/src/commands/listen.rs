//! `listen`: the notifications of FEIG readers.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use tagwire::feig::{Ack, Listener};

use super::events::{Coverage, Limit, print};
use crate::interrupt::interrupt;
use crate::output::{Output, note};
use crate::parse;

#[derive(Args)]
pub(crate) struct Listen {
    /// The address to listen on, such as 0.0.0.0:10005
    #[arg(value_name = "ADDR", value_parser = parse::socket_address)]
    address: SocketAddr,
    /// Acknowledge records once they are printed; for readers that are set to wait for it
    #[arg(long)]
    ack: bool,
    #[command(flatten)]
    limit: Limit,
    /// Accept only readers at these addresses
    #[arg(long, value_name = "IP", value_delimiter = ',')]
    allow: Vec<IpAddr>,
    /// The readers' keepalive interval, such as 60 or 2m; by default it is learned from each
    #[arg(long, value_name = "TIME", value_parser = parse::seconds)]
    keepalive: Option<Duration>,
    /// The block at which the readers' data starts, their db-adr. Only data from block 0 is decoded
    #[arg(long, value_name = "N", default_value_t = 0)]
    first: u16,
}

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
    let coverage = Coverage::from_block(args.first.into());
    print(events.manual(), coverage, args.limit, interrupted, out).await
}
