//! The Tokio runtime that opened a port, and runs its tasks.
//!
//! URLs that name one port share it, also between runtimes. A runtime that shuts down drops its tasks, which
//! every waiting call notices. But a current-thread runtime can also just stop running, when its `block_on`
//! returns. So once a second runtime shares the port, a thread checks that the first one still runs.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once, Weak};
use std::time::Duration;

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::Notify;

use super::fault::Fault;

const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// A runtime that runs no task for so many intervals is taken to be idle.
const MISSED_CHECKS: u32 = 8;

#[derive(Clone)]
pub(crate) struct Runtime(Arc<Shared>);

struct Shared {
    handle: Handle,
    watchdog: Once,
    is_idle: Notify,
}

impl Runtime {
    pub(super) fn current() -> Self {
        let (handle, watchdog, is_idle) = (Handle::current(), Once::new(), Notify::new());
        Self(Arc::new(Shared { handle, watchdog, is_idle }))
    }

    /// Works from any thread. If the runtime has shut down, the task is dropped.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.handle.spawn(task);
    }

    /// Notes that the calling runtime uses the port too.
    pub(crate) fn share(&self) {
        if self.is_foreign() && self.0.handle.runtime_flavor() == RuntimeFlavor::CurrentThread {
            self.0.watchdog.call_once(|| {
                let (shared, thread) = (Arc::downgrade(&self.0), std::thread::Builder::new());
                if let Err(cause) =
                    thread.name("tagwire-watchdog".into()).spawn(move || watch(&shared))
                {
                    tracing::warn!(%cause, "cannot check that the port's runtime keeps running");
                }
            });
        }
    }

    /// Waits for something that this runtime's tasks do, unless it is found to be idle.
    pub(crate) async fn wait<T>(&self, work: impl Future<Output = T>) -> Result<T, Fault> {
        let is_idle = async {
            loop {
                self.0.is_idle.notified().await;
                // If this is polled by the runtime itself, that is running again.
                if self.is_foreign() {
                    break;
                }
            }
        };
        tokio::select! {
            biased;
            output = work => Ok(output),
            () = is_idle => Err(Fault::RuntimeIdle),
        }
    }

    fn is_foreign(&self) -> bool {
        Handle::try_current().map_or(true, |current| current.id() != self.0.handle.id())
    }
}

/// Runs until the port's last handle has gone.
fn watch(shared: &Weak<Shared>) {
    let (has_run, mut missed) = (Arc::new(AtomicBool::new(true)), 0_u32);
    while let Some(runtime) = shared.upgrade() {
        if has_run.swap(false, Ordering::Relaxed) {
            let has_run = has_run.clone();
            runtime.handle.spawn(async move { has_run.store(true, Ordering::Relaxed) });
            missed = 0;
        } else {
            missed = missed.saturating_add(1);
        }
        if missed >= MISSED_CHECKS {
            runtime.is_idle.notify_waiters();
        }
        drop(runtime);
        std::thread::sleep(CHECK_INTERVAL);
    }
}
