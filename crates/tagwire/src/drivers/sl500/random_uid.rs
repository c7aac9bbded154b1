//! Cards that draw a new UID whenever they get power, such as phones.
//!
//! This reader lists cards by switching its field off and on, so such a card has another UID in each list. To
//! the user it keeps the first. Just before the field goes off, it is asked for by the UID that it has. If it
//! answers, the card with a random UID that is found just afterwards is taken to be the same one.

use crate::types::Uid;

/// ISO 14443-3 gives such a UID four bytes, of which the first is `08`.
pub(super) fn is_random(uid: Uid) -> bool {
    matches!(uid.as_bytes(), [0x08, _, _, _])
}

/// The cards with random UIDs that the last list has found.
#[derive(Default)]
pub(super) struct RandomCards {
    /// For each, what the user calls it, and the UID that it has now.
    cards: Vec<(Uid, Uid)>,
    /// Whether there have been several, whose names may then have been exchanged.
    is_mixed: bool,
}

impl RandomCards {
    pub(super) fn is_empty(&self) -> bool {
        self.cards.is_empty()
    }

    pub(super) fn present_uids(&self) -> Vec<Uid> {
        self.cards.iter().map(|card| card.1).collect()
    }

    /// The UID that the card of this name has now. `None` if it cannot be told from another card.
    pub(super) fn present_uid(&self, name: Uid) -> Option<Uid> {
        match self.cards.iter().find(|card| card.0 == name) {
            Some(card) => (!self.is_mixed).then_some(card.1),
            None => Some(name),
        }
    }

    /// Forgets a card that has not answered to its UID.
    pub(super) fn forget(&mut self, present_uid: Uid) {
        self.cards.retain(|card| card.1 != present_uid);
    }

    /// Gives names to the UIDs that were found after the field was off, and returns those names.
    pub(super) fn rename(&mut self, found: &[Uid]) -> Vec<Uid> {
        // The one that is left of several may bear another's name, so it starts afresh.
        if self.is_mixed && found.len() < 2 {
            self.cards.clear();
        }
        self.is_mixed = found.len() > 1 && !self.cards.is_empty();
        let name = |index: usize, uid| self.cards.get(index).map_or(uid, |card| card.0);
        self.cards =
            found.iter().enumerate().map(|(index, &uid)| (name(index, uid), uid)).collect();
        self.cards.iter().map(|card| card.0).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_kept_only_while_it_is_sure_to_be_the_same_card() {
        let [a1, a2, both1, both2, left, next] =
            [1, 2, 3, 4, 5, 6].map(|it| [8, 0, 0, it][..].try_into().unwrap());
        let mut cards = RandomCards::default();
        assert_eq!((cards.rename(&[a1]), cards.rename(&[a2])), (vec![a1], vec![a1]));
        assert_eq!(cards.present_uid(a1), Some(a2));
        // A second one comes, and either may be the first.
        assert_eq!(cards.rename(&[both1, both2]), [a1, both2]);
        assert_eq!((cards.present_uid(a1), cards.present_uid(both2)), (None, None));
        assert_eq!((cards.rename(&[left]), cards.present_uid(left)), (vec![left], Some(left)));
        cards.forget(left);
        assert_eq!(cards.rename(&[next]), [next]);
    }
}
