//! ISO 15693 tags (chapter 9).
//!
//! This reader cannot switch its field off, and a quiet tag hears only what is addressed to it. So each
//! tag that an inventory makes quiet is remembered, and woken by its UID.

use std::time::Duration;

use bytes::Bytes;
use tagwire_proto::Command;
use tagwire_proto::dl990::{self as proto, Counted, Dl990, Filter, Transfer15693};
use tagwire_proto::iso15693::{ReadBlocks, ResetToReady, Span, StayQuiet};
use tokio::sync::MutexGuard;

use super::{Reader, Status};
use crate::inventory::includes;
use crate::iso15693::{Lister, list};
use crate::{Afi, BlockSize, ErrorKind, Inventory, Outcome, Result, Seen, Tag, Target, Uid};

/// The fewest tags that a reader finds in one call if there are more (9.1.1).
const FULL_CALL: usize = 3;
/// The family that has all tags.
const ALL: Afi = Afi(0);
/// The most quiet tags that are remembered. Beyond it the oldest, long gone, is forgotten.
const MAX_QUIET: usize = 4096;
/// How long closing waits for the antenna.
const PATIENCE: Duration = Duration::from_secs(1);

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// An ISO 15693 tag, by its [`Uid`] or another [`Target`]. Nothing is sent yet.
    pub fn tag(&self, target: impl Into<Target>) -> Tag {
        Tag::new(self.clone().into(), target.into())
    }

    /// Lists every ISO 15693 tag in the field, each once.
    ///
    /// The reader finds three to six, so this makes them quiet, asks again, and wakes them at the end. It
    /// cannot wake a tag that *another* program has left quiet. After a fault of the link it starts again,
    /// once. Check [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Cancel safety
    /// If the call is dropped, tags stay quiet until the next inventory of this handle or a clone, or
    /// until it is [closed](Self::close).
    pub async fn inventory(&self) -> Result<Inventory> {
        self.list(None).await
    }

    /// Like [`Self::inventory`], among the tags of one application family.
    pub async fn inventory_by_afi(&self, afi: Afi) -> Result<Inventory> {
        self.list(Some(afi)).await
    }

    /// Sends an ISO 15693 request of up to 79 bytes, from its flags on and without CRC, and returns the
    /// tag's reply. It is sent once.
    pub async fn transceive(&self, request: &[u8]) -> Result<Bytes> {
        self.radio()
            .await
            .send_iso15693(Transfer15693 { frame: Counted(Bytes::copy_from_slice(request)) })
            .await
    }

    async fn list(&self, afi: Option<Afi>) -> Result<Inventory> {
        let mut search = Search { radio: self.radio().await, afi, ended: false, is_sure: true };
        let mut inventory = list(self.id(), &mut search).await?;
        inventory.complete &= search.is_sure;
        if let Err(error) = search.radio.wake_quiet().await {
            tracing::warn!(%error, "some tags stay quiet until the next inventory");
        }
        Ok(inventory)
    }

    /// Wakes the tags that a dropped inventory has left quiet, which no other program could.
    pub(crate) async fn tidy(&self) {
        // A session of the caller's own may have the antenna.
        if let Ok(mut radio) = tokio::time::timeout(PATIENCE, self.radio()).await
            && let Err(error) = radio.wake_quiet().await
        {
            tracing::warn!(%error, "some tags stay quiet until they leave the field");
        }
    }

    /// Waits for the antenna.
    pub(crate) async fn radio(&self) -> Radio<'_> {
        Radio { reader: self, quiet: self.0.quiet.lock().await }
    }
}

/// A tag that we have made quiet.
#[derive(Clone, Copy)]
pub(super) struct Quiet {
    seen: Seen,
    /// The family of the inventory that found it.
    found_in: Afi,
}

impl Quiet {
    /// Whether it is of a family, if that can be told.
    fn is_of(self, family: Afi) -> Option<bool> {
        let is_within = includes(family, self.found_in);
        (is_within || !includes(self.found_in, family)).then_some(is_within)
    }
}

/// The sole use of the antenna.
pub(crate) struct Radio<'a> {
    pub(super) reader: &'a Reader,
    quiet: MutexGuard<'a, Vec<Quiet>>,
}

impl Radio<'_> {
    pub(crate) async fn send_iso15693<C: Command<Dl990>>(
        &mut self,
        command: C,
    ) -> Result<C::Output> {
        // Our parameters are right, so this can only be a module that has no ISO 15693.
        self.reader.send(command).await.map_err(|error| match error.status().map(Status::from) {
            Some(Status::BadParameter) => error.with_kind(ErrorKind::Unsupported),
            _ => error,
        })
    }

    pub(crate) fn remember_quiet(&mut self, seen: Seen, found_in: Afi) {
        self.quiet.retain(|it| it.seen.uid != seen.uid);
        if self.quiet.len() == MAX_QUIET {
            self.quiet.remove(0);
        }
        self.quiet.push(Quiet { seen, found_in });
    }

    /// Wakes the quiet tags and forgets them, but for those whose chip has no Reset to Ready.
    async fn wake_quiet(&mut self) -> Result<()> {
        for Quiet { seen: Seen { uid, .. }, .. } in self.quiet.clone() {
            let woken = answered(self.send_iso15693(ResetToReady(uid.into())).await)?;
            if woken || !self.is_there(uid).await? {
                self.quiet.retain(|it| it.seen.uid != uid);
            }
        }
        Ok(())
    }

    /// By the one command that all chips have, as a raw one so that blocks of any size will do.
    async fn is_there(&mut self, uid: Uid) -> Result<bool> {
        let read = ReadBlocks {
            target: uid.into(),
            span: Span { first: 0, count: 1 },
            size: BlockSize::FOUR,
        };
        Ok(self.reader.send(Command::<Dl990>::request(&read)?).await?.code() != Status::NoTag)
    }
}

/// Whether a command succeeded, unless the link failed.
fn answered(result: Result<()>) -> Result<bool> {
    match result {
        Err(error) if error.outcome() != Outcome::Answered => Err(error),
        result => Ok(result.is_ok()),
    }
}

struct Search<'a> {
    radio: Radio<'a>,
    afi: Option<Afi>,
    ended: bool,
    /// Whether each tag that cannot be woken is known to be of the family, or not.
    is_sure: bool,
}

impl Lister for Search<'_> {
    async fn wake(&mut self) -> Result<Vec<Seen>> {
        self.ended = false;
        self.radio.wake_quiet().await?;
        let (family, stuck) = (self.afi.unwrap_or(ALL), self.radio.quiet.iter());
        self.is_sure &= stuck.clone().all(|it| it.is_of(family).is_some());
        Ok(stuck.filter(|it| it.is_of(family) == Some(true)).map(|it| it.seen).collect())
    }

    async fn next(&mut self) -> Result<Vec<Seen>> {
        if self.ended {
            return Ok(Vec::new());
        }
        let tags = self.radio.send_iso15693(proto::Inventory { filter: Filter(self.afi) }).await?.0;
        // The usual one or two tags are not made quiet at all.
        self.ended = tags.len() < FULL_CALL;
        for tag in tags.iter().filter(|_| !self.ended) {
            self.radio.remember_quiet(Seen::answered(*tag), self.afi.unwrap_or(ALL));
            answered(self.radio.send_iso15693(StayQuiet(tag.uid)).await)?;
        }
        Ok(tags.into_iter().map(Seen::answered).collect())
    }
}
