//! Noticing a network connection that is dead and does not say so.

use std::collections::BTreeSet;

use crate::types::Address;

/// One dead reader among others that answer is no dead connection. So the connection counts as dead only
/// when one reader has been asked twice, with no byte from any reader in between.
#[derive(Default)]
pub(super) struct DeadConnection {
    /// The readers that were asked since the last byte.
    asked: BTreeSet<Address>,
    is_dead: bool,
}

impl DeadConnection {
    pub(super) fn heard_nothing(&mut self, from: Address) {
        self.is_dead |= !self.asked.insert(from);
    }

    pub(super) fn heard_bytes(&mut self) {
        *self = Self::default();
    }

    pub(super) fn is_dead(&self) -> bool {
        self.is_dead
    }
}
