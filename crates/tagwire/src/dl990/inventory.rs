//! Listing the field, three to six tags a call.

use tagwire_proto::dl990::{self as proto, Filter};
use tagwire_proto::iso15693::StayQuiet;

use super::radio::answered;
use super::{Radio, Reader};
use crate::iso15693::{Lister, list};
use crate::{Afi, Inventory, Result, Seen};

/// The fewest tags that a reader finds in one call if there are more (9.1.1).
const FULL_CALL: usize = 3;
/// The family that has all tags.
const ALL: Afi = Afi(0);

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Lists every ISO 15693 tag in the field, each once.
    ///
    /// The reader finds three to six, so this makes them quiet, asks again, and wakes them at the end. It
    /// cannot wake a tag that *another* program has left quiet. After a fault of the link it starts again,
    /// once. Check [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Cancel safety
    /// If the call is dropped, tags stay quiet until the next inventory of this handle or a clone, or
    /// until it is [closed](Self::close).
    pub async fn inventory(&self) -> Result<Inventory> {
        self.list(None).await
    }

    /// Like [`Self::inventory`], among the tags of one application family.
    pub async fn inventory_by_afi(&self, afi: Afi) -> Result<Inventory> {
        self.list(Some(afi)).await
    }

    async fn list(&self, afi: Option<Afi>) -> Result<Inventory> {
        let mut search = Search { radio: self.radio().await, afi, ended: false, is_sure: true };
        let mut inventory = list(self.id(), &mut search).await?;
        match search.radio.recall_missed(&inventory, afi.unwrap_or(ALL)).await {
            Ok(true) => inventory = list(self.id(), &mut search).await?,
            Ok(false) => {}
            Err(_) => inventory.complete = false,
        }
        inventory.complete &= search.is_sure;
        if let Err(error) = search.radio.wake_quiet().await {
            tracing::warn!(%error, "some tags stay quiet until the next inventory");
        }
        Ok(inventory)
    }
}

struct Search<'a> {
    radio: Radio<'a>,
    afi: Option<Afi>,
    ended: bool,
    /// Whether each tag that cannot be woken is known to be of the family, or not.
    is_sure: bool,
}

impl Lister for Search<'_> {
    async fn wake(&mut self) -> Result<Vec<Seen>> {
        self.ended = false;
        self.radio.wake_quiet().await?;
        let (family, stuck) = (self.afi.unwrap_or(ALL), self.radio.tags.quiet.iter());
        self.is_sure &= stuck.clone().all(|it| it.is_of(family).is_some());
        Ok(stuck.filter(|it| it.is_of(family) == Some(true)).map(|it| it.seen).collect())
    }

    async fn next(&mut self) -> Result<Vec<Seen>> {
        if self.ended {
            return Ok(Vec::new());
        }
        let tags = self.radio.send_iso15693(proto::Inventory { filter: Filter(self.afi) }).await?.0;
        // The usual one or two tags are not made quiet at all.
        self.ended = tags.len() < FULL_CALL;
        for tag in tags.iter().filter(|_| !self.ended) {
            self.radio.remember_quiet(Seen::answered(*tag), self.afi.unwrap_or(ALL));
            answered(self.radio.send_iso15693(StayQuiet(tag.uid)).await)?;
        }
        Ok(tags.into_iter().map(Seen::answered).collect())
    }
}
