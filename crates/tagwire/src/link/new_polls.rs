//! The polls that wait for the scheduler to let them begin.

use std::collections::VecDeque;
use std::sync::Mutex;

use tokio::sync::{Notify, oneshot};

use crate::types::lock;

/// It allocates nothing until a poll waits, which only happens on a shared line. It holds no more polls than there are streams.
#[derive(Default)]
pub(super) struct NewPolls {
    /// Oldest first. Dropping a sender lets its poll begin.
    waiting: Mutex<VecDeque<oneshot::Sender<()>>>,
    arrived: Notify,
}

impl NewPolls {
    /// Returns when the poll may begin.
    pub(super) async fn wait_for_turn(&self) {
        let (poll, turn) = oneshot::channel();
        {
            let mut waiting = lock(&self.waiting);
            waiting.retain(|it| !it.is_closed());
            waiting.push_back(poll);
        }
        self.arrived.notify_one();
        let _ = turn.await;
    }

    /// Returns when a poll has been added. Cancel safe.
    pub(super) async fn arrival(&self) {
        self.arrived.notified().await;
    }

    pub(super) fn len(&self) -> usize {
        lock(&self.waiting).len()
    }

    pub(super) fn begin_oldest(&self) {
        lock(&self.waiting).pop_front();
    }

    pub(super) fn begin_all(&self) {
        lock(&self.waiting).clear();
    }
}
