//! Many readers, of any protocols and on any lines, as one stream of arrivals and departures.
//!
//! `cargo run --example many_readers [URL…]`. URLs that name one port share it. Without any, it runs for
//! a few seconds on two simulated lines, each with a dead address.

use std::time::Duration;

use futures::stream::{StreamExt, select_all};
use tagwire::{Bus, EventKind, Reader, Watch};
use tagwire_sim::dl990::Dl990;
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag, Line};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut readers = Vec::new();
    for url in std::env::args().skip(1) {
        readers.push(Reader::attach(url).await?);
    }
    if !readers.is_empty() {
        follow(&readers).await;
        return Ok(());
    }

    let fields: [Field; 6] = Default::default();
    let (left, right) = fields.split_at(3);
    let shelves: Line =
        (1..).zip(left).map(|(at, field)| Mr102::builder(field).address(at).build()).collect();
    let desks: Line =
        (1..).zip(right).map(|(at, field)| Dl990::new(field).with_address(at)).collect();
    let gateways = [shelves.serve_tcp("127.0.0.1:0").await?, desks.serve_tcp("127.0.0.1:0").await?];

    for gateway in &gateways {
        let bus = Bus::open(format!("{}?timeout=200ms", gateway.url())).await?;
        for address in bus.scan(1..=4).await? {
            readers.push(bus.reader(address)?);
        }
        readers.push(bus.reader(9)?);
    }
    tokio::select! {
        () = follow(&readers) => {}
        () = carry_past(&fields) => {}
    }
    Ok(())
}

async fn follow(readers: &[Reader]) {
    let watches = readers.iter().map(|it| it.watch(Watch::default()).map(move |event| (it, event)));
    let mut events = select_all(watches);
    while let Some((reader, event)) = events.next().await {
        println!("{event}");
        // The watch goes on meanwhile.
        if let (EventKind::Arrived(_), Some(uid)) = (&event.kind, event.uid()) {
            match reader.tag(uid).read(0..2).await {
                Ok(blocks) => println!("    it holds {blocks}"),
                Err(error) => println!("    {error}"),
            }
        }
    }
}

/// Carries one tag past all readers.
async fn carry_past(fields: &[Field]) {
    for field in fields {
        let uid = field.insert(Iso15693Tag::slix(1).with_data(0, b"tagwire!"));
        tokio::time::sleep(Duration::from_millis(800)).await;
        drop(field.remove(uid));
    }
}
