//! The one list of the readers on a line, by address.

use std::sync::{Arc, Mutex, Weak};

use super::actor::Actor;
use super::ending::Lease;
use crate::link::{Neighbours, SharedAddress};
use crate::types::{Address, Error, Result, lock};

pub(super) struct Readers {
    /// The address that every reader answers to.
    any_reader: Address,
    entries: Mutex<Vec<Entry>>,
}

/// A reader that has answered keeps its entry after its last handle has gone. A later handle for the same address then
/// needs no new greeting, and knows the reader's state. But such an entry does not hold the address against another
/// reader.
struct Entry {
    actor: Arc<Actor>,
    lease: Weak<Lease>,
    /// The address that a command under way is giving it.
    moving_to: Option<Address>,
}

impl Entry {
    fn is_open(&self) -> bool {
        !self.actor.closed.is_cancelled()
    }

    fn is_in_use(&self) -> bool {
        self.is_open() && (self.lease.strong_count() > 0 || self.moving_to.is_some())
    }

    /// Whether a reader is known or expected to be there.
    fn is_on_line(&self) -> bool {
        self.is_in_use() || self.is_open() && self.actor.features.get().is_some()
    }
}

impl Readers {
    pub(super) fn new(any_reader: Address) -> Self {
        Self { any_reader, entries: Mutex::default() }
    }

    pub(super) fn actors(&self) -> Vec<Arc<Actor>> {
        lock(&self.entries).iter().map(|entry| entry.actor.clone()).collect()
    }

    /// The lease of the reader at an address. `new_actor` is given the actor that had the address before, if that one
    /// has been closed and is still finishing.
    pub(super) fn lease(
        &self,
        address: Address,
        new_actor: impl FnOnce(Option<&Actor>) -> Actor,
        new_lease: impl FnOnce(Arc<Actor>) -> Lease,
    ) -> Result<Arc<Lease>> {
        let mut entries = lock(&self.entries);
        entries.retain(|it| it.is_on_line() || !it.is_open() && !it.actor.ended.is_cancelled());
        let is_there = |entry: &Entry| entry.actor.address.get() == address;
        if let Some(known) = entries.iter_mut().find(|it| it.is_open() && is_there(it)) {
            let lease =
                known.lease.upgrade().unwrap_or_else(|| Arc::new(new_lease(known.actor.clone())));
            known.lease = Arc::downgrade(&lease);
            return Ok(lease);
        }
        self.vacate(&mut entries, address, None)?;
        let before = entries.iter().rfind(|it| is_there(it)).map(|it| &*it.actor);
        let actor = Arc::new(new_actor(before));
        let lease = Arc::new(new_lease(actor.clone()));
        entries.reserve_exact(1);
        entries.push(Entry { actor, lease: Arc::downgrade(&lease), moving_to: None });
        Ok(lease)
    }

    /// Fails if a reader that is in use stands in the way of `address`, and forgets any other that does. `mover` is
    /// the reader that wants the address, if it is on the list already.
    fn vacate(
        &self,
        entries: &mut Vec<Entry>,
        address: Address,
        mover: Option<&SharedAddress>,
    ) -> Result<()> {
        let conflict = |other: &Entry| {
            let theirs = other.actor.address.get();
            if !other.is_open() || mover.is_some_and(|it| it.is(&other.actor.address)) {
                None
            } else if theirs == address || other.moving_to == Some(address) {
                Some(format!("address {address} already has a handle on this line"))
            } else if theirs == self.any_reader || address == self.any_reader {
                let reason =
                    "all readers answer to \"any reader\": on a shared line, give each its address";
                Some(reason.to_owned())
            } else {
                None
            }
        };
        if let Some(reason) = entries.iter().filter(|it| it.is_in_use()).find_map(conflict) {
            return Err(Error::invalid(reason));
        }
        entries.retain(|entry| conflict(entry).is_none());
        Ok(())
    }

    fn set_moving_to(entries: &mut [Entry], mover: &SharedAddress, address: Option<Address>) {
        if let Some(entry) = entries.iter_mut().find(|it| mover.is(&it.actor.address)) {
            entry.moving_to = address;
        }
    }
}

impl Neighbours for Readers {
    fn is_shared(&self) -> bool {
        lock(&self.entries).iter().filter(|entry| entry.is_on_line()).nth(1).is_some()
    }

    fn reserve(&self, mover: &SharedAddress, address: Address) -> Result<()> {
        let mut entries = lock(&self.entries);
        self.vacate(&mut entries, address, Some(mover))?;
        Self::set_moving_to(&mut entries, mover, Some(address));
        Ok(())
    }

    fn end_reservation(&self, mover: &SharedAddress) {
        Self::set_moving_to(&mut lock(&self.entries), mover, None);
    }
}
