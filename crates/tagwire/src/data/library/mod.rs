//! Library items on tags: ISO 28560-3 (the Danish model), ISO 28560-2 and 3M's layout, and the alarm.
//!
//! A [`Desk`] does the work of a library's desk. For single tags, the methods are [`Tag::read_item`], [`Tag::write_item`], [`Tag::set_alarm`] and
//! [`Reader::items`](crate::Reader::items). `docs/reference/library.md` has the rules.
//!
//! ```
//! use tagwire::library::{AfiPair, Alarm, Encoding, Item};
//! # use tagwire::{Endpoint, Protocol, Reader};
//! # use tagwire_sim::{Field, Iso15693Tag, rr9036::Rr9036};
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> tagwire::Result<()> {
//! # let simulated = Rr9036::new(&Field::from_iter([Iso15693Tag::slix(1)]));
//! # let reader = Reader::open(Endpoint::stream(Protocol::Rr9036, simulated.connect())).await?;
//!
//! let tag = reader.tag(reader.inventory().await?.only()?.uid);
//! tag.write_item(&Item::new("1000000056").with_owner("DK-718500"), Encoding::default()).await?;
//! tag.set_alarm(Alarm::On, AfiPair::default()).await?;
//! assert_eq!(tag.read_item().await?.id, "1000000056");
//! # Ok(()) }
//! ```

mod alarm;
mod desk;
mod items;

pub use alarm::AfiPair;
pub use desk::{Desk, DeskOptions, DeskSet, OtherTag, Stack, Tagging};
pub use items::Items;
pub use tagwire_data::library::{
    Barcode, BlockOrder, Element, Encoding, Extension, Item, Label, Model, NibbleOrder, Set,
    ThreeM, Usage,
};

pub use crate::types::{Alarm, AlarmState, Switch, SwitchState, TagAlarm, Written};

use crate::api::Tag;
use crate::data::content::{Content, Problem};
use crate::data::content::{ITEM, Medium, Reading, any_lack};
use crate::types::{Error, Result};

impl Tag {
    /// Reads the library item, in whichever model the tag has. For ISO 28560-3 that takes 9 blocks.
    ///
    /// # Errors
    /// [`ErrorKind::Content`](crate::ErrorKind::Content) if there is no item or it is damaged, with an
    /// [`Error::problem`]; [`Problem::BadCrc`] has the item as it stands. Otherwise as for [`Self::read`].
    pub async fn read_item(&self) -> Result<Item> {
        let read = async {
            Ok(Reading::likely_item(self.medium().await?, lack_of_item).await?.into_label()?.item)
        };
        self.named("read item", read.await)
    }

    /// Writes the blocks that have to change for the tag to hold `item`, and reads them back. A tag that
    /// gets a new model also gets its DSFID, unless that is locked. The AFI is left alone.
    ///
    /// # Errors
    /// With nothing written: [`ErrorKind::Content`](crate::ErrorKind::Content) if other content would be
    /// lost or there is no room, [`ErrorKind::InvalidInput`](crate::ErrorKind::InvalidInput) for a value that
    /// the model cannot hold, and [`ErrorKind::Tag`](crate::ErrorKind::Tag) if a block is known to be locked.
    /// Otherwise as for [`Self::write_verified`].
    ///
    /// # Cancel safety
    /// After a write that is dropped or fails, the tag reads as the old item, as the new one or as none.
    /// Writing it again may then need [`Encoding::overwrite`].
    pub async fn write_item(&self, item: &Item, encoding: Encoding) -> Result<()> {
        let write = async {
            let start = async {
                let (tag, uid) = self.addressed().await?;
                Ok((Reading::start(Medium::Tag(tag.clone(), uid), ITEM).await?, tag))
            };
            let (mut reading, tag) = start.await.map_err(Error::before_sending)?;
            let plan = reading.plan(|memory| encoding.plan(item, memory)).await?;
            let old = model_in(&reading);
            reading.write(&plan).await?;
            match model_in(&reading).filter(|&new| Some(new) != old) {
                Some(new) => announce(&tag, new).await,
                None => Ok(()),
            }
        };
        self.named("write item", write.await)
    }
}

/// Like [`any_lack`], but an item does not need the extension blocks.
fn lack_of_item(content: &Content) -> Option<&Problem> {
    any_lack(content)
        .filter(|_| !matches!(content, Content::Library(it) if it.model == Model::Part3))
}

fn model_in(reading: &Reading) -> Option<Model> {
    match Content::detect(reading.memory()) {
        Content::Library(label) => Some(label.model),
        Content::Damaged(Problem::BadCrc { unverified, .. }) => Some(unverified.model),
        _ => None,
    }
}

/// Sets the DSFID, by which other software chooses its decoder.
async fn announce(tag: &Tag, model: Model) -> Result<()> {
    use crate::types::ErrorKind::{Tag as Refused, Unsupported};

    let Some(dsfid) = model.dsfid() else { return Ok(()) };
    match tag.write_dsfid(dsfid).await {
        Err(error) if error.kind() == Unsupported => Ok(()),
        Err(error) if error.kind() == Refused => {
            tracing::warn!(%error, "the item is written, but the tag did not take the DSFID {dsfid}");
            Ok(())
        }
        result => result.map_err(|error| error.with_note("the item is written, but not its DSFID")),
    }
}
