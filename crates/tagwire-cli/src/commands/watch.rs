//! `watch`: arrivals and departures at any number of readers.

use std::ops::Bound::{Included, Unbounded};
use std::task::Poll;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use futures::StreamExt;
use futures::future::{join_all, ready, try_join_all};
use futures::stream::{self, BoxStream};

use tagwire::{Afi, Endpoint, ErrorKind, EventKind, Events, Reader, TagEvent, Warning};

use super::events::{Coverage, Limit, Merged, print};
use crate::interrupt::interrupt;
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
    /// For how long a tag must also have been missing before it has departed, such as 2 or 500ms
    #[arg(long, value_name = "TIME", value_parser = parse::seconds)]
    debounce_time: Option<Duration>,
    /// Only the tags of this application family, such as C2
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    afi: Option<u8>,
    /// Put these blocks in each arrival, such as 0-7; with none given, the whole tag. From block 0 on, a library item or NDEF message in them is decoded
    #[arg(long, value_name = "BLOCKS", value_parser = parse::blocks, num_args = 0..=1, default_missing_value = "0-")]
    read: Option<BlockRange>,
    /// ISO 14443 cards instead of tags
    #[arg(long, conflicts_with_all = ["afi", "read"])]
    cards: bool,
    /// ISO 14443 cards as well as tags
    #[arg(long, conflicts_with = "cards")]
    and_cards: bool,
}

impl Watch {
    fn coverage(&self) -> Coverage {
        match self.read {
            Some((Included(0), Unbounded)) => Coverage::Whole,
            Some((Included(first), _)) => Coverage::from_block(first),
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
        if let Some(time) = self.debounce_time {
            watch = watch.debounce_time(time);
        }
        if let Some(afi) = self.afi {
            watch = watch.afi(Afi(afi));
        }
        if let Some(blocks) = self.read {
            watch = watch.read(blocks);
        }
        if self.and_cards {
            watch = watch.and_cards();
        }
        if self.cards { watch.cards() } else { watch }
    }
}

pub(super) async fn run(args: &Watch, out: Output) -> Result<()> {
    // A mistake in the last URL is found before the first port is opened.
    let endpoints =
        args.urls.iter().map(|url| url.parse()).collect::<Result<Vec<Endpoint>, _>>()?;
    let interrupted = interrupt();
    let readers = try_join_all(endpoints.into_iter().map(Reader::attach)).await?;
    let watches = readers.iter().map(|reader| until_unfit(reader.watch(args.options())));
    // One unplugged reader must not stop a site. With no port at all, the URLs are more likely wrong.
    let (mut has_been_online, mut has_ended, mut unopened) = (false, false, Vec::new());
    let events = watches.collect::<Merged<'_>>().take_while(|event| {
        if event.kind == EventKind::Online {
            has_been_online = true;
        }
        if let Some((ErrorKind::Disconnected, message)) = failure(event)
            && !has_been_online
        {
            unopened.push(format!("{}: {message}", event.reader));
        }
        ready(unopened.len() < readers.len())
    });
    let end = stream::poll_fn(|_| {
        has_ended = true;
        Poll::Ready(None)
    });
    let limit = Limit { count: args.count, time: args.seconds };
    let printed = print(
        Merged::from_iter([events.chain(end).boxed()]),
        args.coverage(),
        limit,
        interrupted,
        out,
    )
    .await;
    let is_any_open = unopened.len() < readers.len();
    join_all(readers.into_iter().map(Reader::close)).await;
    printed?;
    ensure!(is_any_open, "{}", unopened.join("\n"));
    ensure!(!has_ended, "no reader can do what is asked");
    Ok(())
}

/// Ends after the warning that the reader cannot list what is watched for.
fn until_unfit(events: Events) -> BoxStream<'static, TagEvent> {
    let events = stream::unfold((Some(events), false), |(events, follows_arrival)| async move {
        let mut events = events?;
        let event = events.next().await?;
        // After an arrival, the warning is about reading that one tag.
        let is_unfit =
            !follows_arrival && matches!(failure(&event), Some((ErrorKind::Unsupported, _)));
        let is_arrival = matches!(event.kind, EventKind::Arrived(_));
        Some((event, ((!is_unfit).then_some(events), is_arrival)))
    });
    events.boxed()
}

fn failure(event: &TagEvent) -> Option<(ErrorKind, &str)> {
    match &event.kind {
        EventKind::Warning(Warning::Failed { kind, message, .. }) => Some((*kind, message)),
        _ => None,
    }
}
