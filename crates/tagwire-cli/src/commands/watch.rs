//! `watch`: arrivals and departures at any number of readers.

use std::ops::Bound::{Included, Unbounded};
use std::pin::pin;
use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use clap::Args;
use futures::future::join_all;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use serde_json::json;
use tagwire::{Afi, Endpoint, Error, ErrorKind, EventKind, Reader, TagEvent, Warning};

use super::events::{Coverage, Limit, Merged, print};
use super::interrupt;
use crate::output::{Output, note};
use crate::parse::{self, BlockRange};

/// The pause between tries of a port that could not be opened at the start.
const RETRY: Duration = Duration::from_secs(1);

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
    let attached = tokio::select! {
        attached = join_all(endpoints.into_iter().map(Reader::attach)) => attached,
        () = &mut interrupted => return Ok(()),
    };
    // One unplugged reader must not stop a site. With none at all, the URLs are more likely wrong.
    let is_any_open = attached.iter().any(Result::is_ok);
    let is_fatal = |error: &&Error| !is_any_open || error.kind() != ErrorKind::Disconnected;
    if let Some(error) = attached.iter().filter_map(|it| it.as_ref().err()).find(is_fatal) {
        return Err(error.clone().into());
    }
    let mut watched = Vec::new();
    for (url, reader) in args.urls.iter().zip(attached) {
        reader.as_ref().err().map(|error| report_offline(error, out)).transpose()?;
        watched.push(Watched { url, reader: reader.ok(), is_unfit: false });
    }
    let events: Merged<'_> = watched.iter_mut().map(|it| it.events(args.options())).collect();
    let limit = Limit { count: args.count, time: args.seconds };
    let printed = print(events, args.coverage(), limit, interrupted, out).await;
    let is_hopeless = watched.iter().all(|it| it.is_unfit);
    join_all(watched.into_iter().filter_map(|it| it.reader).map(Reader::close)).await;
    printed?;
    ensure!(!is_hopeless, "no reader can do what is asked");
    Ok(())
}

/// The event that a watch would give, if there were a port to start one on.
fn report_offline(error: &Error, out: Output) -> Result<()> {
    note(format_args!("{error}; trying again every {}", humantime::format_duration(RETRY)));
    let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
    let reader = error.reader().map(ToString::to_string).unwrap_or_default();
    let json = json!({"event": "offline", "reader": reader, "time": time});
    out.result(&json, format_args!("{time} {reader} offline"))
}

struct Watched<'a> {
    url: &'a str,
    /// Once its port has been opened.
    reader: Option<Reader>,
    /// Whether it cannot list what is watched for.
    is_unfit: bool,
}

impl Watched<'_> {
    /// Waits for the port, and ends after the warning that the reader is unfit.
    fn events(&mut self, options: tagwire::Watch) -> BoxStream<'_, TagEvent> {
        let Self { url, reader, is_unfit } = self;
        let started = async move {
            loop {
                if let Some(reader) = reader {
                    return reader.watch(options);
                }
                tokio::time::sleep(RETRY).await;
                *reader = Reader::attach(*url).await.ok();
            }
        };
        let start = (started.flatten_stream().boxed(), is_unfit, false);
        let events = stream::unfold(start, |(mut events, is_unfit, follows_arrival)| async move {
            let event = if *is_unfit { None } else { events.next().await }?;
            // After an arrival, the warning is about reading that one tag.
            *is_unfit = !follows_arrival && is_unsupported(&event);
            let is_arrival = matches!(event.kind, EventKind::Arrived(_));
            Some((event, (events, is_unfit, is_arrival)))
        });
        events.boxed()
    }
}

fn is_unsupported(event: &TagEvent) -> bool {
    matches!(event.kind, EventKind::Warning(Warning::Failed { kind: ErrorKind::Unsupported, .. }))
}
