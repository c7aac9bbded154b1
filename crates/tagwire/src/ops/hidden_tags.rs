//! What lists remember about tags that hide each other.
//!
//! A tag answers an inventory in one of 16 slots, chosen by four bits of its UID. Some firmware makes one pass over the
//! slots and skips those in which tags collide, so such tags are in no reply. A driver finds them by guessing masks,
//! which is slow. [`HiddenTags`] keeps a watch from paying for that in each poll.

use std::collections::HashSet;
use std::time::Duration;

use tokio::time::Instant;

use crate::types::{Inventory, Uid};

/// Why a list is incomplete, if the search has not found the tags that there is a sign of.
pub(crate) const NOT_SEPARATED: &str =
    "tags with similar UIDs answer together, and this reader cannot tell them apart";

/// After a search has failed, it is not repeated for this long, unless a new tag is listed.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);

/// What earlier searches have come to.
#[derive(Default)]
pub(crate) struct HiddenTags {
    /// The tags that only a search has found. The next list asks for them by their UIDs.
    pub(crate) found: HashSet<Uid>,
    /// When a search last failed, and the tags that had been listed then.
    failure: Option<(Instant, HashSet<Uid>)>,
}

impl HiddenTags {
    /// Whether a search has lately failed with these same tags in sight.
    pub(crate) fn is_hopeless(&self, listed: impl IntoIterator<Item = Uid>) -> bool {
        self.failure.as_ref().is_some_and(|(at, then)| {
            at.elapsed() < PAUSE_AFTER_FAILURE && listed.into_iter().all(|uid| then.contains(&uid))
        })
    }

    pub(crate) fn note_failure(&mut self, listed: impl IntoIterator<Item = Uid>) {
        self.failure = Some((Instant::now(), listed.into_iter().collect()));
    }

    /// Forgets the tags that have left, and after a complete list the failure too.
    pub(crate) fn note_list(&mut self, list: &Inventory) {
        self.found.retain(|&uid| list.iter().any(|seen| seen.uid == uid));
        self.failure.take_if(|_| list.is_complete());
    }
}
