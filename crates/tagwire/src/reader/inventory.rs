//! Listing the field, on any reader.

use crate::inventory::Found;
use crate::{Afi, ErrorKind, Inventory, Reader, Result, Seen, TagKind, Typed};

impl Reader {
    /// Lists every tag in the field now, each once, however few the reader finds in one command and whatever
    /// an earlier call has left quiet. That ends a selection.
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
    /// system information, and a chip without that command is left out.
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
        let mut sure = true;
        for &seen in tags.iter().filter(|seen| seen.kind == TagKind::Iso15693) {
            match self.tag(seen.uid).system_info().await.map(|info| info.afi) {
                Ok(Some(Afi(afi))) if family.0 == afi || family.0 == afi & 0xF0 => {
                    found.add([seen]);
                }
                Ok(_) => {}
                Err(error) => match error.kind() {
                    ErrorKind::Tag | ErrorKind::NoTag | ErrorKind::Unsupported => {}
                    ErrorKind::Radio => sure = false,
                    _ => return Err(error),
                },
            }
        }
        Ok(sure)
    }
}
