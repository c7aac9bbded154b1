//! What lies on the pad, as users see it.

use super::DeskOptions;
use crate::data::library::{Item, Set};
use crate::types::{AlarmState, Switch, TagAlarm, Uid};

/// What lies on a [desk's](super::Desk) pad. Each list is in the order of arrival, and each tag is in one list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stack {
    /// Whether the reader answers. While it does not, the desk knows of no tag.
    pub is_online: bool,
    /// Whether the stack is ready to act on. That takes three things: no tag has arrived or departed for the
    /// [settling time](DeskOptions::settle), a whole poll has confirmed this, and each tag has been read or has been
    /// unreadable for 2 s.
    pub is_settled: bool,
    /// Whether the latest poll's [inventory was complete](crate::Inventory::is_complete). If not, more tags may be on the
    /// pad, and the stack settles only after 2 s.
    pub is_whole_field: bool,
    /// The library items, each with the parts that are on the pad.
    pub sets: Vec<DeskSet>,
    /// The tags whose item is a [patron's card](crate::library::Usage::PATRON_CARD).
    pub patrons: Vec<(Uid, Item)>,
    /// The tags that give no item. A missing part may be among them.
    pub others: Vec<(Uid, OtherTag)>,
    /// The switches that wait for a tag to come back.
    pub pending: Vec<Switch>,
    /// How often the stack has settled.
    pub(super) number: u64,
}

impl Stack {
    /// The sets to offer to a library system: those that are not [held back](DeskSet::is_held_back). There are none until
    /// the stack has settled.
    pub fn offered(&self) -> impl Iterator<Item = &DeskSet> {
        self.sets.iter().filter(|set| self.is_settled && !set.is_held_back)
    }
}

/// One library item on the pad: a book with one tag, or a set with a tag on each part.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(clippy::struct_excessive_bools, reason = "each is a fact of its own")]
pub struct DeskSet {
    /// The item's identifier. Text from a tag may hold control characters.
    pub barcode: String,
    /// The library that owns the item.
    pub owner: Option<String>,
    /// The number of its parts, or 0 if no tag tells.
    pub parts: u8,
    /// The parts that are not on the pad.
    pub missing: Vec<u8>,
    /// The tags that are on the pad, by rising part.
    pub tags: Vec<TagAlarm>,
    /// Whether [every part is there](Set::is_complete).
    pub is_complete: bool,
    /// Whether the barcode does not single out one copy: two tags claim the same part, or another set on the pad has the
    /// barcode too. The library's own item is no duplicate of another library's. A duplicate is never switched.
    pub is_duplicate: bool,
    /// Whether the item has another owner than [the desk's](DeskOptions::owner).
    pub is_foreign: bool,
    /// Whether the set is a duplicate, or the options hold it back as [incomplete](DeskOptions::hold_back_incomplete) or
    /// [foreign](DeskOptions::hold_back_foreign).
    pub is_held_back: bool,
}

impl DeskSet {
    /// The alarm of all its tags together.
    pub fn alarm(&self) -> AlarmState {
        AlarmState::of_all(self.tags.iter().map(TagAlarm::state))
    }

    /// Groups the tags of library items into sets.
    pub(super) fn group(
        tags: impl IntoIterator<Item = (TagAlarm, Item)>,
        options: &DeskOptions,
    ) -> Vec<Self> {
        let sets = Set::group(tags);
        let is_foreign = |set: &Set<TagAlarm>| options.is_foreign(set.owner.as_deref());
        let describe = |set: &Set<TagAlarm>| {
            let rivals =
                sets.iter().filter(|it| it.id == set.id && (is_foreign(set) || !is_foreign(it)));
            let is_duplicate = rivals.count() > 1 || repeats_a_part(set);
            let (is_complete, is_foreign) = (set.is_complete(), is_foreign(set));
            Self {
                barcode: set.id.clone(),
                owner: set.owner.clone(),
                parts: set.parts,
                missing: set.missing(),
                tags: set.members.iter().map(|(tag, _)| *tag).collect(),
                is_complete,
                is_duplicate,
                is_foreign,
                is_held_back: is_duplicate
                    || options.holds_back_incomplete && !is_complete
                    || options.holds_back_foreign && is_foreign,
            }
        };
        sets.iter().map(describe).collect()
    }
}

fn repeats_a_part(set: &Set<TagAlarm>) -> bool {
    set.members.iter().enumerate().any(|(index, (_, item))| {
        set.members.iter().take(index).any(|(_, earlier)| !are_parts_of_one_copy(earlier, item))
    })
}

/// Whether two tags with the same barcode can be on different parts of the same copy.
pub(super) fn are_parts_of_one_copy(a: &Item, b: &Item) -> bool {
    // Some systems swap the two numbers, so that a set reads as "2 of 1" and "2 of 2".
    let is_swapped = a.problem().is_some() || b.problem().is_some();
    let differ = a.part != b.part || is_swapped && a.parts != b.parts;
    // Part 0 is the only tag of its set.
    a.owner == b.owner && differ && a.part != 0 && b.part != 0
}

/// A tag on the pad that gives no library item.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OtherTag {
    /// The tag has yet to be read.
    Unread,
    /// Reading the tag has failed with this message. The desk tries again while the tag is there.
    Unreadable(String),
    /// The tag is as a factory leaves it.
    Blank,
    /// The tag's content is damaged, as this message says. A torn write leaves a tag so.
    Damaged(String),
    /// The tag holds something else, such as an NDEF message.
    NoItem,
}
