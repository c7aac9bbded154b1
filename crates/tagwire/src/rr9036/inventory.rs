//! Listing the field, one tag a call.

use std::collections::HashSet;

use std::time::Duration;

use tagwire_proto::iso15693::ResetToReady;
use tagwire_proto::rr9036::{self as proto, InventoryByAfi};

use super::{Radio, Reader};
use crate::iso15693::{Lister, list};
use crate::link::{Epoch, Fault};
use crate::sync::lock;
use crate::tag::lacks_reset;
use crate::{Afi, ErrorKind, Inventory, Outcome, Result, Seen, Target, Uid};

/// 7.2.5: a search may overrun the scan time by this.
const OVERRUN: Duration = Duration::from_millis(75);

impl Reader {
    /// Lists every tag in the field, each once.
    ///
    /// The reader makes each tag that it finds quiet, so this begins by waking them, which also ends a
    /// selection. It tries Reset to Ready, and switches the field off and on unless that is shown to have woken
    /// all. Check [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Errors
    /// After a fault of the link it starts again, once. If that fails too, the result is an incomplete
    /// inventory, or the error if no tag had been found.
    pub async fn inventory(&self) -> Result<Inventory> {
        self.list(None).await
    }

    /// Lists the tags of one application family.
    ///
    /// # Errors
    /// As for [`Self::inventory`].
    pub async fn inventory_by_afi(&self, afi: Afi) -> Result<Inventory> {
        self.list(Some(afi)).await
    }

    /// The reader's plain inventory: finds one tag that is not quiet, of this family if one is given, and
    /// makes it quiet. Repeated, it yields each tag once as it comes.
    ///
    /// # Errors
    /// [`ErrorKind::Radio`] if the scan time ran out, which does not mean that the field is empty. It is
    /// never repeated after a fault of the link.
    pub async fn next_tag(&self, afi: Option<Afi>) -> Result<Option<Seen>> {
        let radio = self.radio().await?;
        self.station().upset();
        match radio.next_tag(afi).await {
            Err(error) if error.kind() == ErrorKind::NoTag => Ok(None),
            result => result.map(Some),
        }
    }

    async fn list(&self, afi: Option<Afi>) -> Result<Inventory> {
        let radio = self.radio().await?;
        let epoch = self.station().epoch();
        let quiet = lock(&self.0.listed).take().filter(|it| (it.epoch, it.afi) == (epoch, afi));
        let wake = if quiet.is_some() { Wake::Reset } else { Wake::Cycle };
        let mut search = Search { radio, afi, wake, woke: wake, last: None, is_undisturbed: true };
        let mut inventory = list(self.id(), &mut search).await?;
        let mut uids = uids_of(&inventory);
        // A tag that is missing has left, or has an unknown chip that lacks the command.
        if search.woke == Wake::Reset && quiet.is_some_and(|quiet| !quiet.uids.is_subset(&uids)) {
            inventory = list(self.id(), &mut search).await?;
            uids = uids_of(&inventory);
        }
        if search.is_undisturbed
            && inventory.is_complete()
            && !uids.iter().copied().any(lacks_reset)
        {
            *lock(&self.0.listed) = Some(Listed { epoch, afi, uids });
        }
        Ok(inventory)
    }
}

fn uids_of(inventory: &Inventory) -> HashSet<Uid> {
    inventory.iter().map(|seen| seen.uid).collect()
}

/// All the tags that can be quiet: those of the last inventory.
pub(super) struct Listed {
    epoch: Epoch,
    afi: Option<Afi>,
    uids: HashSet<Uid>,
}

impl Radio<'_> {
    async fn next_tag(&self, afi: Option<Afi>) -> Result<Seen> {
        let time = self.reader.scan_time() + OVERRUN;
        let answer = match afi {
            None => self.turn.send_within(proto::Inventory {}, time).await,
            Some(afi) => self.turn.send_within(InventoryByAfi { afi }, time).await,
        };
        answer.map(Seen::answered)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Wake {
    Reset,
    Cycle,
}

struct Search<'a> {
    radio: Radio<'a>,
    afi: Option<Afi>,
    /// How it wakes the tags next. A fresh start cannot know which are quiet.
    wake: Wake,
    woke: Wake,
    last: Option<Uid>,
    /// Whether the reader has told of every tag that it has made quiet.
    is_undisturbed: bool,
}

impl Lister for Search<'_> {
    async fn wake(&mut self) -> Result<Vec<Seen>> {
        self.last = None;
        if std::mem::replace(&mut self.wake, Wake::Cycle) == Wake::Reset {
            match self.radio.turn.send(ResetToReady(Target::Any)).await {
                Err(error) if error.outcome() == Outcome::Answered => {}
                result => return result.map(|()| Vec::new()),
            }
        }
        self.woke = Wake::Cycle;
        self.radio.cycle_field().await.map(|()| Vec::new())
    }

    async fn next(&mut self) -> Result<Vec<Seen>> {
        let seen = self.radio.next_tag(self.afi).await;
        self.radio.note_field(&seen);
        let seen =
            seen.inspect_err(|error| self.is_undisturbed &= error.kind() == ErrorKind::NoTag)?;
        if self.last.replace(seen.uid) == Some(seen.uid) {
            // This may be a duplicate in place of a lost reply, whose tag is quiet by now.
            return Err(Fault::Ambiguous.sent().into_error());
        }
        Ok(vec![seen])
    }
}
