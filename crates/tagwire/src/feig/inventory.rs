//! Listing the field, through pages and disturbances.

use std::collections::HashSet;

use tagwire_proto::feig::{self as proto, InventoryEnd, InventoryEntry, RfReset, TagType};

use super::Reader;
use super::turn::Turn;
use crate::{ErrorKind, Inventory, Result, Seen, TagKind, Uid};

/// At 55 tags a page, far more than any field holds. It stops a reader that always has more.
const MAX_PAGES: usize = 100;
/// How often a disturbed inventory is resumed although it brought no new tag.
const FRUITLESS_RESUMPTIONS: u32 = 2;

impl Reader {
    /// Lists every tag in the field, each once.
    ///
    /// A reader makes the tags that it lists quiet for a while, so this begins with an RF reset, which
    /// also ends a selection. It fetches all pages, and goes on where the reader broke off (status
    /// `83`). Check [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Errors
    /// After a fault of the link it starts again, once. If that fails too, the result is an incomplete
    /// inventory, or the error if no tag had been found.
    pub async fn inventory(&self) -> Result<Inventory> {
        let turn = self.turn().await;
        let mut found = Found::default();
        turn.send(RfReset).await?;
        let result = match found.collect(&turn).await {
            // The tags of a lost reply are quiet now, so asking again would not do.
            Err(error) if error.kind().is_link() => match turn.send(RfReset).await {
                Ok(()) => found.collect(&turn).await,
                Err(_) => Err(error),
            },
            other => other,
        };
        found.finish(self, result)
    }

    /// Lists the tags that are not quiet: the reader's plain inventory, with no RF reset before it.
    ///
    /// It leaves out tags that [were told to stay quiet](super::Tag::stay_quiet), and those listed
    /// since the reader's last persistence reset, 200 ms by default.
    ///
    /// # Errors
    /// It is never repeated after a fault of the link. The result is then an incomplete inventory, or
    /// the error if no tag had been found.
    pub async fn inventory_awake(&self) -> Result<Inventory> {
        let mut found = Found::default();
        let result = found.collect(&self.turn().await).await;
        found.finish(self, result)
    }
}

#[derive(Default)]
struct Found {
    tags: Vec<Seen>,
    uids: HashSet<Uid>,
}

impl Found {
    /// Returns whether the reader came to the end.
    async fn collect(&mut self, turn: &Turn<'_>) -> Result<bool> {
        let mut next = proto::Inventory::New;
        let mut fruitless = 0;
        for _ in 0..MAX_PAGES {
            let page = turn.send(next).await?;
            let before = self.tags.len();
            self.tags
                .extend(page.tags.into_iter().filter(|tag| self.uids.insert(tag.uid)).map(seen));
            next = match page.end {
                InventoryEnd::Complete => return Ok(true),
                InventoryEnd::More => proto::Inventory::More,
                InventoryEnd::Disturbed if self.tags.len() > before => proto::Inventory::New,
                InventoryEnd::Disturbed if fruitless < FRUITLESS_RESUMPTIONS => {
                    fruitless += 1;
                    proto::Inventory::New
                }
                InventoryEnd::Disturbed => break,
            };
        }
        Ok(false)
    }

    fn finish(self, reader: &Reader, result: Result<bool>) -> Result<Inventory> {
        let complete = match result {
            Ok(complete) => complete,
            Err(error) if self.tags.is_empty() || error.kind() == ErrorKind::Closed => {
                return Err(error);
            }
            Err(error) => {
                tracing::warn!(%error, "the inventory is incomplete");
                false
            }
        };
        Ok(Inventory { reader: reader.id().clone(), tags: self.tags, complete })
    }
}

fn seen(entry: InventoryEntry) -> Seen {
    let kind = match entry.tag_type {
        TagType::Iso15693 => TagKind::Iso15693,
        TagType::ICode1 => TagKind::ICode1,
        other => TagKind::Other(other.into()),
    };
    Seen { uid: entry.uid, kind, dsfid: entry.dsfid }
}
