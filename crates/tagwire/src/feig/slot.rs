//! A reader's one stream of events, and the tasks behind it.

use std::sync::Mutex;

use tokio::sync::MutexGuard;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::sync::lock;
use crate::{Error, Result};

/// The tasks behind a stream.
#[derive(Clone, Debug, Default)]
pub(super) struct Tasks {
    pub(super) stop: CancellationToken,
    pub(super) tracker: TaskTracker,
}

impl Tasks {
    /// Stops them, and waits until they have ended. None of them waits for the consumer to do so.
    pub(super) async fn finish(&self) {
        self.stop.cancel();
        self.tracker.close();
        self.tracker.wait().await;
    }
}

/// A reader's subscription or scan.
#[derive(Default)]
pub(super) struct Slot {
    running: Mutex<Option<Tasks>>,
    /// Held while a stream starts or ends.
    changing: tokio::sync::Mutex<()>,
}

impl Slot {
    pub(super) fn is_taken(&self) -> bool {
        lock(&self.running).as_ref().is_some_and(|tasks| !tasks.stop.is_cancelled())
    }

    pub(super) fn fill(&self, tasks: Tasks) {
        *lock(&self.running) = Some(tasks);
    }

    pub(super) async fn stop(&self) {
        let running = lock(&self.running).clone();
        if let Some(tasks) = running {
            tasks.finish().await;
        }
    }

    /// Ends the stream, and lets no other start while the guard lives.
    pub(super) async fn empty(&self) -> MutexGuard<'_, ()> {
        let changing = self.changing.lock().await;
        self.stop().await;
        changing
    }

    /// Makes sure that there is no stream. One that was dropped may still be winding down.
    pub(super) async fn reserve(&self) -> Result<MutexGuard<'_, ()>> {
        let changing = self.changing.lock().await;
        if self.is_taken() {
            return Err(Error::invalid(
                "the reader already has a subscription or a scan; close or drop its stream",
            ));
        }
        self.stop().await;
        Ok(changing)
    }
}
