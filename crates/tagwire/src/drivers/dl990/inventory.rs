//! Listing the field, a few tags a request.
//!
//! A reply with several tags may have been cut short. The search then goes on in the two halves of the field,
//! by a mask that is one bit longer, until no part has more than one tag. That changes no tag's state, so a
//! program that is killed leaves nothing behind.
//!
//! A reader that is seen to ignore or refuse masks leaves only one way: to make the tags found quiet, ask
//! again, and wake them at the end.

use std::collections::HashSet;

use async_trait::async_trait;
use tagwire_proto::dl990::{Filter, Mask, MaskedInventory};
use tagwire_proto::iso15693::StayQuiet;

use super::Dl990;
use super::quiet::answered;
use crate::link::OnDrop;
use crate::ops::Driver;
use crate::ops::inventory::{self, Batch, Inventories, Rest, list};
use crate::ops::tags::lacks_reset;
use crate::types::{Afi, ErrorKind, Inventory, Result, Seen, Uid};

/// The family that has all tags.
const ALL: Afi = Afi(0);
/// If tags answer without a mask and so many times not with one, the reader is taken not to honour masks.
const SILENT_ROUNDS: u32 = 4;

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
        let inventory = self.list(afi).await;
        if self.ignores_masks() && !inventory.as_ref().is_err_and(|error| error.kind().is_link()) {
            self.station.call.on_drop = OnDrop::Finish;
            self.tidy().await;
        }
        inventory
    }

    async fn list(&mut self, afi: Option<Afi>) -> Result<Inventory> {
        let id = self.station.id().clone();
        let (masks, seen, silent_rounds) = Default::default();
        let mut search = Search { reader: self, afi, masks, seen, silent_rounds, is_sure: true };
        let mut inventory = list(&id, &mut search).await?;
        match search.reader.recall_missed(&inventory, afi.unwrap_or(ALL)).await {
            Ok(true) => inventory = list(&id, &mut search).await?,
            Ok(false) => {}
            Err(_) => inventory.doubt(Inventory::DISTURBED),
        }
        if !search.is_sure {
            inventory.doubt("a quiet tag cannot be woken, so its family is not known");
        }
        Ok(inventory)
    }

    fn ignores_masks(&self) -> bool {
        self.ignores_masks_on == Some(self.station.connection())
    }
}

struct Search<'a> {
    reader: &'a mut Dl990,
    afi: Option<Afi>,
    /// The parts of the field that are still to be asked, the next one last.
    masks: Vec<Mask>,
    /// The tags that have answered since the search last started.
    seen: HashSet<Uid>,
    /// How often the whole field has been asked by mask with no answer.
    silent_rounds: u32,
    /// Whether each tag that cannot be woken is known to be of the family, or not.
    is_sure: bool,
}

#[async_trait]
impl inventory::Search for Search<'_> {
    async fn restart(&mut self) -> Result<Vec<Seen>> {
        (self.masks, self.seen) = (vec![Mask::default()], HashSet::new());
        self.reader.wake_quiet().await?;
        let (family, stuck) = (self.afi.unwrap_or(ALL), self.reader.tags.stuck());
        self.is_sure &= stuck.clone().all(|it| it.is_of(family).is_some());
        Ok(stuck.filter(|it| it.is_of(family) == Some(true)).map(|it| it.seen).collect())
    }

    async fn next(&mut self) -> Result<Batch> {
        match self.masks.last() {
            Some(&mask) if !self.reader.ignores_masks() => self.next_by_mask(mask).await,
            _ => self.next_by_quieting().await,
        }
    }
}

impl Search<'_> {
    async fn ask(&mut self, mask: Mask) -> Result<Batch> {
        let answers = self.reader.send_iso15693(MaskedInventory(Filter(self.afi), mask)).await;
        Batch::of(answers.map(|it| it.0))
    }

    async fn next_by_mask(&mut self, mask: Mask) -> Result<Batch> {
        let is_masked = mask != Mask::default();
        let Batch { tags, rest } = match self.ask(mask).await {
            Err(error)
                if is_masked
                    && matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::Reader) =>
            {
                return Ok(self.give_up_masks());
            }
            batch => batch?,
        };
        if tags.iter().any(|tag| !mask.matches(tag.uid)) {
            return Ok(Batch { tags, ..self.give_up_masks() });
        } else if tags.is_empty() && rest != Rest::None {
            // It was disturbed, so the same part is asked again.
            return Ok(Batch::default());
        }
        self.reader.has_masked_answer |= is_masked && !tags.is_empty();
        self.seen.extend(tags.iter().map(|tag| tag.uid));
        if !self.split_crowded() {
            self.masks.pop();
        }
        while self.split_crowded() {}
        if self.masks.is_empty() && self.seen.len() > 1 && !self.reader.has_masked_answer {
            // No tag has ever answered a mask. Their answers were lost, or the reader garbles masks.
            self.silent_rounds += 1;
            (self.masks, self.seen) = (vec![Mask::default()], HashSet::new());
            if self.silent_rounds == SILENT_ROUNDS {
                self.give_up_masks();
            }
        }
        let rest = if self.masks.is_empty() { Rest::None } else { Rest::Elsewhere };
        Ok(Batch { tags, rest })
    }

    /// Replaces the next part by its halves, if several tags are known to be in it. Returns whether it did.
    fn split_crowded(&mut self) -> bool {
        let is_crowded =
            |mask: &&Mask| self.seen.iter().filter(|&&uid| mask.matches(uid)).nth(1).is_some();
        let Some(halves) = self.masks.last().filter(is_crowded).and_then(|mask| mask.halves())
        else {
            return false;
        };
        self.masks.pop();
        self.masks.extend(halves);
        true
    }

    fn give_up_masks(&mut self) -> Batch {
        tracing::info!(
            "this reader does not honour an inventory's mask, so tags are made quiet instead"
        );
        self.reader.ignores_masks_on = Some(self.reader.station.connection());
        Batch { tags: Vec::new(), rest: Rest::Elsewhere }
    }

    async fn next_by_quieting(&mut self) -> Result<Batch> {
        let mut batch = self.ask(Mask::default()).await?;
        if batch.tags.len() == 1 {
            batch.rest = Rest::None;
        }
        // A chip that cannot be woken would stay hidden from every other program.
        for tag in batch.tags.iter().filter(|tag| batch.rest != Rest::None && !lacks_reset(tag.uid))
        {
            self.reader.tags.remember(*tag, self.afi.unwrap_or(ALL));
            answered(self.reader.send_iso15693(StayQuiet(tag.uid)).await)?;
        }
        Ok(batch)
    }
}
