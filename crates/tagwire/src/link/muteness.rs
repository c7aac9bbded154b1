//! Noticing a network connection that is dead and does not say so.

use std::collections::HashSet;

use super::Address;

/// One dead reader among others that answer is no dead connection. So it takes a reader that has been asked twice
/// with no byte from any in between.
#[derive(Default)]
pub(super) struct Muteness {
    /// The readers that were asked since the last byte.
    asked: HashSet<Address>,
    is_mute: bool,
}

impl Muteness {
    pub(super) fn silence(&mut self, address: Address) {
        self.is_mute |= !self.asked.insert(address);
    }

    pub(super) fn end(&mut self) {
        self.asked.clear();
        self.is_mute = false;
    }

    pub(super) fn is_mute(&self) -> bool {
        self.is_mute
    }
}
