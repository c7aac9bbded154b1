//! `demo`: a simulated gate, and the real SDK subscribed to it over loopback.

use std::time::Duration;

use anyhow::Result;
use tagwire::feig::{Reader, Subscription};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};

use super::events::{Limit, print};
use super::interrupt;
use crate::args::Demo;
use crate::output::{Output, note};

const PACE: Duration = Duration::from_millis(400);

pub(super) async fn run(args: &Demo, out: Output) -> Result<()> {
    let interrupted = interrupt();
    let field = Field::new();
    let server = Mr102::new(&field).serve_tcp("127.0.0.1:0").await?;
    let reader = Reader::open(server.url()).await?;
    let events = reader.subscribe(Subscription::default().blocks(0..2)).await?;
    note(format_args!(
        "Subscribed to a simulated FEIG MR102 at {}. Tags pass it for {}.",
        server.url(),
        humantime::format_duration(args.seconds)
    ));
    tokio::spawn(walk_past(field));
    print(events, Limit { count: None, time: Some(args.seconds) }, interrupted, out).await
}

/// Carries one tag after another through the field.
async fn walk_past(field: Field) {
    for serial in 1..=u32::MAX {
        let label = format!("item{:04}", serial % 10_000);
        let uid = field.insert(Iso15693Tag::slix(serial).with_data(0, label.as_bytes()));
        tokio::time::sleep(PACE).await;
        drop(field.remove(uid));
    }
}
