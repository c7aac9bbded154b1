//! The time that bytes take on a wire.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, sleep_until};

/// A reply reaches the host in pieces of about this length, as from a UART's FIFO.
const PIECE: Duration = Duration::from_millis(8);

/// The most by which Tokio's timers round up.
const ROUNDING: Duration = Duration::from_millis(2);

/// The time that a reader works on its requests, where no wire keeps the time.
#[derive(Default)]
pub(crate) struct WorkTimer {
    /// By how much the last wait was too long. The next is so much shorter, or the rounding would add up.
    overdue: Duration,
}

impl WorkTimer {
    pub(crate) async fn wait(&mut self, time: Duration) {
        if time <= self.overdue {
            self.overdue -= time;
        } else {
            let end = Instant::now() + time - self.overdue;
            sleep_until(end).await;
            self.overdue = end.elapsed().min(ROUNDING);
        }
    }
}

/// The wire's own time, which is finer than Tokio's timers.
pub(super) struct Clock {
    /// Zero if the line is not paced.
    byte: Duration,
    /// When the wire is free.
    free: Instant,
    /// By how much the last reply was overdue, as a timer rounds up. The next request counts as having begun
    /// so much sooner, or the rounding would add up.
    overdue: Duration,
    unpaced: WorkTimer,
}

impl Clock {
    pub(super) fn new(byte: Duration) -> Self {
        Self { byte, free: Instant::now(), overdue: Duration::ZERO, unpaced: WorkTimer::default() }
    }

    fn time_of(&self, bytes: usize) -> Duration {
        self.byte.saturating_mul(bytes.try_into().unwrap_or(u32::MAX))
    }

    /// Notes that the host has just begun to send so many bytes.
    pub(super) fn received(&mut self, bytes: usize) {
        let (now, overdue) = (Instant::now(), std::mem::take(&mut self.overdue));
        self.free = self.free.max(now.checked_sub(overdue).unwrap_or(now)) + self.time_of(bytes);
    }

    /// Waits while a reader works on the request that it has received.
    pub(super) async fn work(&mut self, time: Duration) {
        if self.byte.is_zero() {
            self.unpaced.wait(time).await;
        } else if !time.is_zero() {
            self.free += time;
            sleep_until(self.free).await;
        }
    }

    /// Sends each piece of a reply once its last byte has crossed the wire.
    pub(super) async fn send(
        &mut self,
        io: &mut (impl AsyncWrite + Unpin),
        reply: &[u8],
    ) -> io::Result<()> {
        let piece = PIECE.as_nanos().checked_div(self.byte.as_nanos());
        let piece = piece.and_then(|it| usize::try_from(it).ok()).unwrap_or(usize::MAX);
        for piece in reply.chunks(piece.max(1)) {
            self.free += self.time_of(piece.len());
            if self.free > Instant::now() {
                sleep_until(self.free).await;
            }
            if !self.byte.is_zero() {
                self.overdue = self.free.elapsed();
            }
            io.write_all(piece).await?;
        }
        Ok(())
    }
}
