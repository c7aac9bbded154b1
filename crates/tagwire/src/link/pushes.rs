//! Frames that a reader sends unasked, on their way from the actor to an event stream.
//!
//! The actor cannot wait for room: the consumer may be waiting for a call on the same link. So what
//! does not fit is counted, and the count is delivered in its place.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use tokio::sync::{Notify, mpsc};

const CAPACITY: usize = 256;

pub(super) fn channel<R>() -> (PushSender<R>, Pushes<R>) {
    let (sender, frames) = mpsc::channel(CAPACITY);
    let missed = Arc::new(Missed::default());
    (PushSender { frames: sender, missed: missed.clone() }, Pushes { frames, missed })
}

#[derive(Default)]
struct Missed {
    count: AtomicU32,
    changed: Notify,
}

pub(super) struct PushSender<R> {
    frames: mpsc::Sender<R>,
    missed: Arc<Missed>,
}

impl<R> PushSender<R> {
    /// Returns whether anybody still collects.
    pub(super) fn send(&self, frame: R) -> bool {
        if self.frames.try_send(frame).is_err() {
            self.miss();
        }
        !self.frames.is_closed()
    }

    /// Records a frame that may have been a push, and is gone.
    pub(super) fn miss(&self) {
        self.missed.count.fetch_add(1, Ordering::Relaxed);
        self.missed.changed.notify_one();
    }
}

pub(crate) struct Pushes<R> {
    frames: mpsc::Receiver<R>,
    missed: Arc<Missed>,
}

impl<R> Pushes<R> {
    /// The next frame, or `Err` with the number missed. `None` when the link has ended. Cancel safe.
    pub(crate) async fn next(&mut self) -> Option<Result<R, u32>> {
        loop {
            if let missed @ 1.. = self.missed.count.swap(0, Ordering::Relaxed) {
                return Some(Err(missed));
            }
            tokio::select! {
                biased;
                frame = self.frames.recv() => return frame.map(Ok),
                () = self.missed.changed.notified() => {}
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.frames.is_empty() && self.missed.count.load(Ordering::Relaxed) == 0
    }
}
