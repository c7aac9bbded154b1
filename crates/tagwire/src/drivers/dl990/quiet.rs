//! The tags that we have made quiet.
//!
//! This reader cannot switch its field off, and a quiet tag hears only what is addressed to it. So each
//! tag that we make quiet is remembered, and woken by its UID.

use std::collections::HashSet;

use tagwire_proto::iso15693::ResetToReady;

use super::Dl990;
use crate::ops::inventory::{answered, includes};
use crate::ops::tags::{StandardCommands, TRIES, lacks_reset};
use crate::types::{Afi, Inventory, Result, Seen};

/// The most quiet tags that are remembered. Beyond it the oldest, long gone, is forgotten.
const MAX_QUIET: usize = 4096;
/// A quiet tag that is silent in so many rounds of waking has left, and so has lost its power.
const MAX_SILENCES: u32 = 6;

/// The tags that may need waking.
#[derive(Default)]
pub(super) struct QuietTags {
    quiet: Vec<Quiet>,
    /// Those that have answered the call to wake since the last inventory.
    woken: Vec<Quiet>,
}

/// A tag that we have made quiet.
#[derive(Clone, Copy)]
pub(super) struct Quiet {
    pub(super) seen: Seen,
    /// The family of the inventory that found it.
    found_in: Afi,
    /// The rounds of waking in a row that it has not answered.
    silences: u32,
}

impl Quiet {
    /// Whether it is of a family, if that can be told.
    pub(super) fn is_of(self, family: Afi) -> Option<bool> {
        let is_within = includes(family, self.found_in);
        (is_within || !includes(self.found_in, family)).then_some(is_within)
    }
}

impl QuietTags {
    /// The tags that are there, and have not been woken.
    pub(super) fn stuck(&self) -> impl Iterator<Item = &Quiet> + Clone {
        self.quiet.iter().filter(|it| it.silences == 0)
    }

    pub(super) fn remember(&mut self, seen: Seen, found_in: Afi) {
        self.quiet.retain(|it| it.seen.uid != seen.uid);
        if self.quiet.len() == MAX_QUIET {
            self.quiet.remove(0);
        }
        self.quiet.push(Quiet { seen, found_in, silences: 0 });
    }
}

impl Dl990 {
    /// Wakes the quiet tags, and forgets them. Those that do not answer are kept for a few more rounds, and those
    /// that answer and cannot be woken for as long as they are there.
    pub(super) async fn wake_quiet(&mut self) -> Result<()> {
        for mut tag in self.tags.quiet.clone() {
            let (uid, mut is_woken) = (tag.seen.uid, false);
            for _ in (0..TRIES).take_while(|_| !lacks_reset(uid)) {
                is_woken = answered(self.send_iso15693(ResetToReady(uid.into())).await)?.is_some();
                if is_woken {
                    break;
                }
            }
            if is_woken && self.tags.woken.len() < MAX_QUIET {
                self.tags.woken.push(tag);
            }
            tag.silences = if is_woken || self.is_there(uid).await? { 0 } else { tag.silences + 1 };
            self.tags.quiet.retain(|it| it.seen.uid != uid);
            self.tags.quiet.extend((!is_woken && tag.silences < MAX_SILENCES).then_some(tag));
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
}
