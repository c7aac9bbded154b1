//! A reader's address on its line, and what a station may ask about the other readers there.

use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Weak};

use crate::types::{Address, Result};

/// The list of the readers on a line, which the layer above keeps.
pub(crate) trait Neighbours: Send + Sync {
    /// Whether more than one reader uses the line.
    fn is_shared(&self) -> bool;

    /// Keeps `address` for the reader that is about to move there. Fails if another reader's handle has it.
    fn reserve(&self, mover: &SharedAddress, address: Address) -> Result<()>;

    fn end_reservation(&self, mover: &SharedAddress);
}

/// A reader's address, which its station can change while its handles look at it.
#[derive(Clone)]
pub(crate) struct SharedAddress {
    address: Arc<AtomicU16>,
    /// `None` on a link that no other reader can join.
    neighbours: Option<Weak<dyn Neighbours>>,
}

impl SharedAddress {
    pub(crate) fn new(address: Address, neighbours: Option<Weak<dyn Neighbours>>) -> Self {
        Self { address: Arc::new(address.into()), neighbours }
    }

    pub(crate) fn get(&self) -> Address {
        self.address.load(Ordering::Relaxed)
    }

    pub(super) fn set(&self, address: Address) {
        self.address.store(address, Ordering::Relaxed);
    }

    /// Whether both belong to the same reader.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.address, &other.address)
    }

    fn neighbours(&self) -> Option<Arc<dyn Neighbours>> {
        self.neighbours.as_ref()?.upgrade()
    }

    /// Whether another reader uses the line too.
    pub(crate) fn has_neighbours(&self) -> bool {
        self.neighbours().is_some_and(|line| line.is_shared())
    }

    /// Keeps `address` for this reader until the result is dropped.
    pub(super) fn reserve(&self, address: Address) -> Result<Reservation> {
        self.neighbours().map_or(Ok(()), |line| line.reserve(self, address))?;
        Ok(Reservation(self.clone()))
    }
}

pub(super) struct Reservation(SharedAddress);

impl Drop for Reservation {
    fn drop(&mut self) {
        self.0.neighbours().inspect(|line| line.end_reservation(&self.0));
    }
}
