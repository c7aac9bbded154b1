//! Listing the field, a few tags a request.
//!
//! The field is searched [by masks](super::masks). That changes no tag's state, so a program that is killed leaves
//! nothing behind. A reader that is seen to ignore or refuse masks leaves only one way: to make the tags found quiet, ask
//! again, and wake them at the end.

use async_trait::async_trait;
use tagwire_proto::dl990::{Filter, Mask, MaskedInventory};
use tagwire_proto::iso15693::StayQuiet;

use super::Dl990;
use super::masks::MaskSearch;
use crate::link::OnDrop;
use crate::ops::Driver;
use crate::ops::hidden_tags::NOT_SEPARATED;
use crate::ops::inventory::{self, Batch, Inventories, Rest, answered, list};
use crate::ops::tags::{TRIES, lacks_reset};
use crate::types::{Afi, Inventory, Result, Seen};

/// The family that has all tags.
const ALL: Afi = Afi(0);

#[async_trait]
impl Inventories for Dl990 {
    async fn inventory(&mut self) -> Result<Inventory> {
        self.list_and_wake(None).await
    }

    async fn inventory_by_afi(&mut self, afi: Afi) -> Result<Inventory> {
        self.list_and_wake(Some(afi)).await
    }
}

impl Dl990 {
    async fn list_and_wake(&mut self, afi: Option<Afi>) -> Result<Inventory> {
        let mut inventory = self.list(afi).await;
        if inventory.as_ref().is_ok_and(|it| it.doubt == Some(Inventory::UNPROVEN)) {
            // A tag that has left may have split the field, so that the one that stays was proved alone in a part only.
            inventory = self.list(afi).await;
        }
        if let Ok(list) = &mut inventory
            && self.ignores_masks()
            && afi.is_some()
            && list.is_empty()
        {
            // With no tag of the family, only a list of all tags can show that none is hidden.
            let doubt = self.list(None).await.map_or(Some(Inventory::DISTURBED), |all| all.doubt);
            list.doubt = list.doubt.or(doubt);
        }
        if self.ignores_masks() && !inventory.as_ref().is_err_and(|error| error.kind().is_link()) {
            self.station.call.on_drop = OnDrop::Finish;
            self.tidy().await;
        }
        inventory
    }

    async fn list(&mut self, afi: Option<Afi>) -> Result<Inventory> {
        let id = self.station.id().clone();
        let (masks, has_found) = Default::default();
        let mut search = Search { reader: self, afi, masks, has_found, is_sure: true };
        let mut inventory = list(&id, &mut search).await?;
        match search.reader.recall_missed(&inventory, afi.unwrap_or(ALL)).await {
            Ok(true) => inventory = list(&id, &mut search).await?,
            Ok(false) => {}
            Err(_) => inventory.doubt(Inventory::DISTURBED),
        }
        if !search.is_sure {
            inventory.doubt("a quiet tag cannot be woken, so its family is not known");
        }
        if !search.reader.ignores_masks() {
            search.masks.finish(search.reader, &mut inventory);
        }
        Ok(inventory)
    }

    pub(super) fn give_up_masks(&mut self) {
        tracing::info!(
            "this reader does not honour an inventory's mask, so tags are made quiet instead"
        );
        self.ignores_masks_on = Some(self.station.connection());
    }

    pub(super) fn ignores_masks(&self) -> bool {
        self.ignores_masks_on == Some(self.station.connection())
    }
}

struct Search<'a> {
    reader: &'a mut Dl990,
    afi: Option<Afi>,
    masks: MaskSearch,
    /// Whether a tag has answered without a mask.
    has_found: bool,
    /// Whether each tag that cannot be woken is known to be of the family, or not.
    is_sure: bool,
}

#[async_trait]
impl inventory::Search for Search<'_> {
    async fn restart(&mut self) -> Result<Vec<Seen>> {
        (self.masks, self.has_found) = (MaskSearch::new(self.reader, self.afi), false);
        self.reader.wake_quiet().await?;
        let (family, stuck) = (self.afi.unwrap_or(ALL), self.reader.tags.stuck());
        self.is_sure &= stuck.clone().all(|it| it.is_of(family).is_some());
        Ok(stuck.filter(|it| it.is_of(family) == Some(true)).map(|it| it.seen).collect())
    }

    async fn next(&mut self) -> Result<Batch> {
        if self.reader.ignores_masks() {
            return self.next_by_quieting().await;
        }
        self.masks.next(self.reader).await
    }
}

impl Search<'_> {
    /// One tag of each reply stays awake, and the list ends when an inventory of one slot shows that tag to be alone.
    async fn next_by_quieting(&mut self) -> Result<Batch> {
        let (filter, all) = (Filter(self.afi), Mask::default());
        let batch = Batch::of(
            self.reader.send_iso15693(MaskedInventory(filter, all)).await.map(|it| it.0),
        )?;
        // A chip that cannot be woken would stay hidden from every other program.
        let mut to_quiet: Vec<_> =
            batch.tags.iter().copied().filter(|tag| !lacks_reset(tag.uid)).collect();
        match batch.tags[..] {
            [] if batch.rest == Rest::None => return self.after_empty_reply().await,
            [tag] if self.is_alone(tag).await? => return Ok(Batch { rest: Rest::None, ..batch }),
            [_, _, ..] if to_quiet.len() == batch.tags.len() => drop(to_quiet.pop()),
            _ => {}
        }
        self.has_found |= !batch.tags.is_empty();
        for tag in to_quiet {
            self.reader.tags.remember(tag, self.afi.unwrap_or(ALL));
            answered(self.reader.send_iso15693(StayQuiet(tag.uid)).await)?;
        }
        Ok(batch)
    }

    async fn is_alone(&mut self, tag: Seen) -> Result<bool> {
        for round in 1..=TRIES {
            if self.reader.ask_in_one_slot(self.afi, Mask::default(), round).await?.tags == [tag] {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn after_empty_reply(&mut self) -> Result<Batch> {
        Ok(Batch::empty(if self.has_found {
            Rest::OutOfReach("the last tag was not heard alone, so others may answer with it")
        } else if self.afi.is_none() && self.reader.is_any_tag_awake().await? {
            Rest::OutOfReach(NOT_SEPARATED)
        } else {
            Rest::None
        }))
    }
}
