//! Whole jobs as users run them, beside the [limit] of wire and air. They run in paused time, at the factory's
//! baud rate, with the simulator's time on the air switched on.

mod air;
mod books;
pub(crate) mod desk;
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
        figures.extend(books::with_other_firmware().await?);
        figures.push(books::large_tag().await?);
        for model in MODELS {
            figures.extend(watch::figures(model).await?);
        }
        figures.extend(keys::figures().await?);
        Ok(figures)
    })
}

pub(crate) fn barcode(book: usize) -> String {
    (1_000_000_000 + book).to_string()
}

/// So many ICODE SLIX tags, each with a barcode. Their serial numbers are random, as on a pile of books.
pub(crate) fn books(count: usize) -> Result<Vec<Iso15693Tag>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let book = |number| with_item(Iso15693Tag::slix(rng.u32(..)), Item::new(barcode(number)));
    (0..count).map(book).collect()
}

fn with_item(tag: Iso15693Tag, item: Item) -> Result<Iso15693Tag> {
    let mut memory = vec![0; tag.memory().len()];
    Encoding::default().plan(&item.with_owner("DK-718500"), &memory[..])?.apply(&mut memory);
    Ok(tag.with_data(0, &memory))
}

pub(crate) fn field(tags: &[Iso15693Tag]) -> Field {
    tags.iter().cloned().collect::<Field>().with_air(1)
}

pub(crate) fn endpoint(model: Model, field: &Field) -> Result<Endpoint> {
    Ok(rig::in_memory(model.protocol, model.factory, std::slice::from_ref(field))?.address(1))
}

pub(crate) fn model(protocol: Protocol) -> Result<Model> {
    anyhow::Context::context(MODELS.into_iter().find(|it| it.protocol == protocol), "no such model")
}
