//! The bytes that are no reply, for a reader that writes to its line without frames.
//!
//! The actor cannot wait for room. The last free place is kept for [`Unframed::Missed`], so that a hole in
//! the bytes is announced exactly where it is.

use bytes::Bytes;
use tokio::sync::mpsc;
use tokio::time::Instant;

const CAPACITY: usize = 1024;

/// What happened on such a line.
pub(crate) enum Unframed {
    /// Bytes, and when the line was last read from.
    Bytes(Bytes, Instant),
    /// More came than was taken, and some of it is gone.
    Missed,
    /// The connection was lost.
    Lost,
    /// There is a new one.
    Reopened,
}

pub(super) struct UnframedSender(mpsc::Sender<Unframed>);

pub(super) fn channel() -> (UnframedSender, mpsc::Receiver<Unframed>) {
    let (sender, receiver) = mpsc::channel(CAPACITY);
    (UnframedSender(sender), receiver)
}

impl UnframedSender {
    pub(super) fn send(&self, item: Unframed) {
        // If this fails, the queue ends in `Missed` already, or nobody listens.
        let _ = self.0.try_send(if self.0.capacity() > 1 { item } else { Unframed::Missed });
    }

    pub(super) fn is_open(&self) -> bool {
        !self.0.is_closed()
    }
}
