//! The tags that we have made quiet.
//!
//! This reader cannot switch its field off, and a quiet tag hears only what is addressed to it. So each
//! tag that an inventory makes quiet is remembered, and woken by its UID.

use std::collections::HashSet;

use tagwire_proto::iso15693::ResetToReady;
use tagwire_proto::{Command, dl990 as proto};

use super::{Dl990, Status};
use crate::ops::inventory::includes;
use crate::ops::tags::first_block;
use crate::types::{Afi, Inventory, Outcome, Result, Seen, Uid};

/// The most quiet tags that are remembered. Beyond it the oldest, long gone, is forgotten.
const MAX_QUIET: usize = 4096;

/// The tags that may need waking.
#[derive(Default)]
pub(super) struct QuietTags {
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

impl QuietTags {
    pub(super) fn remember(&mut self, seen: Seen, found_in: Afi) {
        self.quiet.retain(|it| it.seen.uid != seen.uid);
        if self.quiet.len() == MAX_QUIET {
            self.quiet.remove(0);
        }
        self.quiet.push(Quiet { seen, found_in });
    }
}

impl Dl990 {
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
                self.tags.remember(tag.seen, tag.found_in);
                is_any = true;
            }
            self.tags.woken.pop();
        }
        Ok(is_any)
    }

    /// As a raw command, so that blocks of any size will do.
    async fn is_there(&mut self, uid: Uid) -> Result<bool> {
        let read = first_block(uid.into());
        Ok(self.station.send(Command::<proto::Dl990>::request(&read)?).await?.code()
            != Status::NoTag)
    }
}

/// Whether a command succeeded, unless the link failed.
pub(super) fn answered(result: Result<()>) -> Result<bool> {
    match result {
        Err(error) if error.outcome() != Outcome::Answered => Err(error),
        result => Ok(result.is_ok()),
    }
}
