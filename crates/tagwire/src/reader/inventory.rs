//! Listing the field, on any reader.

use crate::inventory::{Found, includes};
use crate::tag::air;
use crate::{Afi, ErrorKind, Inventory, Outcome, Reader, Result, Seen, TagKind, Typed};

impl Reader {
    /// Lists every tag in the field now, each once, however few the reader finds in one command and whatever
    /// an earlier call has left quiet. That may end a selection, and may leave the tags quiet: use them by
    /// their UIDs.
    ///
    /// Check [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Errors
    /// After a fault of the link it starts again, once. If that fails too, the result is an incomplete
    /// inventory, or the error if no tag had been found.
    pub async fn inventory(&self) -> Result<Inventory> {
        self.greeted().await?.inventory().await
    }

    /// Like [`Self::inventory`], among the tags of one application family. As in ISO 15693, `00` stands for
    /// all, and `C0` for all from `C0` to `CF`.
    ///
    /// The inventory commands of the FEIG and the SL500 take no family, so there each tag is asked for its
    /// system information, and a chip without that command gets a raw inventory of its own. A DL990 cannot
    /// ask a chip that it has made quiet and cannot wake; the result is then incomplete.
    ///
    /// # Errors
    /// As for [`Self::inventory`].
    pub async fn inventory_by_afi(&self, afi: Afi) -> Result<Inventory> {
        match self.greeted().await? {
            typed if afi.0 == 0 => typed.inventory().await,
            Typed::Rr9036(reader) => reader.inventory_by_afi(afi).await,
            Typed::Dl990(reader) => reader.inventory_by_afi(afi).await,
            typed => {
                let (all, mut found) = (typed.inventory().await?, Found::default());
                let result = self.sift(&all, afi, &mut found).await;
                found.finish(self.id(), result.map(|sure| sure && all.is_complete()))
            }
        }
    }

    /// Returns whether every tag could be asked.
    async fn sift(&self, tags: &[Seen], family: Afi, found: &mut Found) -> Result<bool> {
        let (mut sure, mut untold) = (true, Vec::new());
        for &seen in tags.iter().filter(|seen| seen.kind == TagKind::Iso15693) {
            match self.tag(seen.uid).system_info().await.map(|info| info.afi) {
                Ok(Some(afi)) => {
                    found.add(includes(family, afi).then_some(seen));
                }
                Err(error) if error.outcome() != Outcome::Answered => return Err(error),
                _ => untold.push(seen),
            }
        }
        let frames = untold.iter().map(|seen| air::inventory_of_one(seen.uid, family)).collect();
        let answers = match self.greeted().await? {
            Typed::Feig(reader) if !untold.is_empty() => reader.ask_ready_tags(frames).await?,
            Typed::Sl500(reader) if !untold.is_empty() => reader.ask_ready_tags(frames).await?,
            _ => return Ok(untold.is_empty()),
        };
        for (seen, answer) in untold.into_iter().zip(answers) {
            match answer.map_err(|error| error.kind()) {
                Ok(()) => {
                    found.add([seen]);
                }
                // The SL500 has either for silence.
                Err(ErrorKind::NoTag | ErrorKind::Tag) => {}
                Err(_) => sure = false,
            }
        }
        Ok(sure)
    }
}
