//! `watch`: arrivals and departures at any number of readers.

use std::ops::Bound::{Included, Unbounded};
use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use futures::StreamExt;
use tagwire::{Afi, Endpoint, Reader};

use super::events::{Coverage, Limit, Merged, print};
use super::interrupt;
use crate::output::Output;
use crate::parse::{self, BlockRange};

#[derive(Args)]
pub(crate) struct Watch {
    /// The readers; those on one port need an address each
    #[arg(value_name = "URL", required = true)]
    urls: Vec<String>,
    /// Stop after so many arrivals and departures
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Stop after so many seconds
    #[arg(long, value_name = "N", value_parser = parse::seconds)]
    seconds: Option<Duration>,
    /// The time from one poll to the next, such as 0.5 or 50ms; 100ms by default
    #[arg(long, value_name = "TIME", value_parser = parse::seconds)]
    interval: Option<Duration>,
    /// The polls in a row that must miss a tag before it has departed; 2 by default
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    debounce: Option<u32>,
    /// Only the tags of this application family, such as C2
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    afi: Option<u8>,
    /// Put these blocks in each arrival, such as 0-7; with none given, the whole tag. From block 0 on, a library item or NDEF message in them is decoded
    #[arg(long, value_name = "BLOCKS", value_parser = parse::blocks, num_args = 0..=1, default_missing_value = "0-")]
    read: Option<BlockRange>,
    /// ISO 14443 cards instead of tags
    #[arg(long, conflicts_with_all = ["afi", "read"])]
    cards: bool,
}

impl Watch {
    fn coverage(&self) -> Coverage {
        match self.read {
            Some((Included(0), Unbounded)) => Coverage::Whole,
            Some((Included(0), _)) => Coverage::Start,
            _ => Coverage::Other,
        }
    }

    fn options(&self) -> tagwire::Watch {
        let mut watch = tagwire::Watch::default();
        if let Some(interval) = self.interval {
            watch = watch.interval(interval);
        }
        if let Some(polls) = self.debounce {
            watch = watch.debounce(polls);
        }
        if let Some(afi) = self.afi {
            watch = watch.afi(Afi(afi));
        }
        if let Some(blocks) = self.read {
            watch = watch.read(blocks);
        }
        if self.cards { watch.cards() } else { watch }
    }
}

pub(super) async fn run(args: &Watch, out: Output) -> Result<()> {
    // A mistake in the last URL is found before the first port is opened.
    let endpoints =
        args.urls.iter().map(|url| url.parse()).collect::<Result<Vec<Endpoint>, _>>()?;
    let mut interrupted = pin!(interrupt());
    let mut readers = Vec::new();
    for endpoint in endpoints {
        tokio::select! {
            reader = Reader::attach(endpoint) => readers.push(reader?),
            () = &mut interrupted => return Ok(()),
        }
    }
    let events = readers.iter().map(|it| it.watch(args.options()).boxed()).collect();
    let events = Merged { events, coverage: args.coverage() };
    let limit = Limit { count: args.count, time: args.seconds };
    let printed = print(events, limit, interrupted, out).await;
    futures::future::join_all(readers.into_iter().map(Reader::close)).await;
    printed
}
