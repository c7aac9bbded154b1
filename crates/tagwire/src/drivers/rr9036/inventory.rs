//! Listing the field, one tag a request.

use std::collections::HashSet;
use std::time::Duration;

use async_trait::async_trait;
use tagwire_proto::iso15693::Answer;
use tagwire_proto::rr9036::{self as proto, InventoryByAfi};

use super::Rr9036;
use crate::link::{ConnectionId, Fault};
use crate::ops::inventory::{self, Batch, Inventories, list};
use crate::ops::tags::{StandardCommands, lacks_reset};
use crate::types::{Afi, ErrorKind, Inventory, Outcome, Result, Seen, Target, Uid};

/// 7.2.5: a search may overrun the scan time by this.
const OVERRUN: Duration = Duration::from_millis(75);

#[async_trait]
impl Inventories for Rr9036 {
    async fn inventory(&mut self) -> Result<Inventory> {
        self.list(None).await
    }

    async fn inventory_by_afi(&mut self, afi: Afi) -> Result<Inventory> {
        self.list(Some(afi)).await
    }
}

impl Rr9036 {
    /// The reader's plain inventory, which finds one tag and makes it quiet.
    pub(super) async fn next_tag(&mut self, afi: Option<Afi>) -> Result<Answer> {
        let time = self.scan_time + OVERRUN;
        match afi {
            None => self.send_on_air(proto::Inventory {}, time).await,
            Some(afi) => self.send_on_air(InventoryByAfi { afi }, time).await,
        }
    }

    async fn list(&mut self, afi: Option<Afi>) -> Result<Inventory> {
        let (id, connection) = (self.station.id().clone(), self.station.connection());
        let strays = self.station.link.port.tally.strays();
        let quiet = self.listed.take();
        let quiet =
            quiet.filter(|it| (it.connection, it.afi, it.strays) == (connection, afi, strays));
        let wake = match &quiet {
            Some(quiet) if quiet.uids.is_empty() => Wake::Nobody,
            Some(_) => Wake::Reset,
            None => Wake::Cycle,
        };
        let mut search =
            Search { reader: self, afi, wake, woke: wake, last: None, is_undisturbed: true };
        let mut inventory = list(&id, &mut search).await?;
        let mut uids = uids_of(&inventory);
        // A tag that is missing has left, or has an unknown chip that lacks the command.
        if search.woke == Wake::Reset && quiet.is_some_and(|quiet| !quiet.uids.is_subset(&uids)) {
            inventory = list(&id, &mut search).await?;
            uids = uids_of(&inventory);
        }
        if search.is_undisturbed
            && inventory.is_complete()
            && !uids.iter().copied().any(lacks_reset)
        {
            self.listed = Some(Listed { connection, afi, strays, uids });
        }
        Ok(inventory)
    }
}

fn uids_of(inventory: &Inventory) -> HashSet<Uid> {
    inventory.iter().map(|seen| seen.uid).collect()
}

/// All the tags that can be quiet: those of the last inventory.
pub(super) struct Listed {
    connection: ConnectionId,
    afi: Option<Afi>,
    /// The link's count before that inventory. A stray frame since then may be the true reply to its last request,
    /// if a duplicate was taken for that, and tell of a tag that is now quiet.
    strays: u64,
    uids: HashSet<Uid>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Wake {
    /// No tag is quiet.
    Nobody,
    Reset,
    Cycle,
}

struct Search<'a> {
    reader: &'a mut Rr9036,
    afi: Option<Afi>,
    /// How it wakes the tags next. A fresh start cannot know which are quiet.
    wake: Wake,
    /// How it woke them last.
    woke: Wake,
    last: Option<Uid>,
    /// Whether the reader has told of every tag that it has made quiet.
    is_undisturbed: bool,
}

#[async_trait]
impl inventory::Search for Search<'_> {
    async fn restart(&mut self) -> Result<Vec<Seen>> {
        self.last = None;
        self.woke = std::mem::replace(&mut self.wake, Wake::Cycle);
        match self.woke {
            Wake::Nobody => {}
            // The tags may be silent and obey all the same. Whether they have is seen by the list.
            Wake::Reset => match self.reader.reset(Target::Any).await {
                Err(error) if error.outcome() != Outcome::Answered => return Err(error),
                _ => {}
            },
            Wake::Cycle => self.reader.cycle_field().await?,
        }
        Ok(Vec::new())
    }

    async fn next(&mut self) -> Result<Batch> {
        let answer = self.reader.next_tag(self.afi).await;
        match &answer {
            // This may be a duplicate in place of a lost reply, whose tag is quiet by now.
            Ok(answer) if self.last.replace(answer.uid) == Some(answer.uid) => {
                return Err(Fault::Ambiguous.sent().into_error());
            }
            Ok(_) => {}
            Err(error) => self.is_undisturbed &= error.kind() == ErrorKind::NoTag,
        }
        Batch::of(answer.map(|answer| vec![answer]))
    }
}
