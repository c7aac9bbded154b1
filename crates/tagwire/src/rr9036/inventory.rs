//! Listing the field, one tag a call.

use std::time::Duration;

use tagwire_proto::rr9036::{self as proto, InventoryByAfi};

use super::{Reader, Turn};
use crate::iso15693::{Lister, list};
use crate::{Afi, ErrorKind, Inventory, Result, Seen};

/// 7.2.5: a search may overrun the scan time by this.
const OVERRUN: Duration = Duration::from_millis(75);

impl Reader {
    /// Lists every tag in the field, each once.
    ///
    /// The reader makes each tag that it finds quiet, so this begins by switching the field off and on,
    /// which also ends a selection. Check [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Errors
    /// After a fault of the link it starts again, once. If that fails too, the result is an incomplete
    /// inventory, or the error if no tag had been found.
    pub async fn inventory(&self) -> Result<Inventory> {
        list(self.id(), &mut self.search(None).await?).await
    }

    /// Lists the tags of one application family.
    ///
    /// # Errors
    /// As for [`Self::inventory`].
    pub async fn inventory_by_afi(&self, afi: Afi) -> Result<Inventory> {
        list(self.id(), &mut self.search(Some(afi)).await?).await
    }

    /// The reader's plain inventory: finds one tag that is not quiet, of this family if one is given, and
    /// makes it quiet. Repeated, it yields each tag once as it comes.
    ///
    /// # Errors
    /// [`ErrorKind::Radio`] if the scan time ran out, which does not mean that the field is empty. It is
    /// never repeated after a fault of the link.
    pub async fn next_tag(&self, afi: Option<Afi>) -> Result<Option<Seen>> {
        match self.search(afi).await?.one().await {
            Err(error) if error.kind() == ErrorKind::NoTag => Ok(None),
            result => result.map(Some),
        }
    }

    async fn search(&self, afi: Option<Afi>) -> Result<Search<'_>> {
        Ok(Search {
            reader: self,
            turn: self.radio().await?,
            afi,
            time: self.scan_time() + OVERRUN,
        })
    }
}

struct Search<'a> {
    reader: &'a Reader,
    turn: Turn<'a>,
    afi: Option<Afi>,
    time: Duration,
}

impl Search<'_> {
    async fn one(&self) -> Result<Seen> {
        let answer = match self.afi {
            None => self.turn.send_within(proto::Inventory {}, self.time).await,
            Some(afi) => self.turn.send_within(InventoryByAfi { afi }, self.time).await,
        };
        answer.map(Seen::answered)
    }
}

impl Lister for Search<'_> {
    async fn wake(&mut self) -> Result<Vec<Seen>> {
        self.reader.cycle_field(&self.turn).await.map(|()| Vec::new())
    }

    async fn next(&mut self) -> Result<Vec<Seen>> {
        Ok(vec![self.one().await?])
    }
}
