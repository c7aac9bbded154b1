//! The sole use of the antenna.
//!
//! This reader cannot switch its field off, and a quiet tag hears only what is addressed to it. So each
//! tag that an inventory makes quiet is remembered, and woken by its UID.

use std::collections::HashSet;
use std::time::Duration;

use tagwire_proto::Command;
use tagwire_proto::dl990::Dl990;
use tagwire_proto::iso15693::ResetToReady;
use tokio::sync::MutexGuard;

use super::{Reader, Status};
use crate::inventory::includes;
use crate::iso15693::first_block;
use crate::{Afi, BlockSize, ErrorKind, Inventory, Outcome, Result, Seen, Uid};

/// The most quiet tags that are remembered. Beyond it the oldest, long gone, is forgotten.
const MAX_QUIET: usize = 4096;
/// How long closing waits for the antenna.
const PATIENCE: Duration = Duration::from_secs(1);

impl Reader {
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
        Radio { reader: self, tags: self.0.tags.lock().await }
    }
}

/// The tags that may need waking.
#[derive(Default)]
pub(super) struct Tags {
    pub(super) quiet: Vec<Quiet>,
    /// Those that have answered the call to wake since the last inventory.
    woken: Vec<Quiet>,
}

/// A tag that we have made quiet.
#[derive(Clone, Copy)]
pub(super) struct Quiet {
    pub(super) seen: Seen,
    /// The family of the inventory that found it.
    found_in: Afi,
}

impl Quiet {
    /// Whether it is of a family, if that can be told.
    pub(super) fn is_of(self, family: Afi) -> Option<bool> {
        let is_within = includes(family, self.found_in);
        (is_within || !includes(self.found_in, family)).then_some(is_within)
    }
}

/// The sole use of the antenna.
pub(crate) struct Radio<'a> {
    pub(super) reader: &'a Reader,
    pub(super) tags: MutexGuard<'a, Tags>,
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
        self.tags.quiet.retain(|it| it.seen.uid != seen.uid);
        if self.tags.quiet.len() == MAX_QUIET {
            self.tags.quiet.remove(0);
        }
        self.tags.quiet.push(Quiet { seen, found_in });
    }

    /// Wakes the quiet tags and forgets them, but for those whose chip has no Reset to Ready.
    pub(super) async fn wake_quiet(&mut self) -> Result<()> {
        for tag in self.tags.quiet.clone() {
            let uid = tag.seen.uid;
            let woken = answered(self.send_iso15693(ResetToReady(uid.into())).await)?;
            if woken && self.tags.woken.len() < MAX_QUIET {
                self.tags.woken.push(tag);
            }
            if woken || !self.is_there(uid).await? {
                self.tags.quiet.retain(|it| it.seen.uid != uid);
            }
        }
        Ok(())
    }

    /// Takes the woken tags that an inventory should have found for quiet again, if they are still there: what
    /// passed for their answer may have been a duplicate of another's. Returns whether there were any.
    pub(super) async fn recall_missed(
        &mut self,
        inventory: &Inventory,
        family: Afi,
    ) -> Result<bool> {
        let found: HashSet<_> = inventory.iter().map(|seen| seen.uid).collect();
        let mut is_any = false;
        while let Some(&tag) = self.tags.woken.last() {
            if tag.is_of(family) == Some(true)
                && !found.contains(&tag.seen.uid)
                && self.is_there(tag.seen.uid).await?
            {
                self.remember_quiet(tag.seen, tag.found_in);
                is_any = true;
            }
            self.tags.woken.pop();
        }
        Ok(is_any)
    }

    /// As a raw command, so that blocks of any size will do.
    async fn is_there(&mut self, uid: Uid) -> Result<bool> {
        let read = first_block(uid.into(), BlockSize::FOUR);
        Ok(self.reader.send(Command::<Dl990>::request(&read)?).await?.code() != Status::NoTag)
    }
}

/// Whether a command succeeded, unless the link failed.
pub(super) fn answered(result: Result<()>) -> Result<bool> {
    match result {
        Err(error) if error.outcome() != Outcome::Answered => Err(error),
        result => Ok(result.is_ok()),
    }
}
