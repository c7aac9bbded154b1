//! A self-checkout: items arrive, their barcodes appear, and the alarm of each complete set is switched off.
//!
//! `cargo run --example self_checkout [URL]`. Without a URL it runs on a simulated reader. It ends after
//! two loans.

use std::collections::HashSet;

use futures::StreamExt;
use tagwire::library::{AfiPair, Alarm, Encoding, Item};
use tagwire::{EventKind, Reader, Watch};
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::{Field, Iso15693Tag};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    if let Some(url) = std::env::args().nth(1) {
        return Ok(check_out(&url).await?);
    }
    let field = Field::new();
    let pile = [("3000451", 1, 2), ("3000187", 1, 1), ("3000962", 1, 2), ("3000962", 2, 2)];
    for (serial, (id, part, parts)) in (1..).zip(pile) {
        let (item, mut memory) = (Item::new(id).with_part(part, parts), [0; 36]);
        Encoding::default().plan(&item, &memory)?.apply(&mut memory);
        field.insert(
            Iso15693Tag::slix(serial).with_data(0, &memory).with_afi(AfiPair::default().on),
        );
    }
    let server = Rr9036::new(&field).serve_tcp("127.0.0.1:0").await?;
    Ok(check_out(server.url()).await?)
}

async fn check_out(url: &str) -> tagwire::Result<()> {
    let reader = Reader::open(url).await?;
    let mut events = reader.watch(Watch::default());
    let mut lent = HashSet::new();

    while lent.len() < 2
        && let Some(event) = events.next().await
    {
        if !matches!(event.kind, EventKind::Arrived(_)) {
            continue;
        }
        for set in reader.items().await?.sets {
            let barcode = set.id.escape_debug();
            if !set.is_complete() {
                println!("{barcode}: please add part {:?}", set.missing());
            } else if lent.insert(set.id.clone()) {
                // The library's system books the loan here.
                for (uid, _) in &set.members {
                    reader.tag(*uid).set_alarm(Alarm::Off, AfiPair::default()).await?;
                }
                println!("{barcode}: lent, and the alarm is off");
            }
        }
    }
    Ok(())
}
