//! A mixed site: a gate that notifies, a desk and two shelves that are polled, and a reader that is off.
//!
//! `cargo run --example site` runs it for two seconds, on simulated readers.

use std::time::Duration;

use futures::StreamExt;
use tagwire::feig::Subscription;
use tagwire::{Reader, Site, Watch};
use tagwire_sim::{Field, Iso15693Tag, Line, feig::Mr102, sl500::Sl500};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let fields = [1, 2, 3, 4].map(|serial| Field::from_iter([Iso15693Tag::slix(serial)]));
    let gate = Mr102::new(&fields[0]).serve_tcp("127.0.0.1:0").await?;
    let desk = Sl500::new(&fields[1]).serve_tcp("127.0.0.1:0").await?;
    let line = Line::of("rr9036", (1..).zip(&fields[2..]))?.serve_tcp("127.0.0.1:0").await?;

    let (site, mut events) = Site::bind("127.0.0.1:0").await?;
    let blocks = Subscription::default().read(0..4);
    site.subscribe("gate", Reader::attach(gate.url()).await?, blocks)?;
    site.watch("desk", Reader::attach(desk.url()).await?, Watch::default().read(0..2))?;
    for address in 1..=3 {
        let url = format!("{}?address={address}&timeout=200ms", line.url());
        site.watch(format!("shelf-{address}"), Reader::attach(url).await?, Watch::default())?;
    }

    tokio::spawn(async move {
        tokio::time::sleep(Duration::from_secs(2)).await;
        for health in site.health() {
            println!("{} is {}, with {} events of tags", health.reader, health.state, health.tags);
        }
        site.close().await;
    });
    while let Some(event) = events.next().await {
        println!("{event}");
    }
    Ok(())
}
