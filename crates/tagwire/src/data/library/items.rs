//! The items in a field, as sets.

use super::Set;
use crate::api::Reader;
use crate::types::{Error, ErrorKind, Result, Uid};

/// What lies on a reader, from [`Reader::items`].
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Items {
    /// Each item, with those of its parts that are there. [`Set::is_complete`] says whether that is all.
    pub sets: Vec<Set<Uid>>,
    /// The tags that gave no item, and why. A missing part may be among them.
    pub others: Vec<(Uid, Error)>,
    /// Whether the [inventory was complete](crate::Inventory::is_complete).
    pub is_whole_field: bool,
}

impl Reader {
    /// Reads the library item of every tag in the field, and groups them into sets.
    ///
    /// # Errors
    /// Those of [`Self::inventory`], and of the link. Trouble with one tag is in [`Items::others`].
    pub async fn items(&self) -> Result<Items> {
        let inventory = self.inventory().await?;
        let (mut items, mut others) = (Vec::new(), Vec::new());
        for seen in &inventory {
            match self.tag(seen.uid).read_item().await {
                Ok(item) => items.push((seen.uid, item)),
                Err(error) if error.kind().is_link() || error.kind() == ErrorKind::Closed => {
                    return Err(error);
                }
                Err(error) => others.push((seen.uid, error)),
            }
        }
        Ok(Items { sets: Set::group(items), others, is_whole_field: inventory.is_complete() })
    }
}
