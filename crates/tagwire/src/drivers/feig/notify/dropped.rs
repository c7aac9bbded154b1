//! Deliveries that were dropped although no reader keeps them.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::task::Waker;

use crate::types::{ReaderId, lock};

/// The readers for which that is yet to be reported.
#[derive(Debug, Default)]
pub(super) struct Dropped {
    readers: Mutex<BTreeSet<ReaderId>>,
    stream: Mutex<Option<Waker>>,
}

impl Dropped {
    pub(super) fn only_copy(self: &Arc<Self>, reader: &ReaderId) -> OnlyCopy {
        OnlyCopy(Some((self.clone(), reader.clone())))
    }

    pub(super) fn take(&self, stream: &Waker) -> Option<ReaderId> {
        *lock(&self.stream) = Some(stream.clone());
        lock(&self.readers).pop_first()
    }
}

/// Travels with a record that its reader has forgotten.
#[derive(Debug, Default)]
pub(super) struct OnlyCopy(Option<(Arc<Dropped>, ReaderId)>);

impl OnlyCopy {
    pub(super) fn kept(mut self) {
        self.0 = None;
    }
}

impl Drop for OnlyCopy {
    fn drop(&mut self) {
        if let Some((dropped, reader)) = self.0.take() {
            lock(&dropped.readers).insert(reader);
            let stream = lock(&dropped.stream).take();
            stream.into_iter().for_each(Waker::wake);
        }
    }
}
