//! How a library runs its desk.

use std::time::Duration;

use crate::data::library::{AfiPair, Encoding, Item};
use crate::types::{Error, Result};

const DAY: Duration = Duration::from_secs(86_400);

/// The options of a [`Desk`](super::Desk). By default the desk switches only the AFI, between `07` and `C2`, and writes
/// ISO 28560-3 without an owner.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct DeskOptions {
    pub(super) afi: AfiPair,
    pub(super) uses_eas: bool,
    pub(super) owner: Option<String>,
    pub(super) encoding: Encoding,
    pub(super) holds_back_incomplete: bool,
    pub(super) holds_back_foreign: bool,
    pub(super) interval: Duration,
    pub(super) settle: Duration,
    pub(super) finish_within: Duration,
}

impl Default for DeskOptions {
    fn default() -> Self {
        Self {
            afi: AfiPair::default(),
            uses_eas: false,
            owner: None,
            encoding: Encoding::default(),
            holds_back_incomplete: false,
            holds_back_foreign: false,
            interval: Duration::from_millis(100),
            settle: Duration::from_millis(300),
            finish_within: Duration::from_secs(30),
        }
    }
}

impl DeskOptions {
    /// The library's two AFI values.
    pub fn afi(self, afi: AfiPair) -> Self {
        Self { afi, ..self }
    }

    /// Also reads and switches the [EAS bit](crate::Tag::eas) of each chip that has one.
    ///
    /// The reader needs [custom commands](crate::Feature::CustomCommands) for that. On an RR9036, which has none, the
    /// switch of such a chip changes the AFI and then fails, as the EAS bit would still set off the gate.
    pub fn eas(self) -> Self {
        Self { uses_eas: true, ..self }
    }

    /// The library's ISIL, such as `DK-718500`. New tags get this owner, and an item with another owner is
    /// [foreign](super::DeskSet::is_foreign).
    pub fn owner(self, isil: impl Into<String>) -> Self {
        Self { owner: Some(isil.into()), ..self }
    }

    /// How new tags are written. The desk never writes over other content, even with [`Encoding::overwrite`].
    pub fn encoding(self, encoding: Encoding) -> Self {
        Self { encoding, ..self }
    }

    /// Leaves sets that lack a part out of [`Stack::offered`](super::Stack::offered).
    pub fn hold_back_incomplete(self) -> Self {
        Self { holds_back_incomplete: true, ..self }
    }

    /// Leaves other libraries' items out of [`Stack::offered`](super::Stack::offered). This needs an [owner](Self::owner).
    pub fn hold_back_foreign(self) -> Self {
        Self { holds_back_foreign: true, ..self }
    }

    /// The time [from one poll to the next](crate::Watch::interval): 100 ms by default.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// For how long no tag may arrive or depart before the stack has [settled](super::Stack::is_settled): 300 ms by
    /// default, and 1 day at most.
    pub fn settle(self, time: Duration) -> Self {
        Self { settle: time.min(DAY), ..self }
    }

    /// For how long after its order a pending switch may still be finished: 30 s by default, and 1 day at most. With
    /// zero, a switch is done or has failed when its call returns.
    pub fn finish_within(self, time: Duration) -> Self {
        Self { finish_within: time.min(DAY), ..self }
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.afi.check()?;
        if self.holds_back_foreign && self.owner.is_none() {
            return Err(Error::invalid("to hold back other libraries' items, give the owner"));
        }
        // Otherwise a mistyped owner would show only when the first book is tagged.
        self.check_item(&self.owned(Item::new("1")))
    }

    /// Fails if the item cannot be written even to a large blank tag.
    pub(super) fn check_item(&self, item: &Item) -> Result<()> {
        Ok(self.encoding.plan(item, &[0; 256]).map(drop)?)
    }

    /// The item as this desk writes it.
    pub(super) fn owned(&self, mut item: Item) -> Item {
        item.owner = item.owner.or_else(|| self.owner.clone());
        item
    }

    /// An item without an owner counts as the library's own. ISILs do not differ by case.
    pub(super) fn is_foreign(&self, owner: Option<&str>) -> bool {
        self.owner.as_deref().zip(owner).is_some_and(|(own, its)| !own.eq_ignore_ascii_case(its))
    }
}
