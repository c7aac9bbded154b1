//! Listing the field, through pages and disturbances.

use std::time::Duration;

use async_trait::async_trait;
use tagwire_proto::feig::{self as proto, InventoryEnd, InventoryEntry, Listen, RfReset, TagType};
use tokio::time::Instant;

use super::Feig;
use crate::ops::inventory::{
    self, Batch, Found, Inventories, RawInventory, Rest, collect, list, sift,
};
use crate::types::{Afi, Inventory, Result, Rf, Seen, TagKind};

/// A tag's answer to an inventory: flags, DSFID and UID.
const ANSWER_LEN: usize = 10;
/// How long a field that has been switched on is taken to stay on.
const FIELD_ON_FOR: Duration = Duration::from_secs(10);

#[async_trait]
impl Inventories for Feig {
    async fn inventory(&mut self) -> Result<Inventory> {
        let id = self.station.id().clone();
        let found = list(&id, &mut Search { reader: self, next: proto::Inventory::New }).await?;
        let is_settled = |(rf, at): (Rf, Instant)| rf == Rf::Off || at.elapsed() < FIELD_ON_FOR;
        if !found.is_empty() || self.switched_field.is_some_and(is_settled) {
            return Ok(found);
        }
        // Another program may have left the field off, and the reader reports that as no tag.
        match self.switch_field(Rf::On).await {
            Err(error) if error.kind().is_link() => Err(error),
            Err(_) => Ok(found),
            Ok(()) => list(&id, &mut Search { reader: self, next: proto::Inventory::New }).await,
        }
    }

    async fn inventory_by_afi(&mut self, afi: Afi) -> Result<Inventory> {
        self.check_afi_filter(afi).await?;
        sift(self, afi).await
    }
}

#[async_trait]
impl RawInventory for Feig {
    async fn reset_field(&mut self) -> Result<()> {
        self.check_host_mode().await?;
        self.send(RfReset).await
    }

    async fn send_inventory(&mut self, frame: Vec<u8>) -> Result<()> {
        self.send_frame(Listen::Read, frame, ANSWER_LEN).await.map(drop)
    }
}

impl Feig {
    pub(super) async fn inventory_awake(&mut self) -> Result<Inventory> {
        let mut found = Found::default();
        let result =
            collect(&mut Search { reader: self, next: proto::Inventory::New }, &mut found).await;
        found.finish(self.station.id(), result)
    }
}

struct Search<'a> {
    reader: &'a mut Feig,
    next: proto::Inventory,
}

#[async_trait]
impl inventory::Search for Search<'_> {
    async fn restart(&mut self) -> Result<Vec<Seen>> {
        self.next = proto::Inventory::New;
        self.reader.reset_field().await.map(|()| Vec::new())
    }

    /// After a disturbance, a new inventory finds the tags that are not yet quiet.
    async fn next(&mut self) -> Result<Batch> {
        let page = self.reader.send(self.next).await?;
        // A reader that has restarted has forgotten the rest.
        let is_forgotten = self.next == proto::Inventory::More && page.tags.is_empty();
        let rest;
        (rest, self.next) = match page.end {
            InventoryEnd::Complete if !is_forgotten => (Rest::None, proto::Inventory::New),
            InventoryEnd::More if !is_forgotten => (Rest::More, proto::Inventory::More),
            _ => (Rest::Unknown, proto::Inventory::New),
        };
        Ok(Batch { tags: page.tags.into_iter().map(seen).collect(), rest })
    }
}

fn seen(entry: InventoryEntry) -> Seen {
    let kind = match entry.tag_type {
        TagType::Iso15693 => TagKind::Iso15693,
        TagType::ICode1 => TagKind::ICode1,
        TagType::Other(0x04) => TagKind::Iso14443A,
        other => TagKind::Other(other.into()),
    };
    Seen { uid: entry.uid, kind, dsfid: entry.dsfid }
}
