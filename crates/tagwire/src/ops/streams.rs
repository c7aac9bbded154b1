//! The event streams that use one reader, so that closing the reader can stop them.

use std::sync::Mutex;

use tokio_util::sync::CancellationToken;

use crate::events::Tasks;
use crate::types::{Error, Result, lock};

/// A stream's tasks call the reader as they end, for example to send a last acknowledgement. So a procedure must
/// never wait for a stream to end.
pub(crate) struct Streams {
    /// Cancelled when the reader is closed. It stops every stream, including one that starts later.
    stop: CancellationToken,
    /// Those whose tasks may still be running.
    all: Mutex<Vec<(Kind, Tasks)>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// A reader can have any number of watches.
    Watch,
    /// A subscription, a scan or a buffer stream. A reader can have only one of these at a time.
    Exclusive,
}

impl Streams {
    pub(super) fn new(stop: CancellationToken) -> Self {
        Self { stop, all: Mutex::default() }
    }

    /// Registers a watch, and returns the tasks to run it in.
    pub(crate) fn start_watch(&self) -> Tasks {
        self.register(&mut lock(&self.all), Kind::Watch)
    }

    /// Registers a subscription, a scan or a buffer stream, and returns the tasks to run it in. If the stream before
    /// it is still ending, this waits for that.
    pub(crate) async fn start_exclusive(&self) -> Result<Tasks> {
        for earlier in self.exclusive().iter().filter(|it| it.is_stopped()) {
            earlier.finish().await;
        }
        let mut all = lock(&self.all);
        if has_running_exclusive(&all) {
            return Err(Error::invalid(
                "the reader already has a subscription, a scan or a buffer stream; close or drop its stream",
            ));
        }
        Ok(self.register(&mut all, Kind::Exclusive))
    }

    fn register(&self, all: &mut Vec<(Kind, Tasks)>, kind: Kind) -> Tasks {
        let tasks = Tasks::stopped_by(&self.stop);
        all.retain(|(_, tasks)| !tasks.has_ended());
        all.reserve_exact(1);
        all.push((kind, tasks.clone()));
        tasks
    }

    pub(crate) fn has_exclusive(&self) -> bool {
        has_running_exclusive(&lock(&self.all))
    }

    fn exclusive(&self) -> Vec<Tasks> {
        let all = lock(&self.all);
        all.iter().filter(|(kind, _)| *kind == Kind::Exclusive).map(|it| it.1.clone()).collect()
    }

    /// Tells the subscription, scan or buffer stream to end. [`Self::wait_for_stopped`] waits until it has.
    pub(crate) fn stop_exclusive(&self) {
        self.exclusive().iter().for_each(Tasks::stop);
    }

    pub(super) fn stop_all(&self) {
        self.stop.cancel();
    }

    /// Waits until each stream that has been dropped or told to end has let go of the reader.
    pub(crate) async fn wait_for_stopped(&self) {
        let all: Vec<_> = lock(&self.all).iter().map(|it| it.1.clone()).collect();
        for tasks in all.iter().filter(|it| it.is_stopped()) {
            tasks.finish().await;
        }
    }
}

fn has_running_exclusive(all: &[(Kind, Tasks)]) -> bool {
    all.iter().any(|(kind, tasks)| *kind == Kind::Exclusive && !tasks.is_stopped())
}
