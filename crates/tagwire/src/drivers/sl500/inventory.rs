//! Listing the field, a few tags a request. Nothing says that a short reply has all that are left, so only an
//! empty one ends the list.

use async_trait::async_trait;
use tagwire_proto::Command;
use tagwire_proto::iso15693::{Answer, ResetToReady, StayQuiet};
use tagwire_proto::sl500::{self as proto, InfineonInventory, Transceive};

use super::Sl500;
use super::model::Family;
use crate::ops::inventory::{self, Batch, Inventories, RawInventory, list, sift};
use crate::ops::tags::{StandardCommands, lacks_reset};
use crate::types::{Afi, ErrorKind, Inventory, Outcome, Result, Seen, Uid};

/// So many tags are woken one by one at the end of a list. For more, the next list switches the field off and on,
/// which is then faster.
const WOKEN_SINGLY: usize = 4;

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
        let (id, woken) = (self.station.id().clone(), std::mem::take(&mut self.woken));
        let is_trusting = self.all_awake == Some(self.station.connection());
        let mut search = Search { reader: self, afi, quiet: Vec::new() };
        let mut inventory = list(&id, &mut search).await?;
        // A tag that is missing has left, or what passed for its waking was a duplicate of another reply.
        if is_trusting
            && afi.is_none()
            && woken.iter().any(|uid| inventory.iter().all(|it| it.uid != *uid))
        {
            search.reader.all_awake = None;
            inventory = list(&id, &mut search).await?;
        }
        let quiet = search.quiet;
        if inventory.is_complete() && (1..=WOKEN_SINGLY).contains(&quiet.len()) {
            // If this fails, the next list wakes them.
            drop(self.wake(quiet).await);
        }
        Ok(inventory)
    }

    /// Wakes the tags that a list has made quiet, so that commands to "any tag" find them.
    async fn wake(&mut self, quiet: Vec<Uid>) -> Result<()> {
        for &uid in &quiet {
            if lacks_reset(uid) || self.send_iso15693(ResetToReady(uid.into())).await.is_err() {
                self.reset_field().await?;
                break;
            }
        }
        (self.all_awake, self.woken) = (Some(self.station.connection()), quiet);
        Ok(())
    }
}

struct Search<'a> {
    reader: &'a mut Sl500,
    afi: Option<Afi>,
    /// The tags that it has made quiet.
    quiet: Vec<Uid>,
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
        if let Some(&uid) = self.quiet.last()
            && self.reader.is_there(uid).await?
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
        self.quiet.clear();
        Ok(Vec::new())
    }

    async fn next(&mut self) -> Result<Batch> {
        let batch = Batch::of(self.ask_in_right_mode().await)?;
        for tag in &batch.tags {
            self.reader.all_awake = None;
            self.quiet.retain(|&uid| uid != tag.uid);
            self.quiet.push(tag.uid);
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
