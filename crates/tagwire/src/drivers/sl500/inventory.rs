//! Listing the field, four tags a request.

use async_trait::async_trait;
use tagwire_proto::Command;
use tagwire_proto::iso15693::{Answer, StayQuiet};
use tagwire_proto::sl500::{self as proto, InfineonInventory, Transceive};

use super::Sl500;
use super::model::Family;
use crate::ops::inventory::{self, Batch, Inventories, RawInventory, Rest, list, sift};
use crate::types::{Afi, ErrorKind, Inventory, Outcome, Result, Seen, Uid};

/// The most tags that the reader finds in one request. With fewer it has found all.
const FULL_REPLY: usize = 4;

#[async_trait]
impl Inventories for Sl500 {
    async fn inventory(&mut self) -> Result<Inventory> {
        self.list(None).await
    }

    async fn inventory_by_afi(&mut self, afi: Afi) -> Result<Inventory> {
        sift(self, afi).await
    }
}

#[async_trait]
impl RawInventory for Sl500 {
    async fn reset_field(&mut self) -> Result<()> {
        self.drop_field(Family::Iso15693, proto::Inventory::NAME).await
    }

    async fn send_inventory(&mut self, frame: Vec<u8>) -> Result<()> {
        self.send_iso15693(Transceive { frame: frame.into() }).await.map(drop)
    }
}

impl Sl500 {
    /// With a family, it uses the command for Infineon's tags.
    pub(super) async fn list(&mut self, afi: Option<Afi>) -> Result<Inventory> {
        let id = self.station.id().clone();
        list(&id, &mut Search { reader: self, afi, quiet_tag: None }).await
    }
}

struct Search<'a> {
    reader: &'a mut Sl500,
    afi: Option<Afi>,
    /// A tag that it has made quiet.
    quiet_tag: Option<Uid>,
}

impl Search<'_> {
    async fn ask(&mut self) -> Result<Vec<Answer>> {
        match self.afi {
            None => self.reader.send_iso15693(proto::Inventory {}).await,
            Some(afi) => self.reader.send_iso15693(InfineonInventory { afi }).await,
        }
    }

    /// A reader that has restarted is in type A, where it finds no tag either. So that is believed only if a quiet
    /// tag still answers, or once the mode has been set again.
    async fn ask_in_right_mode(&mut self) -> Result<Vec<Answer>> {
        let none = match self.ask().await {
            Err(error) if error.kind() == ErrorKind::NoTag => error,
            result => return result,
        };
        if let Some(uid) = self.quiet_tag
            && self.reader.is_there(uid.into()).await == Some(true)
        {
            return Err(none);
        }
        self.reader.mode = None;
        self.ask().await
    }
}

#[async_trait]
impl inventory::Search for Search<'_> {
    async fn restart(&mut self) -> Result<Vec<Seen>> {
        let connection = Some(self.reader.station.connection());
        if self.reader.all_awake != connection {
            self.reader.reset_field().await?;
            self.reader.all_awake = connection;
        }
        self.quiet_tag = None;
        Ok(Vec::new())
    }

    async fn next(&mut self) -> Result<Batch> {
        let mut batch = Batch::of(self.ask_in_right_mode().await)?;
        if (1..FULL_REPLY).contains(&batch.tags.len()) {
            batch.rest = Rest::None;
        }
        for tag in batch.tags.iter().filter(|_| batch.rest != Rest::None) {
            (self.reader.all_awake, self.quiet_tag) = (None, Some(tag.uid));
            // No tag answers this, and a reader may take that for a failure. If the tag is not quiet, it
            // comes again.
            match self.reader.send_iso15693(StayQuiet(tag.uid)).await {
                Err(error) if error.outcome() != Outcome::Answered => return Err(error),
                _ => {}
            }
        }
        Ok(batch)
    }
}
