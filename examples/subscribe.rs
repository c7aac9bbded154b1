//! Notification mode: let a reader push its tags, and hand it back after three.
//!
//! `cargo run --example subscribe [URL]`. Without a URL it runs on a simulated reader.

use futures::StreamExt;
use tagwire::EventKind;
use tagwire::feig::{Reader, Storage, Subscription};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    if let Some(url) = std::env::args().nth(1) {
        return Ok(follow(&url).await?);
    }
    let field: Field =
        (1..=3).map(|serial| Iso15693Tag::slix(serial).with_data(0, b"book")).collect();
    let server = Mr102::new(&field).serve_tcp("127.0.0.1:0").await?;
    Ok(follow(server.url()).await?)
}

async fn follow(url: &str) -> tagwire::Result<()> {
    let reader = Reader::open(url).await?;
    let mut events = reader.subscribe(Subscription::default().read(0..1)).await?;

    let mut tags = 0;
    while let Some(event) = events.next().await {
        match &event.kind {
            EventKind::Read(_) => tags += 1,
            EventKind::Lost(_) => eprintln!("some tags were missed: take stock again"),
            _ => {}
        }
        println!("{event}");
        if tags == 3 {
            break;
        }
    }
    reader.unsubscribe(Storage::Ram).await
}
