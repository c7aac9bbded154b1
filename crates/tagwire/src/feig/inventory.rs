//! Listing the field, through pages and disturbances.

use tagwire_proto::feig::{self as proto, InventoryEnd, InventoryEntry, RfReset, TagType};

use super::turn::Turn;
use super::{Listen, Reader, Transparent};
use crate::inventory::Found;
use crate::{Inventory, Outcome, Result, Seen, TagKind};

/// At 55 tags a page, far more than any field holds. It stops a reader that always has more.
const MAX_PAGES: usize = 100;
/// How often a disturbed inventory is resumed although it brought no new tag.
const FRUITLESS_RESUMPTIONS: u32 = 2;
/// A tag's answer to an inventory: flags, DSFID and UID.
const ANSWER_LEN: usize = 10;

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
        let result = match collect(&turn, &mut found).await {
            // The tags of a lost reply are quiet now, so asking again would not do.
            Err(error) if error.kind().is_link() => match turn.send(RfReset).await {
                Ok(()) => collect(&turn, &mut found).await,
                Err(_) => Err(error),
            },
            other => other,
        };
        found.finish(self.id(), result)
    }

    /// Lists the tags that are not quiet: the reader's plain inventory, with no RF reset before it.
    ///
    /// It leaves out tags that [were told to stay quiet](crate::Tag::stay_quiet), and those listed
    /// since the reader's last persistence reset, 200 ms by default.
    ///
    /// # Errors
    /// It is never repeated after a fault of the link. The result is then an incomplete inventory, or
    /// the error if no tag had been found.
    pub async fn inventory_awake(&self) -> Result<Inventory> {
        let mut found = Found::default();
        let result = collect(&self.turn().await, &mut found).await;
        found.finish(self.id(), result)
    }

    /// Makes all tags ready, and sends these raw inventories of one slot. Each result says whether a tag
    /// answered.
    pub(crate) async fn ask_ready_tags(&self, frames: Vec<Vec<u8>>) -> Result<Vec<Result<()>>> {
        let (turn, mut answers) = (self.turn().await, Vec::new());
        turn.send(RfReset).await?;
        for frame in frames {
            match turn.send(Transparent::new(Listen::Read, frame, ANSWER_LEN)).await {
                Err(error) if error.outcome() != Outcome::Answered => return Err(error),
                answer => answers.push(answer.map(drop)),
            }
        }
        Ok(answers)
    }
}

/// Returns whether the reader came to the end.
async fn collect(turn: &Turn<'_>, found: &mut Found) -> Result<bool> {
    let mut next = proto::Inventory::New;
    let mut fruitless = 0;
    for _ in 0..MAX_PAGES {
        let page = turn.send(next).await?;
        // A reader that has restarted has forgotten the rest.
        let is_forgotten = next == proto::Inventory::More && page.tags.is_empty();
        let any_new = found.add(page.tags.into_iter().map(seen));
        next = match if is_forgotten { InventoryEnd::Disturbed } else { page.end } {
            InventoryEnd::Complete => return Ok(true),
            InventoryEnd::More => proto::Inventory::More,
            InventoryEnd::Disturbed if any_new || fruitless < FRUITLESS_RESUMPTIONS => {
                fruitless += u32::from(!any_new);
                proto::Inventory::New
            }
            InventoryEnd::Disturbed => break,
        };
    }
    Ok(false)
}

fn seen(entry: InventoryEntry) -> Seen {
    let kind = match entry.tag_type {
        TagType::Iso15693 => TagKind::Iso15693,
        TagType::ICode1 => TagKind::ICode1,
        other => TagKind::Other(other.into()),
    };
    Seen { uid: entry.uid, kind, dsfid: entry.dsfid }
}
