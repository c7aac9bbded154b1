//! What every model says about an item.

use std::fmt;
use std::str::FromStr;

use crate::Problem;

/// A library item, or one part of it. Text from a tag may hold control characters.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Item {
    /// The primary identifier: the barcode.
    pub id: String,
    /// The library that owns it, as an ISIL such as `DK-718500`.
    pub owner: Option<String>,
    /// Which part of the set this is, from 1. It is 0 if the whole set has just this tag.
    pub part: u8,
    /// The number of parts in the set. It is 0 if that is not known.
    pub parts: u8,
    /// What it is used for, if that is told.
    pub usage: Option<Usage>,
}

impl Item {
    /// A circulating item of one part, without an owner.
    pub fn new(id: impl Into<String>) -> Self {
        Self { id: id.into(), owner: None, part: 1, parts: 1, usage: Some(Usage::CIRCULATING) }
    }

    /// Sets the owner's ISIL.
    #[must_use]
    pub fn with_owner(self, isil: impl Into<String>) -> Self {
        Self { owner: Some(isil.into()), ..self }
    }

    /// Makes it part `part` of `parts`.
    #[must_use]
    pub fn with_part(self, part: u8, parts: u8) -> Self {
        Self { part, parts, ..self }
    }

    /// Sets the type of usage.
    #[must_use]
    pub fn with_usage(self, usage: Usage) -> Self {
        Self { usage: Some(usage), ..self }
    }

    /// What is impossible in an item that was read all the same: [`Problem::ImpossiblePart`].
    pub fn problem(&self) -> Option<Problem> {
        let Self { part, parts, .. } = *self;
        (part > parts && parts != 0).then_some(Problem::ImpossiblePart { part, parts })
    }

    /// Fails for what no model should be given.
    pub(super) fn check(&self) -> Result<(), Problem> {
        let Self { id, part, parts, usage, .. } = self;
        if id.is_empty() || id.contains(char::is_control) {
            Err(Problem::invalid(format!("{id:?} is no item identifier: give printable text")))
        } else if self.problem().is_some() {
            Err(Problem::invalid(format!("a set of {parts} has no part {part}")))
        } else if usage.is_some_and(|usage| usage.0 > Usage::MAX) {
            Err(Problem::invalid("a type of usage is from 0 to 15"))
        } else {
            Ok(())
        }
    }
}

/// One line, with control characters escaped: `1000000056 of DK-718500, part 1 of 2`.
impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.id.escape_debug())?;
        self.owner.iter().try_for_each(|owner| write!(f, " of {}", owner.escape_debug()))?;
        if (self.part, self.parts) != (1, 1) {
            write!(f, ", part {} of {}", self.part, self.parts)?;
        }
        match self.usage {
            None | Some(Usage::CIRCULATING) => Ok(()),
            Some(usage) => write!(f, ", usage {usage}"),
        }
    }
}

/// The type of usage, from 0 to 15. It displays and parses as its name, or as its number if it has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Usage(pub u8);

impl Usage {
    /// `acquisition`: on its way into the collection.
    pub const ACQUISITION: Self = Self(0);
    /// `circulating`: may be lent.
    pub const CIRCULATING: Self = Self(1);
    /// `not-circulating`: stays in the library.
    pub const NOT_CIRCULATING: Self = Self(2);
    /// `discarded`: taken out of the collection.
    pub const DISCARDED: Self = Self(7);
    /// `patron-card`: a borrower's card, not an item.
    pub const PATRON_CARD: Self = Self(8);
    /// `equipment`: the library's own.
    pub const EQUIPMENT: Self = Self(9);

    /// The code for "no information", which an [`Item`] has as `None`.
    pub(super) const UNTOLD: Self = Self(6);
    const MAX: u8 = 15;
    const NAMES: [(Self, &str); 6] = [
        (Self::ACQUISITION, "acquisition"),
        (Self::CIRCULATING, "circulating"),
        (Self::NOT_CIRCULATING, "not-circulating"),
        (Self::DISCARDED, "discarded"),
        (Self::PATRON_CARD, "patron-card"),
        (Self::EQUIPMENT, "equipment"),
    ];

    pub(super) fn told(self) -> Option<Self> {
        (self != Self::UNTOLD).then_some(self)
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(usage, _)| usage == self) {
            Some((_, name)) => f.write_str(name),
            None => self.0.fmt(f),
        }
    }
}

impl FromStr for Usage {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let named = Self::NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(text));
        let numbered = text.parse().ok().filter(|&code| code <= Self::MAX).map(Self);
        named.map(|(usage, _)| *usage).or(numbered).ok_or_else(|| {
            let list = Self::NAMES.map(|(_, name)| name).join(", ");
            Problem::invalid(format!("a type of usage is one of {list}, or from 0 to 15"))
        })
    }
}
