//! Noticing a network connection that is dead and does not say so.

use std::collections::BTreeSet;

use crate::types::Address;

/// A connection is in doubt once it has brought no byte while one reader was asked twice, or while two readers were asked
/// that were well before. Those readers may just be off. So the link then probes the other readers that were well, and
/// replaces the connection only if they are all silent too.
#[derive(Default)]
pub(super) struct DeadConnection {
    /// The readers that were asked since the last byte.
    asked: BTreeSet<Address>,
    has_lost_well_reader: bool,
    is_in_doubt: bool,
}

impl DeadConnection {
    pub(super) fn heard_nothing(&mut self, from: Address, was_well: bool) {
        self.is_in_doubt |= !self.asked.insert(from) || was_well && self.has_lost_well_reader;
        self.has_lost_well_reader |= was_well;
    }

    pub(super) fn heard_bytes(&mut self) {
        *self = Self::default();
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        self.is_in_doubt
    }
}
