//! Listing the field, three to six tags a call.

use async_trait::async_trait;
use tagwire_proto::dl990::{self as proto, Filter};
use tagwire_proto::iso15693::StayQuiet;

use super::Dl990;
use super::quiet::answered;
use crate::link::OnDrop;
use crate::ops::Driver;
use crate::ops::inventory::{self, Batch, Inventories, Rest, list};
use crate::types::{Afi, Inventory, Result, Seen};

/// The fewest tags that a reader finds in one call if there are more (9.1.1).
const FULL_CALL: usize = 3;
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
        let inventory = self.list(afi).await;
        if !inventory.as_ref().is_err_and(|error| error.kind().is_link()) {
            self.station.call.on_drop = OnDrop::Finish;
            self.tidy().await;
        }
        inventory
    }

    async fn list(&mut self, afi: Option<Afi>) -> Result<Inventory> {
        let id = self.station.id().clone();
        let mut search = Search { reader: self, afi, is_sure: true };
        let mut inventory = list(&id, &mut search).await?;
        match search.reader.recall_missed(&inventory, afi.unwrap_or(ALL)).await {
            Ok(true) => inventory = list(&id, &mut search).await?,
            Ok(false) => {}
            Err(_) => inventory.complete = false,
        }
        inventory.complete &= search.is_sure;
        Ok(inventory)
    }
}

struct Search<'a> {
    reader: &'a mut Dl990,
    afi: Option<Afi>,
    /// Whether each tag that cannot be woken is known to be of the family, or not.
    is_sure: bool,
}

#[async_trait]
impl inventory::Search for Search<'_> {
    async fn restart(&mut self) -> Result<Vec<Seen>> {
        self.reader.wake_quiet().await?;
        let (family, stuck) = (self.afi.unwrap_or(ALL), self.reader.tags.quiet.iter());
        self.is_sure &= stuck.clone().all(|it| it.is_of(family).is_some());
        Ok(stuck.filter(|it| it.is_of(family) == Some(true)).map(|it| it.seen).collect())
    }

    async fn next(&mut self) -> Result<Batch> {
        let answers =
            self.reader.send_iso15693(proto::Inventory { filter: Filter(self.afi) }).await;
        let mut batch = Batch::of(answers.map(|it| it.0))?;
        // The usual one or two tags are not made quiet at all.
        if (1..FULL_CALL).contains(&batch.tags.len()) {
            batch.rest = Rest::None;
        }
        for tag in batch.tags.iter().filter(|_| batch.rest != Rest::None) {
            self.reader.tags.remember(*tag, self.afi.unwrap_or(ALL));
            answered(self.reader.send_iso15693(StayQuiet(tag.uid)).await)?;
        }
        Ok(batch)
    }
}
