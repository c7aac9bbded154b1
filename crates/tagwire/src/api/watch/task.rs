//! A task that has let go of everything by the time that its handle has been dropped.
//!
//! Tokio's abort takes effect a moment later. A `close` that follows would still find the reader in use,
//! and return with the port open.

use std::fmt;
use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio_util::task::AbortOnDropHandle;

use crate::types::lock;

pub(super) struct Task {
    work: Arc<Mutex<Option<BoxFuture<'static, ()>>>>,
    _runner: AbortOnDropHandle<()>,
}

impl Task {
    pub(super) fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        let work = Arc::new(Mutex::new(Some(work.boxed())));
        let shared = work.clone();
        let runner = tokio::spawn(std::future::poll_fn(move |cx| {
            let mut work = lock(&shared);
            ready!(work.as_mut().map_or(Poll::Ready(()), |work| work.poll_unpin(cx)));
            *work = None;
            Poll::Ready(())
        }));
        Self { work, _runner: AbortOnDropHandle::new(runner) }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        *lock(&self.work) = None;
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").finish_non_exhaustive()
    }
}
