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
use crate::data::content::{Content, Memory, Problem};
use crate::data::content::{ITEM, Medium, Reading, Writing, any_lack};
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
    /// Another item on the tag is replaced, unless the encoding says [`only_if_blank`](Encoding::only_if_blank).
    ///
    /// # Errors
    /// With nothing written: [`ErrorKind::Content`](crate::ErrorKind::Content) if other content would be
    /// lost or there is no room, [`ErrorKind::InvalidInput`](crate::ErrorKind::InvalidInput) for a value that
    /// the model cannot hold, and [`ErrorKind::Tag`](crate::ErrorKind::Tag) if a block is known to be locked.
    /// Otherwise as for [`Self::write_verified`].
    ///
    /// # Cancel safety
    /// After a write that is dropped or fails, the tag reads as the old item, as the new one or as none.
    /// Repeating the call on this reader finishes the write, and loses nothing. Another reader or program can finish it
    /// if the tag was blank, if its model is ISO 28560-3 and it has an owner, or if only the identifier was to change, to one
    /// that is no longer. Otherwise it needs [`Encoding::overwrite`], and all of the item's fields.
    pub async fn write_item(&self, item: &Item, encoding: Encoding) -> Result<()> {
        let write = async {
            let (tag, uid) = self.addressed().await.map_err(Error::before_sending)?;
            let writing =
                Writing::plan(Medium::Tag(tag.clone(), uid), ITEM, |it| encoding.plan(item, it))
                    .await?;
            // The DSFID comes first. Once the blocks have the new model, a repeat could not tell that the model is new.
            let [old, new] = writing.before_and_after(model_in);
            if let Some(new) = new.filter(|_| new != old || writing.undoes_another()) {
                announce(&tag, new).await?;
            }
            writing.finish().await
        };
        self.named("write item", write.await)
    }
}

/// Like [`any_lack`], but an item does not need the extension blocks.
fn lack_of_item(content: &Content) -> Option<&Problem> {
    any_lack(content)
        .filter(|_| !matches!(content, Content::Library(it) if it.model == Model::Part3))
}

fn model_in(memory: Memory<'_>) -> Option<Model> {
    match Content::detect(memory) {
        Content::Library(label) => Some(label.model),
        Content::Damaged(
            Problem::BadCrc { unverified: label, .. } | Problem::Unfinished { label, .. },
        ) => Some(label.model),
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
            tracing::warn!(%error, "the tag did not take the DSFID {dsfid}, so the item is written without it");
            Ok(())
        }
        result => result,
    }
}
