//! A self-checkout: once a stack has settled, the alarm of each complete set is switched off.
//!
//! `cargo run --example self_checkout [URL]`. Without a URL it runs on a simulated reader. It ends after one stack.

use futures::StreamExt;
use tagwire::Reader;
use tagwire::library::{Alarm, Desk, DeskOptions, Encoding, Item};
use tagwire_sim::{Field, Iso15693Tag, rr9036::Rr9036};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let field = Field::new();
    let pile = [("3000451", 1, 2), ("3000187", 1, 1), ("3000962", 1, 2), ("3000962", 2, 2)];
    for (serial, (id, part, parts)) in (1..).zip(pile) {
        let (item, mut memory) = (Item::new(id).with_part(part, parts), [0; 36]);
        Encoding::default().plan(&item, &memory)?.apply(&mut memory);
        field.insert(Iso15693Tag::slix(serial).with_data(0, &memory));
    }
    let simulated = Rr9036::new(&field).serve_tcp("127.0.0.1:0").await?;
    let url = std::env::args().nth(1).unwrap_or_else(|| simulated.url().into());

    let desk = Desk::new(Reader::open(url).await?, DeskOptions::default().hold_back_incomplete())?;
    let mut stacks = desk.stacks().skip_while(|stack| std::future::ready(stack.sets.is_empty()));
    let stack = stacks.next().await.ok_or("the desk was closed")?;
    for set in stack.sets {
        if set.is_held_back {
            println!("{}: not lent, missing parts {:?}", set.barcode.escape_debug(), set.missing);
        } else {
            // The library's system books the loan here.
            println!("{}", desk.set_alarm(&set.barcode, Alarm::Off).await?);
        }
    }
    Ok(())
}
