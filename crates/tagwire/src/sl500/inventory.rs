//! Listing the field, four tags a call.

use tagwire_proto::Command;
use tagwire_proto::iso15693::{Answer, StayQuiet};
use tagwire_proto::sl500::{self as proto, InfineonInventory};

use super::model::Family;
use super::{Radio, Reader};
use crate::iso15693::{Lister, list};
use crate::sync::lock;
use crate::{Afi, ErrorKind, Inventory, Outcome, Result, Seen, Uid};

/// The most tags that the reader finds in one call. With fewer it has found all.
const FULL_CALL: usize = 4;

impl Reader {
    /// Lists every ISO 15693 tag in the field, each once.
    ///
    /// If the reader finds four, its most, this makes them quiet and asks again. Unless all tags are known to be
    /// awake, it begins by switching the field off and on, which also ends a selection. Check
    /// [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Errors
    /// After a fault of the link it starts again, once. If that fails too, the result is an incomplete
    /// inventory, or the error if no tag had been found.
    pub async fn inventory(&self) -> Result<Inventory> {
        self.list(None).await
    }

    /// Like [`Self::inventory`], by the command for Infineon's tags, which asks for one application family.
    ///
    /// # Errors
    /// As for [`Self::inventory`].
    pub async fn inventory_infineon(&self, afi: Afi) -> Result<Inventory> {
        self.list(Some(afi)).await
    }

    async fn list(&self, afi: Option<Afi>) -> Result<Inventory> {
        let radio = self.radio().await;
        list(self.id(), &mut Search { radio, afi, witness: None, ended: false }).await
    }
}

struct Search<'a> {
    radio: Radio<'a>,
    afi: Option<Afi>,
    /// A tag that it has made quiet.
    witness: Option<Uid>,
    ended: bool,
}

impl Search<'_> {
    async fn ask(&mut self) -> Result<Vec<Answer>> {
        match self.afi {
            None => self.radio.send_iso15693(proto::Inventory {}).await,
            Some(afi) => self.radio.send_iso15693(InfineonInventory { afi }).await,
        }
    }

    /// A reader that has restarted is in type A, where it finds no tag either. So that is believed only if a quiet
    /// tag still answers, or once the mode has been set again.
    async fn ask_surely(&mut self) -> Result<Vec<Answer>> {
        let none = match self.ask().await {
            Err(error) if error.kind() == ErrorKind::NoTag => error,
            result => return result,
        };
        if let Some(uid) = self.witness
            && self.radio.is_there(uid.into()).await == Some(true)
        {
            return Err(none);
        }
        self.radio.forget_mode();
        self.ask().await
    }
}

impl Lister for Search<'_> {
    async fn wake(&mut self) -> Result<Vec<Seen>> {
        let reader = self.radio.reader;
        let epoch = Some(reader.station().epoch());
        if *lock(&reader.0.all_awake) != epoch {
            self.radio.drop_field(Family::Iso15693, proto::Inventory::NAME).await?;
            *lock(&reader.0.all_awake) = epoch;
        }
        (self.witness, self.ended) = (None, false);
        Ok(Vec::new())
    }

    async fn next(&mut self) -> Result<Vec<Seen>> {
        if self.ended {
            return Ok(Vec::new());
        }
        let tags = self.ask_surely().await?;
        self.ended = tags.len() < FULL_CALL;
        for tag in tags.iter().filter(|_| !self.ended) {
            self.radio.upset();
            self.witness = Some(tag.uid);
            // No tag answers this, and a reader may take that for a failure. If the tag is not quiet, it
            // comes again.
            match self.radio.send_iso15693(StayQuiet(tag.uid)).await {
                Err(error) if error.outcome() != Outcome::Answered => return Err(error),
                _ => {}
            }
        }
        Ok(tags.into_iter().map(Seen::answered).collect())
    }
}
