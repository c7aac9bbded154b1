//! Frames that a reader sends unasked, on their way from the actor to an event stream.
//!
//! The actor cannot wait for room: the consumer may be waiting for a call on the same link. So what
//! does not fit is counted, and the count is delivered in its place.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::types::lock;

const CAPACITY: usize = 256;

/// Unlike a Tokio channel, this takes no space for frames until one comes. Most readers never push any.
pub(super) fn channel<R>() -> (PushSender<R>, Pushes<R>) {
    let state = Mutex::new(State { frames: VecDeque::new(), missed: 0, has_ended: false });
    let shared = Arc::new(Shared { state, changed: Notify::new() });
    (PushSender(shared.clone()), Pushes(shared))
}

struct Shared<R> {
    state: Mutex<State<R>>,
    changed: Notify,
}

struct State<R> {
    frames: VecDeque<R>,
    missed: u32,
    has_ended: bool,
}

pub(super) struct PushSender<R>(Arc<Shared<R>>);

impl<R> PushSender<R> {
    /// Returns whether anybody still collects.
    pub(super) fn send(&self, frame: R) -> bool {
        let is_collected = Arc::strong_count(&self.0) > 1;
        self.change(|state| match state.frames.len() {
            ..CAPACITY if is_collected => state.frames.push_back(frame),
            _ => state.missed = state.missed.saturating_add(1),
        });
        is_collected
    }

    /// Records a frame that may have been a push, and is gone.
    pub(super) fn miss(&self) {
        self.change(|state| state.missed = state.missed.saturating_add(1));
    }

    fn change(&self, change: impl FnOnce(&mut State<R>)) {
        change(&mut lock(&self.0.state));
        self.0.changed.notify_one();
    }
}

impl<R> Drop for PushSender<R> {
    fn drop(&mut self) {
        self.change(|state| state.has_ended = true);
    }
}

pub(crate) struct Pushes<R>(Arc<Shared<R>>);

impl<R> Pushes<R> {
    /// The next frame, or `Err` with the number missed. `None` when the link has ended. Cancel safe.
    pub(crate) async fn next(&mut self) -> Option<Result<R, u32>> {
        loop {
            {
                let mut state = lock(&self.0.state);
                if let missed @ 1.. = std::mem::take(&mut state.missed) {
                    return Some(Err(missed));
                } else if !state.frames.is_empty() || state.has_ended {
                    return state.frames.pop_front().map(Ok);
                }
            }
            self.0.changed.notified().await;
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        let state = lock(&self.0.state);
        state.frames.is_empty() && state.missed == 0
    }
}
