//! How the consumer tells a reader's connections what it has taken.

use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::Notify;

use super::ack::Outstanding;
use crate::events::{Keeper, Receipt};
use crate::types::lock;

/// One reader's outstanding records, as its connections and the consumer share them.
#[derive(Debug, Default)]
pub(crate) struct Receipts {
    outstanding: Mutex<Outstanding>,
    /// Signalled when the last receipt has been signed, or any has been dropped.
    pub(crate) settled: Notify,
}

impl Receipts {
    pub(crate) fn outstanding(&self) -> MutexGuard<'_, Outstanding> {
        lock(&self.outstanding)
    }

    /// Signing the receipt lets the reader forget the record. Dropping it makes the reader repeat the record.
    pub(crate) fn issue(self: &Arc<Self>) -> Receipt {
        self.outstanding().receipt_issued();
        Receipt::new(self.clone())
    }
}

impl Keeper for Receipts {
    fn receipt_signed(&self) {
        let mut outstanding = self.outstanding();
        outstanding.receipt_signed();
        if !outstanding.has_open_receipts() {
            self.settled.notify_waiters();
        }
    }

    fn receipt_dropped(&self) {
        self.outstanding().receipt_dropped();
        self.settled.notify_waiters();
    }
}
