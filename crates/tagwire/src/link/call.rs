//! A user's call, as the procedure that serves it sees it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;

use futures::task::AtomicWaker;

use super::core::Priority;
use crate::types::ReaderId;

/// What a caller's future and its procedure share.
#[derive(Debug, Default)]
pub(crate) struct Caller {
    has_gone: AtomicBool,
    has_sent: AtomicBool,
    is_poll: AtomicBool,
    waker: AtomicWaker,
}

impl Caller {
    pub(crate) fn is_waiting(&self) -> bool {
        !self.has_gone.load(Ordering::Relaxed)
    }

    /// Nobody waits for the result any more.
    pub(crate) fn give_up(&self) {
        self.has_gone.store(true, Ordering::Relaxed);
    }

    /// Whether a request may have gone out for it.
    pub(crate) fn has_sent(&self) -> bool {
        self.has_sent.load(Ordering::Relaxed)
    }

    pub(crate) fn priority(&self) -> Priority {
        if self.is_poll.load(Ordering::Relaxed) { Priority::Poll } else { Priority::Call }
    }

    /// Takes effect also for a command that is already waiting for the line.
    pub(crate) fn set_priority(&self, priority: Priority) {
        self.is_poll.store(priority == Priority::Poll, Ordering::Relaxed);
    }

    pub(crate) fn register(&self, waker: &Waker) {
        self.waker.register(waker);
    }

    /// Comes before each request. Between two of them it wakes the caller and lets it run once, without
    /// waiting for it. A call's future is thus polled at each step of its procedure, and one that is dropped
    /// there has sent nothing further.
    pub(super) async fn before_request(&self) {
        if self.has_sent.swap(true, Ordering::Relaxed) {
            self.waker.wake();
            tokio::task::yield_now().await;
        }
    }
}

/// What a procedure does when its caller has gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnDrop {
    /// It sends no further request: each fails as closed.
    Stop,
    /// The same, until the next request has gone out. From then on it finishes.
    FinishOnceSent,
    /// It goes on.
    Finish,
}

/// The call that a reader is serving.
#[derive(Clone, Debug)]
pub(crate) struct Call {
    /// What this caller's errors call the reader.
    pub(crate) reader: ReaderId,
    pub(crate) caller: Arc<Caller>,
    pub(crate) on_drop: OnDrop,
}

impl Call {
    pub(crate) fn new(reader: ReaderId) -> Self {
        Self { reader, caller: Arc::default(), on_drop: OnDrop::Stop }
    }
}
