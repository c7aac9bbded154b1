//! A library's gate: a book that is not on loan sounds the alarm, and its barcode is logged. A lent book passes in silence.
//!
//! `cargo run --example alarm` runs this on a simulated gate, and ends after one alarm.

use std::time::Duration;

use futures::StreamExt;
use tagwire::feig::{OutputState, Reader, Subscription};
use tagwire::library::{Encoding, Item};
use tagwire::{Afi, Endpoint, EventKind};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};

const IN_STOCK: Afi = Afi(0x07);
const ON_LOAN: Afi = Afi(0xC2);

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let field = Field::new();
    let simulated = Mr102::builder(&field).gate().build();
    let server = simulated.serve_tcp("127.0.0.1:0").await?;

    // The simulated gate has the settings of an MR102. On a real gate, set the filter with FEIG's own tool instead.
    let gate = Reader::open(server.url().parse::<Endpoint>()?.assume_mr102()).await?;
    let mut events = gate.subscribe(Subscription::default().afi(IN_STOCK).read(0..4)).await?;

    for (serial, barcode, afi) in [(1, "3000187", ON_LOAN), (2, "3000451", IN_STOCK)] {
        let mut memory = [0; 36];
        Encoding::default().plan(&Item::new(barcode), &memory)?.apply(&mut memory);
        field.insert(Iso15693Tag::slix(serial).with_data(0, &memory).with_afi(afi));
    }

    while let Some(event) = events.next().await {
        let EventKind::Read(seen) = &event.kind else { continue };
        gate.set_relay(1, OutputState::On, Some(Duration::from_secs(2))).await?;
        let barcode = seen.barcode().ok_or("the tag holds no barcode")?;
        println!("alarm: {} is not on loan", barcode.text.escape_debug());
        break;
    }
    println!("relay 1 is {:?}", simulated.relay(1).ok_or("the relay has not switched")?);
    Ok(())
}
