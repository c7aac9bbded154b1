//! The masks by which to look for hidden tags.
//!
//! An inventory of one slot succeeds only if exactly one tag matches its mask, and the reader reports a collision like
//! silence. So nothing shows where hidden tags are, and each mask is a guess. Two tags are told apart by the mask that
//! ends with the first bit in which their UIDs differ. One of them has a 0 there, so only masks that end in 0 are tried.

use std::collections::HashSet;

use tagwire_proto::iso15693::Mask;

use crate::types::Uid;

/// Each further bit halves the share of hidden pairs that are not found, and doubles the time to give up.
const LONGEST_GUESS: u8 = 10;

#[derive(Default)]
pub(super) struct Guesses {
    tried: HashSet<Mask>,
    found: HashSet<Uid>,
    /// The slots in which a listed tag has answered alone.
    clean_slots: HashSet<Mask>,
}

impl Guesses {
    /// The shortest masks that are left to try.
    pub(super) fn shortest(&self) -> Vec<Mask> {
        let slots = || {
            Mask::default().extended_by(Mask::SLOT_BITS).filter(|it| !self.clean_slots.contains(it))
        };
        let untried = |more| {
            let stems = slots().flat_map(|slot| slot.extended_by(more));
            let masks = stems.filter_map(Mask::halves).map(|[ending_in_zero, _]| ending_in_zero);
            masks.filter(|it| !self.tried.contains(it)).collect::<Vec<_>>()
        };
        (0..LONGEST_GUESS - Mask::SLOT_BITS)
            .map(untried)
            .find(|it| !it.is_empty())
            .unwrap_or_default()
    }

    /// A tag that is found is made quiet, so a mask under which it has collided is worth another try.
    pub(super) fn note(&mut self, mask: Mask, found: Option<Uid>) {
        if let Some(uid) = found.filter(|&uid| self.found.insert(uid)) {
            self.tried.retain(|mask| !mask.matches(uid));
        }
        self.tried.insert(mask);
    }

    pub(super) fn note_listed(&mut self, uid: Uid) {
        self.clean_slots.insert(Mask::of(uid, Mask::SLOT_BITS));
    }
}
