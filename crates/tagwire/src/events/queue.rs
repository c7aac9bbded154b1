//! The one queue behind every stream.
//!
//! Putting an event in never waits. So a reader's state and its event change together, and a stream that is closing can
//! report a last loss without its consumer. The queue is bounded all the same, because a source waits for
//! [room](Sender::room) before it takes on more work. Each source has its own quota of waiting events, so a busy gate
//! cannot use up the room of a desk in the same site.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};

use tokio::sync::Notify;

use super::Delivery;
use crate::types::lock;

/// The usual quota.
pub(crate) const QUEUE: usize = 1024;
/// After a burst, the queue gives back its memory beyond so many events.
const KEPT_CAPACITY: usize = 4 * QUEUE;

#[derive(Default)]
pub(super) struct Shared {
    state: Mutex<State>,
    changed: Notify,
}

#[derive(Default)]
struct State {
    events: VecDeque<(Delivery, Arc<Quota>)>,
    consumer: Option<Waker>,
    /// Whether every [`Sender`] has been dropped.
    is_finished: bool,
    /// Whether the consumer has seen the end, or has dropped the stream.
    is_abandoned: bool,
}

impl Shared {
    /// `None` when the stream has ended.
    pub(super) fn poll_next(&self, cx: &mut Context<'_>) -> Poll<Option<Delivery>> {
        let mut state = lock(&self.state);
        if let Some((delivery, quota)) = state.events.pop_front() {
            drop(state);
            quota.give_back();
            return Poll::Ready(Some(delivery));
        }
        if state.is_finished {
            state.is_abandoned = true;
            return Poll::Ready(None);
        }
        state.events.shrink_to(KEPT_CAPACITY);
        state.consumer = Some(cx.waker().clone());
        Poll::Pending
    }

    /// Drops the waiting events, and any later ones. Their readers are not acknowledged.
    pub(super) fn abandon(&self) {
        let mut state = lock(&self.state);
        state.is_abandoned = true;
        let unread = std::mem::take(&mut state.events);
        // Without the lock, as a dropped receipt may report a loss.
        drop(state);
        drop(unread);
    }
}

/// The stream ends when this is dropped, and its consumer has taken the events that are left.
struct Open(Arc<Shared>);

impl Drop for Open {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        state.is_finished = true;
        let consumer = state.consumer.take();
        drop(state);
        consumer.into_iter().for_each(Waker::wake);
    }
}

/// How many events one source may have waiting.
struct Quota {
    limit: usize,
    waiting: AtomicUsize,
    /// Held by the task that is next in line for room, so that the tasks of one source get room in order.
    turn: tokio::sync::Mutex<()>,
    has_room: Notify,
}

// A panic cannot leave the count or the order of the tasks half changed.
impl std::panic::RefUnwindSafe for Quota {}

impl Quota {
    fn is_full(&self) -> bool {
        self.waiting.load(Ordering::SeqCst) >= self.limit
    }

    fn give_back(&self) {
        if self.waiting.fetch_sub(1, Ordering::SeqCst) == self.limit {
            self.has_room.notify_one();
        }
    }
}

/// Puts events in, but does not keep the stream from ending.
#[derive(Clone)]
pub(super) struct Inlet {
    shared: Arc<Shared>,
    quota: Arc<Quota>,
}

impl Inlet {
    pub(super) fn push(&self, delivery: Delivery) {
        let mut state = lock(&self.shared.state);
        if state.is_abandoned {
            // Before the delivery, whose receipt may come back here.
            return drop(state);
        }
        self.quota.waiting.fetch_add(1, Ordering::SeqCst);
        state.events.push_back((delivery, self.quota.clone()));
        let consumer = state.consumer.take();
        drop(state);
        consumer.into_iter().for_each(Waker::wake);
        self.note_change();
    }

    pub(super) fn note_change(&self) {
        self.shared.changed.notify_waiters();
    }
}

/// One source's way into the queue. Clones share its quota. The stream does not end while any sender lives, so only tasks
/// may own one: they are dropped with their runtime.
#[derive(Clone)]
pub(crate) struct Sender {
    pub(super) inlet: Inlet,
    open: Arc<Open>,
}

impl Sender {
    pub(super) fn first(shared: &Arc<Shared>, limit: usize) -> Self {
        Self::new(Arc::new(Open(shared.clone())), limit)
    }

    fn new(open: Arc<Open>, limit: usize) -> Self {
        let (waiting, turn, has_room) = Default::default();
        let quota = Arc::new(Quota { limit, waiting, turn, has_room });
        Self { inlet: Inlet { shared: open.0.clone(), quota }, open }
    }

    /// A handle from which more sources can be added.
    pub(crate) fn queue(&self) -> Queue {
        Queue { shared: self.inlet.shared.clone(), open: Arc::downgrade(&self.open) }
    }

    /// Whether an event could go in now, without passing another task that waits for room.
    pub(crate) fn has_room(&self) -> bool {
        let quota = &self.inlet.quota;
        !quota.is_full() && quota.turn.try_lock().is_ok()
    }

    /// Waits until the source has fewer events waiting than its quota. That is how a slow consumer pushes back. Cancel
    /// safe.
    pub(crate) async fn room(&self) {
        if self.has_room() {
            return;
        }
        let quota = &self.inlet.quota;
        // On the heap, as it is rare, and the space would be in every connection's task.
        Box::pin(async {
            let _turn = quota.turn.lock().await;
            while quota.is_full() {
                quota.has_room.notified().await;
            }
        })
        .await;
    }
}

/// A site's handle to its queue. It does not keep the stream from ending.
pub(crate) struct Queue {
    shared: Arc<Shared>,
    open: Weak<Open>,
}

impl Queue {
    /// A sender with a quota of its own. `None` if the stream has ended.
    pub(crate) fn add_source(&self, limit: usize) -> Option<Sender> {
        Some(Sender::new(self.open.upgrade()?, limit))
    }

    /// Completes at the next change of any reader's health, or the next [`Self::note_change`]. Changes count from this
    /// call on, also before the result is polled.
    pub(crate) fn changed(&self) -> impl Future<Output = ()> {
        self.shared.changed.notified()
    }

    pub(crate) fn note_change(&self) {
        self.shared.changed.notify_waiters();
    }
}
