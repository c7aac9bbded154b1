//! Whole jobs as users run them, beside the [limit] of wire and air. They run in paused time, at the factory's
//! baud rate, with the simulator's time on the air switched on.

mod air;
mod books;
mod keys;
mod limit;
mod watch;

use anyhow::Result;
use tagwire::library::{Encoding, Item};
use tagwire::{Endpoint, Protocol};
use tagwire_sim::{Field, Iso15693Tag};

use crate::figure::Figure;
use crate::wire::rig::{self, MODELS, Model};

/// The blocks that hold a barcode in ISO 28560-3.
const ITEM_BLOCKS: u32 = 9;

pub(crate) fn run() -> Result<Vec<Figure>> {
    rig::paused()?.block_on(async {
        let mut figures = Vec::new();
        for model in MODELS {
            figures.extend(books::barcodes(model).await?);
        }
        figures.push(books::large_tag().await?);
        for model in MODELS {
            figures.extend(watch::figures(model).await?);
        }
        figures.extend(keys::figures().await?);
        Ok(figures)
    })
}

fn barcode(book: usize) -> String {
    (1_000_000_000 + book).to_string()
}

/// So many ICODE SLIX tags, each with a barcode. Their serial numbers are random, as on a pile of books.
fn books(count: usize) -> Result<Vec<Iso15693Tag>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let book = |number| {
        let tag = Iso15693Tag::slix(rng.u32(..));
        let (item, mut memory) = (Item::new(barcode(number)), tag.memory().to_vec());
        let blank = tagwire::content::Memory::start(&memory).with_size(memory.len());
        Encoding::default().plan(&item.with_owner("DK-718500"), blank)?.apply(&mut memory);
        Ok(tag.with_data(0, &memory))
    };
    (0..count).map(book).collect()
}

fn field(tags: &[Iso15693Tag]) -> Field {
    tags.iter().cloned().collect::<Field>().with_air(1)
}

fn endpoint(model: Model, field: &Field) -> Result<Endpoint> {
    Ok(rig::in_memory(model.protocol, model.factory, std::slice::from_ref(field))?.address(1))
}

fn model(protocol: Protocol) -> Result<Model> {
    anyhow::Context::context(MODELS.into_iter().find(|it| it.protocol == protocol), "no such model")
}
