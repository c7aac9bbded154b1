//! How the consumer tells a reader's connections what it has taken.

use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::Notify;

use super::ack::Outstanding;
use crate::types::lock;

/// One reader's outstanding records, as its connections and the consumer share them.
#[derive(Debug, Default)]
pub(super) struct Receipts {
    outstanding: Mutex<Outstanding>,
    /// Signalled when the last receipt has been signed, or any has been dropped.
    pub(super) settled: Notify,
}

impl Receipts {
    pub(super) fn outstanding(&self) -> MutexGuard<'_, Outstanding> {
        lock(&self.outstanding)
    }

    pub(super) fn issue(self: &Arc<Self>) -> Receipt {
        self.outstanding().receipt_issued();
        Receipt { receipts: self.clone(), is_signed: false }
    }
}

/// Travels with an event. Signed, it lets the reader forget the event; dropped, it makes it repeat it.
#[derive(Debug)]
pub(super) struct Receipt {
    receipts: Arc<Receipts>,
    is_signed: bool,
}

impl Receipt {
    pub(super) fn sign(mut self) {
        self.is_signed = true;
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let mut outstanding = self.receipts.outstanding();
        if self.is_signed {
            outstanding.receipt_signed();
        } else {
            outstanding.receipt_dropped();
        }
        if !outstanding.has_open_receipts() || !self.is_signed {
            self.receipts.settled.notify_waiters();
        }
    }
}
