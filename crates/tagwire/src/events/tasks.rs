//! The tasks behind a stream.

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// A group of tasks that are stopped together, and can be waited for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tasks {
    pub(crate) stop: CancellationToken,
    pub(crate) tracker: TaskTracker,
}

impl Tasks {
    /// A group that is also stopped when `parent` is cancelled.
    pub(crate) fn stopped_by(parent: &CancellationToken) -> Self {
        Self { stop: parent.child_token(), tracker: TaskTracker::new() }
    }

    /// Tells the tasks to end, and does not wait for that.
    pub(crate) fn stop(&self) {
        self.stop.cancel();
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.is_cancelled()
    }

    /// Whether both are the same group.
    pub(crate) fn is(&self, other: &Self) -> bool {
        TaskTracker::ptr_eq(&self.tracker, &other.tracker)
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.is_stopped() && self.tracker.is_empty()
    }

    /// Stops the tasks, and waits until they have ended. A task that is ending never waits for the stream's consumer.
    pub(crate) async fn finish(&self) {
        self.stop();
        self.tracker.close();
        self.tracker.wait().await;
    }
}
