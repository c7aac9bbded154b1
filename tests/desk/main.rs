//! A library's desk on each of the four readers, in paused time, with time on the wire and on the air.
#![cfg(test)]

mod events;
mod simulation;
mod stack;
mod switching;
mod tagging;

use std::time::Duration;

use futures::{FutureExt, Stream, StreamExt};
use tagwire::library::{AfiPair, Alarm, Desk, DeskOptions, Encoding, Item, Stack, Switch};
use tagwire::{Eas, Endpoint, EventKind, Protocol, Reader, TagEvent, Timing, Uid};
use tagwire_sim::{Field, Iso15693Tag, Line};
use tokio::time::{sleep, timeout};

const OWNER: &str = "DK-718500";

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// `tag` with this item, and with its alarm on.
fn holding(tag: Iso15693Tag, item: &Item) -> Iso15693Tag {
    let mut memory = tag.memory().to_vec();
    Encoding::default().plan(item, &memory[..]).unwrap().apply(&mut memory);
    with_alarm(tag.with_data(0, &memory), Alarm::On)
}

fn with_alarm(tag: Iso15693Tag, alarm: Alarm) -> Iso15693Tag {
    let pair = AfiPair::default();
    let (afi, eas) = if alarm == Alarm::On { (pair.on, Eas::On) } else { (pair.off, Eas::Off) };
    if tag.eas().is_some() { tag.with_eas(eas) } else { tag }.with_afi(afi)
}

fn book(serial: u32, barcode: &str) -> Iso15693Tag {
    part(serial, barcode, 1, 1)
}

fn part(serial: u32, barcode: &str, part: u8, parts: u8) -> Iso15693Tag {
    holding(Iso15693Tag::slix(serial), &Item::new(barcode).with_owner(OWNER).with_part(part, parts))
}

/// What the tag's AFI really means.
fn afi_of(tag: &Iso15693Tag) -> Option<Alarm> {
    AfiPair::default().alarm(tag.afi())
}

/// The options of a library that uses EAS wherever the reader can.
fn options(protocol: Protocol) -> DeskOptions {
    let options = DeskOptions::default().owner(OWNER);
    if protocol == Protocol::Rr9036 { options } else { options.eas() }
}

struct Rig {
    field: Field,
    reader: Reader,
    desk: Desk,
}

impl Rig {
    async fn new(protocol: Protocol, tags: impl IntoIterator<Item = Iso15693Tag>) -> Self {
        Self::with(protocol, options(protocol), tags).await
    }

    async fn with(
        protocol: Protocol,
        options: DeskOptions,
        tags: impl IntoIterator<Item = Iso15693Tag>,
    ) -> Self {
        let field = Field::from_iter(tags).with_air(1);
        let line = Line::of(protocol, [(1, &field)]).unwrap().paced(38_400);
        Self::on(protocol, line.connect(), field, options).await
    }

    /// Returns once the first stack has settled.
    async fn on(
        protocol: Protocol,
        stream: tokio::io::DuplexStream,
        field: Field,
        options: DeskOptions,
    ) -> Self {
        let endpoint = Endpoint::stream(protocol, stream).timing(Timing::Serial).baud(38_400);
        let reader = Reader::open(endpoint).await.unwrap();
        let desk = Desk::new(reader.clone(), options).unwrap();
        timeout(ms(20_000), desk.stacks().next()).await.unwrap();
        Self { field, reader, desk }
    }

    /// The stack, once the desk has had time to notice a change of the field.
    async fn settled(&self) -> Stack {
        sleep(ms(1500)).await;
        timeout(ms(20_000), self.desk.stacks().next()).await.unwrap().unwrap()
    }

    fn afi(&self, uid: Uid) -> Option<Alarm> {
        afi_of(&self.field.get(uid).unwrap())
    }
}

fn barcodes(stack: &Stack) -> Vec<&str> {
    let mut barcodes: Vec<_> = stack.offered().map(|set| &*set.barcode).collect();
    barcodes.sort_unstable();
    barcodes
}

/// Takes the events that have come.
fn waiting(events: &mut (impl Stream<Item = TagEvent> + Unpin)) -> Vec<TagEvent> {
    let mut next = || tokio::task::unconstrained(events.next()).now_or_never().flatten();
    std::iter::from_fn(&mut next).collect()
}

fn switches(events: &mut (impl Stream<Item = TagEvent> + Unpin)) -> Vec<Switch> {
    let switch = |event: TagEvent| match event.kind {
        EventKind::Switched(switch) => Some(*switch),
        _ => None,
    };
    waiting(events).into_iter().filter_map(switch).collect()
}
