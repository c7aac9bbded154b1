//! Printing any stream of events.

use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use futures::stream::{BoxStream, SelectAll};
use futures::{Stream, StreamExt};
use tagwire::TagEvent;
use tagwire::feig::{Deliveries, Delivery, Scans};
use tagwire_data::library::Barcode;
use tagwire_data::{Content, Memory, Problem};

use super::content::View;
use crate::output::Output;
use crate::parse;

/// When to stop printing.
#[derive(Args, Clone, Copy)]
pub(super) struct Limit {
    /// Stop after so many events that have a UID
    #[arg(long, value_name = "N")]
    pub(super) count: Option<u64>,
    /// Stop after so many seconds
    #[arg(long = "seconds", value_name = "N", value_parser = parse::seconds)]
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

/// Which part of a tag's memory the data of an event is.
#[derive(Clone, Copy)]
pub(super) enum Coverage {
    Whole,
    Start,
    /// Not from block 0, so it cannot be decoded.
    Other,
    /// Each event says where its data starts.
    Stated,
}

impl Coverage {
    pub(super) fn from_block(first: usize) -> Self {
        if first == 0 { Self::Start } else { Self::Other }
    }
}

/// Prints an event with the item or the message in its data.
fn print_decoded(event: &TagEvent, coverage: Coverage, out: Output) -> Result<()> {
    let coverage = match (coverage, event.sighting().and_then(|seen| seen.first_block)) {
        (Coverage::Stated, Some(first)) => Coverage::from_block(first),
        _ => coverage,
    };
    let content = match (event.sighting().and_then(|seen| seen.data.as_ref()), coverage) {
        (Some(data), Coverage::Whole) => Content::detect(data),
        (Some(data), Coverage::Start) => Content::detect(Memory::start(data.as_bytes())),
        _ => Content::Unknown,
    };
    let is_cut = matches!(content, Content::Damaged(Problem::Truncated { .. }));
    let is_decoded = !is_cut && content != Content::Unknown;
    let View { mut fields, mut gist, .. } =
        if is_decoded { View::of(&content) } else { View::default() };
    // A listener or a scan cannot know where the data starts, so the event itself has no barcode.
    if (is_cut || matches!(content, Content::Library(_)))
        && let Some(data) = event.sighting().and_then(|seen| seen.data.as_ref())
        && let Some(barcode) = Barcode::find(Memory::start(data.as_bytes()))
    {
        gist.extend(is_cut.then(|| format!("barcode {}, unverified", barcode.text.escape_debug())));
        fields.insert("barcode".into(), barcode.text.into());
        fields.insert("verified".into(), barcode.verified.into());
    }
    let mut json = serde_json::to_value(event)?;
    if let Some(json) = json.as_object_mut() {
        json.extend(fields);
    }
    let time = humantime::format_rfc3339_millis(event.time);
    out.result(&json, [vec![format!("{time} {event}")], gist].concat().join("; "))
}

pub(super) trait Source: Stream + Unpin {
    /// Prints an item, and returns whether it counts towards the limit.
    fn print(&self, item: Self::Item, coverage: Coverage, out: Output) -> Result<bool>;

    /// Makes the stream end, after any events of which it has the only copy.
    async fn stop(&mut self);
}

impl Source for Deliveries {
    /// Acknowledges an event only once it is out.
    fn print(&self, delivery: Delivery, coverage: Coverage, out: Output) -> Result<bool> {
        print_decoded(delivery.event(), coverage, out)?;
        Ok(delivery.ack().uid().is_some())
    }

    async fn stop(&mut self) {
        self.close().await;
    }
}

impl Source for Scans {
    /// A layout may leave the UID out.
    fn print(&self, event: TagEvent, coverage: Coverage, out: Output) -> Result<bool> {
        print_decoded(&event, coverage, out).map(|()| event.sighting().is_some())
    }

    async fn stop(&mut self) {
        self.close().await;
    }
}

/// The events of several readers.
pub(super) type Merged<'a> = SelectAll<BoxStream<'a, TagEvent>>;

impl Source for Merged<'_> {
    fn print(&self, event: TagEvent, coverage: Coverage, out: Output) -> Result<bool> {
        print_decoded(&event, coverage, out).map(|()| event.uid().is_some())
    }

    async fn stop(&mut self) {
        self.clear();
    }
}

pub(super) async fn print<S: Source>(
    mut events: S,
    coverage: Coverage,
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
                printed += u64::from(events.print(item, coverage, out)?);
            }
        }
    }
    events.stop().await;
    Ok(())
}
