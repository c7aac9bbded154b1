//! A reader's one stream of events that it pushes, and the tasks behind that stream.

use std::sync::Mutex;

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::types::{Error, Result, lock};

/// The tasks behind a stream.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tasks {
    pub(crate) stop: CancellationToken,
    pub(crate) tracker: TaskTracker,
}

impl Tasks {
    /// Stops them, and waits until they have ended. None of them waits for the consumer to do so.
    pub(crate) async fn finish(&self) {
        self.stop.cancel();
        self.tracker.close();
        self.tracker.wait().await;
    }
}

/// A reader's subscription or scan. Its tasks call the reader as they end, so a procedure must not wait for them.
#[derive(Default)]
pub(crate) struct StreamSlot(Mutex<Option<Tasks>>);

impl StreamSlot {
    pub(crate) fn is_taken(&self) -> bool {
        is_running(lock(&self.0).as_ref())
    }

    /// Fails if there is a stream. Otherwise it waits for the tasks of one that was dropped.
    pub(crate) async fn vacant(&self) -> Result<()> {
        let tasks = lock(&self.0).clone();
        match tasks {
            Some(tasks) if !tasks.stop.is_cancelled() => return Err(taken()),
            Some(tasks) => tasks.finish().await,
            None => {}
        }
        Ok(())
    }

    /// Fails if another stream has started meanwhile.
    pub(crate) fn fill(&self, tasks: Tasks) -> Result<()> {
        let mut slot = lock(&self.0);
        if is_running(slot.as_ref()) {
            return Err(taken());
        }
        *slot = Some(tasks);
        Ok(())
    }

    /// Tells the stream to end, and does not wait for that.
    pub(crate) fn cancel(&self) {
        lock(&self.0).iter().for_each(|tasks| tasks.stop.cancel());
    }

    pub(crate) async fn stop(&self) {
        let tasks = lock(&self.0).clone();
        if let Some(tasks) = tasks {
            tasks.finish().await;
        }
    }
}

fn is_running(tasks: Option<&Tasks>) -> bool {
    tasks.is_some_and(|tasks| !tasks.stop.is_cancelled())
}

fn taken() -> Error {
    Error::invalid(
        "the reader already has a subscription, a scan or a buffer stream; close or drop its stream",
    )
}
