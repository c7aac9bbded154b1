//! Listing Infineon's tags of one family, by the reader's command for them (3.4.16).

use async_trait::async_trait;
use tagwire_proto::sl500::InfineonInventory;

use super::Sl500;
use crate::ops::hidden_tags::NOT_SEPARATED;
use crate::ops::inventory::{self, Batch, Inventories, Rest, list};
use crate::ops::tags::StandardCommands;
use crate::types::{Afi, Inventory, Result, Seen, Uid};

/// The second byte of their UIDs.
const INFINEON: u8 = 0x05;

impl Sl500 {
    /// Other tags stay awake, so this command cannot show that no tag is hidden. A list of all tags shows that first.
    pub(super) async fn list_infineon(&mut self, afi: Afi) -> Result<Inventory> {
        let all = self.inventory().await?;
        self.woken.clear();
        let mut search = Search { reader: self, afi, quiet: Vec::new() };
        let mut inventory = list(&all.reader, &mut search).await?;
        let quiet = search.quiet;
        self.wake_if_few(quiet).await;
        let may_be_missed = |uid: &Uid| {
            uid.as_bytes().get(1) == Some(&INFINEON)
                && inventory.iter().all(|seen| seen.uid != *uid)
        };
        if let Some(cause) =
            all.doubt.or(self.hidden.found.iter().any(may_be_missed).then_some(NOT_SEPARATED))
        {
            inventory.doubt(cause);
        }
        Ok(inventory)
    }
}

struct Search<'a> {
    reader: &'a mut Sl500,
    afi: Afi,
    quiet: Vec<Uid>,
}

impl Search<'_> {
    async fn ask(&mut self) -> Result<Batch> {
        Batch::of(self.reader.send_iso15693(InfineonInventory { afi: self.afi }).await)
    }
}

#[async_trait]
impl inventory::Search for Search<'_> {
    async fn restart(&mut self) -> Result<Vec<Seen>> {
        self.quiet.clear();
        self.reader.wake_all().await.map(|()| Vec::new())
    }

    async fn next(&mut self) -> Result<Batch> {
        let mut batch = self.ask().await?;
        if batch.rest == Rest::None {
            // A reader that has restarted finds no tag either.
            match self.quiet.last() {
                Some(&uid) if self.reader.is_there(uid).await? => return Ok(batch),
                _ => self.reader.mode = None,
            }
            batch = self.ask().await?;
        }
        for tag in &batch.tags {
            self.reader.make_quiet(tag.uid, &mut self.quiet).await?;
        }
        Ok(batch)
    }
}
