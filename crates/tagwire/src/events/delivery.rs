//! An event in the consumer's hands, and the receipt that tells its reader what became of it.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use crate::types::TagEvent;

/// Whoever needs to know whether the consumer has kept an event.
pub(crate) trait Keeper: Debug + Send + Sync + RefUnwindSafe {
    fn receipt_signed(&self);

    fn receipt_dropped(&self);
}

/// Travels with an event. It is either signed or dropped, and its [`Keeper`] is told which.
#[derive(Debug)]
pub(crate) struct Receipt(Option<Arc<dyn Keeper>>);

impl Receipt {
    /// For an event that nobody keeps, such as a watch's.
    pub(crate) const NONE: Self = Self(None);

    pub(crate) fn new(keeper: Arc<dyn Keeper>) -> Self {
        Self(Some(keeper))
    }

    pub(crate) fn sign(mut self) {
        self.0.take().inspect(|keeper| keeper.receipt_signed());
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        self.0.take().inspect(|keeper| keeper.receipt_dropped());
    }
}

/// An event that its reader keeps until it is acknowledged.
///
/// A reader can only be told that *everything* it has sent has arrived. So it is told once all its
/// deliveries have been acknowledged, in any order. If one is dropped instead, the reader sends all of
/// them again, provided that it is set to wait for acknowledgements.
#[derive(Debug)]
#[must_use = "the reader sends the event again unless it is acknowledged"]
pub struct Delivery {
    pub(super) event: TagEvent,
    pub(super) receipt: Receipt,
}

impl Delivery {
    /// The event.
    pub fn event(&self) -> &TagEvent {
        &self.event
    }

    /// Says that the event is safe with you, and gives it to you.
    pub fn ack(self) -> TagEvent {
        self.receipt.sign();
        self.event
    }
}

/// For an event that no reader keeps, such as a watch's, so that both kinds can share a queue.
impl From<TagEvent> for Delivery {
    fn from(event: TagEvent) -> Self {
        Self { event, receipt: Receipt::NONE }
    }
}
