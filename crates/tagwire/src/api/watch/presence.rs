//! Which tags are there, by the polls so far.

use std::collections::{BTreeMap, HashSet};

use crate::types::Uid;

/// Far more than any field holds. Only polls that never complete and keep bringing new tags get here.
const MOST: usize = 16_384;

pub(super) struct Presence {
    debounce: u32,
    /// For each tag, the complete polls that have missed it since it was last seen.
    misses: BTreeMap<Uid, u32>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Changes {
    pub(super) departed: Vec<Uid>,
    pub(super) arrived: Vec<Uid>,
    /// Whether there are new tags for which there is no room.
    pub(super) overflowed: bool,
}

impl Presence {
    pub(super) fn new(debounce: u32) -> Self {
        Self { debounce, misses: BTreeMap::new() }
    }

    pub(super) fn update(&mut self, seen: &[Uid], is_complete: bool) -> Changes {
        let (mut changes, there) = (Changes::default(), seen.iter().collect::<HashSet<_>>());
        self.misses.retain(|uid, misses| {
            *misses = if there.contains(uid) { 0 } else { *misses + u32::from(is_complete) };
            changes.departed.extend((*misses >= self.debounce).then_some(*uid));
            *misses < self.debounce
        });
        for &uid in seen {
            match (self.misses.contains_key(&uid), self.misses.len() < MOST) {
                (true, _) => {}
                (false, false) => changes.overflowed = true,
                (false, true) => {
                    self.misses.insert(uid, 0);
                    changes.arrived.push(uid);
                }
            }
        }
        changes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_complete_polls_in_a_row_make_a_departure() {
        let (mut presence, tag) = (Presence::new(2), Uid::from(1));
        assert_eq!(presence.update(&[tag], false).arrived, [tag]);
        let (missed, found, broken) = ((&[][..], true), (&[tag][..], true), (&[][..], false));
        for (seen, is_complete) in [missed, found, missed, broken, broken, broken] {
            assert_eq!(presence.update(seen, is_complete), Changes::default());
        }
        assert_eq!(presence.update(&[], true).departed, [tag]);
        assert_eq!(presence.update(&[], true), Changes::default());
        assert_eq!(presence.update(&[tag], true).arrived, [tag]);
    }

    #[test]
    fn made_up_tags_do_not_fill_the_memory() {
        let crowd: Vec<_> = (0..=MOST as u64).map(Uid::from).collect();
        let changes = Presence::new(2).update(&crowd, false);
        assert_eq!((changes.arrived.len(), changes.overflowed), (MOST, true));
    }
}
