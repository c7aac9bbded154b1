//! `demo`: a simulated site, and the real SDK connected to it over loopback.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use futures::StreamExt;
use futures::future::{join_all, try_join_all};
use futures::stream::{self, BoxStream};
use tagwire::feig::{self, Subscription};
use tagwire::{Bus, Endpoint, EventKind, Reader, Sighting, TagEvent, Uid, Watch};
use tagwire_data::library::{Encoding, Item};
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag, Line};

use super::events::{Coverage, Limit, Merged, Source, print};
use crate::interrupt::interrupt;
use crate::output::{self, Output, note};
use crate::parse;

const LOOPBACK: &str = "127.0.0.1:0";
const SHELVES: [u8; 3] = [1, 2, 3];
const ITEM_BLOCKS: Range<usize> = 0..9;
const POLL: Duration = Duration::from_millis(50);
/// How long a tag stays at each reader.
const STAY: Duration = Duration::from_millis(500);

#[derive(Args)]
pub(crate) struct Demo {
    /// Stop after so many seconds
    #[arg(long, value_name = "N", value_parser = parse::seconds, default_value = "5")]
    seconds: Duration,
}

pub(super) async fn run(args: &Demo, out: Output) -> Result<()> {
    let interrupted = interrupt();
    let [gate, desk, sorter] = std::array::from_fn(|_| Field::new());
    let shelves = SHELVES.map(|_| Field::new());
    // The simulator's own power-on bytes look like a reply, and each reader would take a timeout to open.
    let shelf = |(field, at)| Rr9036::new(field).with_address(at).with_power_on_bytes([0; 4]);
    let line: Line = shelves.iter().zip(SHELVES).map(shelf).collect();

    // The MR102's manual allows 4 blocks in a record, and an item needs the 9 that gate readers send.
    let notifying = Mr102::builder(&gate).max_blocks(9).build().serve_tcp(LOOPBACK).await?;
    let sl500 = Sl500::new(&desk).serve_tcp(LOOPBACK).await?;
    let dl990 = Dl990::new(&sorter).serve_tcp(LOOPBACK).await?;
    let line = line.serve_tcp(LOOPBACK).await?;

    // Scripts know the readers by their URLs, and people by their places.
    let endpoint = |place: &str, url: &str| {
        url.parse::<Endpoint>().map(|it| if out.is_json() { it } else { it.name(place) })
    };
    let mut events = Merged::new();
    let subscription = Subscription::default().read(ITEM_BLOCKS);
    let subscribed = feig::Reader::open(endpoint("gate", notifying.url())?).await?;
    events.push(subscribed.subscribe(subscription).await?.boxed());
    let buses = try_join_all([&sl500, &dl990, &line].map(|it| Bus::open(it.url()))).await?;
    let on_line =
        SHELVES.map(|at| endpoint(&format!("shelf-{at}"), &format!("{}?address={at}", line.url())));
    let alone = [endpoint("desk", sl500.url()), endpoint("sorter", dl990.url())];
    for polled in alone.into_iter().chain(on_line) {
        let watch = Watch::default().interval(POLL).read(ITEM_BLOCKS);
        events.push(Reader::open(polled?).await?.watch(watch).boxed());
    }
    note(format_args!(
        "For {}, books pass simulated readers: a desk (SL500), a gate (FEIG), a sorter (DL990) and three shelves (RR9036).",
        humantime::format_duration(args.seconds)
    ));
    tokio::spawn(carry([desk, gate, sorter].into_iter().chain(shelves).collect()));
    let limit = Limit { count: None, time: Some(args.seconds) };
    let printed = if out.is_json() {
        print(events, Coverage::Start, limit, interrupted, out).await
    } else {
        let mut barcodes = HashMap::new();
        let lines = events.map(move |event| describe(&event, &mut barcodes)).boxed();
        print(lines, Coverage::Start, limit, interrupted, out).await
    };
    // Before the simulators go, or the links would report their loss.
    subscribed.close().await;
    join_all(buses.into_iter().map(Bus::close)).await;
    printed
}

/// An event in words. A departure has no data, so `barcodes` remembers each book's from its arrival.
fn describe(event: &TagEvent, barcodes: &mut HashMap<Uid, String>) -> String {
    let in_data = |seen: &Sighting| Some(seen.content()?.into_label().ok()?.item.id);
    let book = |barcode: &String, verb: &str| format!("book {barcode} {verb}");
    let what = match (&event.kind, event.uid()) {
        (EventKind::Arrived(seen), Some(uid)) => {
            barcodes.extend(in_data(seen).map(|barcode| (uid, barcode)));
            barcodes.get(&uid).map(|it| book(it, "arrived"))
        }
        (EventKind::Departed(_), Some(uid)) => barcodes.get(&uid).map(|it| book(it, "left")),
        (EventKind::Read(seen), _) => in_data(seen).map(|it| book(&it, "passed")),
        (EventKind::Online, _) => Some("online".into()),
        _ => None,
    };
    what.map_or_else(|| event.to_string(), |what| format!("{:<8} {what}", event.reader.to_string()))
}

impl Source for BoxStream<'_, String> {
    fn print(&self, line: String, _: Coverage, _: Output) -> Result<bool> {
        output::line(line).map(|()| false)
    }

    async fn stop(&mut self) {
        *self = stream::empty().boxed();
    }
}

/// Carries one tag after another from field to field.
async fn carry(route: Vec<Field>) -> Result<()> {
    for serial in 1..=u32::MAX {
        let item = Item::new(format!("3{serial:09}")).with_owner("XX-DEMO");
        let mut memory = [0; ITEM_BLOCKS.end * 4];
        Encoding::default().plan(&item, &memory)?.apply(&mut memory);
        let tag = Iso15693Tag::slix(serial).with_data(0, &memory);
        for field in &route {
            let uid = field.insert(tag.clone());
            tokio::time::sleep(STAY).await;
            drop(field.remove(uid));
        }
    }
    Ok(())
}
