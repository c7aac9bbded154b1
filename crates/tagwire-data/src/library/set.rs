//! Items of several parts.

use std::collections::HashMap;

use super::Item;
use crate::Problem;

/// The parts of one item that are at hand, each with a key of the caller's, such as its tag's UID.
///
/// ```
/// use tagwire_data::library::{Item, Set};
///
/// let discs = [1, 3].map(|part| (part, Item::new("4711").with_part(part, 3)));
/// let sets = Set::group(discs);
/// assert_eq!((sets[0].is_complete(), sets[0].missing()), (false, vec![2]));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Set<K> {
    /// The item's identifier.
    pub id: String,
    /// Its owner.
    pub owner: Option<String>,
    /// The number of its parts: the highest that any tag gives, and 0 if none knows. See also [`Self::problem`].
    pub parts: u8,
    /// The parts at hand, by rising number.
    pub members: Vec<(K, Item)>,
}

impl<K> Set<K> {
    /// Groups the items that have the same identifier and owner, in the order of their first appearance.
    /// Those without an identifier stay apart.
    pub fn group(items: impl IntoIterator<Item = (K, Item)>) -> Vec<Self> {
        let (mut sets, mut places) = (Vec::<Self>::new(), HashMap::new());
        for (key, item) in items {
            let (id, owner) = (item.id.clone(), item.owner.clone());
            // "Part 2 of 1" is of a set of at least two, whichever number is wrong.
            let parts = if item.problem().is_some() { item.part } else { item.parts };
            let place = *places.entry((id.clone(), owner.clone())).or_insert(sets.len());
            match sets.get_mut(place).filter(|_| !id.is_empty()) {
                Some(set) => {
                    set.parts = set.parts.max(parts);
                    set.members.push((key, item));
                }
                None => sets.push(Self { id, owner, parts, members: vec![(key, item)] }),
            }
        }
        for set in &mut sets {
            set.members.sort_by_key(|(_, item)| item.part);
        }
        sets
    }

    /// The numbers of the parts that are known to be missing.
    pub fn missing(&self) -> Vec<u8> {
        let missing_by = |number: fn(&Item) -> u8| -> Vec<u8> {
            let has = |part| self.members.iter().any(|(_, item)| number(item) == part);
            (1..=self.parts).filter(|&part| !has(part) && !self.has(0)).collect()
        };
        let as_stored = missing_by(|item| item.part);
        let swapped = self.problem().map(|_| missing_by(|item| item.parts));
        swapped.filter(|swapped| swapped.len() <= as_stored.len()).unwrap_or(as_stored)
    }

    /// The first [problem](Item::problem) of a member, such as "part 2 of 1".
    ///
    /// The Lainuri self-checkout writes the part and the number of parts the other way round. So the parts of
    /// such a set are counted with the two swapped, unless more of them would be missing then.
    pub fn problem(&self) -> Option<Problem> {
        self.members.iter().find_map(|(_, item)| item.problem())
    }

    /// Whether every part is at hand, or the one tag that stands for the whole set. A set of unknown size
    /// is not complete.
    pub fn is_complete(&self) -> bool {
        self.has(0) || (self.parts > 0 && self.missing().is_empty())
    }

    fn has(&self, part: u8) -> bool {
        self.members.iter().any(|(_, item)| item.part == part)
    }
}
