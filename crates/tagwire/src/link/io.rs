//! Reading and writing an open connection, by the core's deadlines.

use std::io;

use futures::FutureExt;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::precise_timer::PreciseTimer;
use super::transport::Connection;
use super::wire::Pacing;

pub(super) struct Io {
    pub(super) connection: Connection,
    /// Only on a serial port, and for a protocol that waits before every request.
    timer: Option<PreciseTimer>,
    chunk: Box<[u8]>,
}

/// How exactly a wait must end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Precision {
    /// It is the silence before a request, and any more of it slows the line down.
    Fine,
    Coarse,
}

impl Io {
    pub(super) fn new(connection: Connection, pacing: Pacing) -> Self {
        let is_paced = connection.is_serial_port && !pacing.starting_delay.is_zero();
        let timer = is_paced.then(PreciseTimer::new).flatten();
        Self { connection, timer, chunk: vec![0; 1024].into() }
    }

    /// The next bytes, or `None` if there are none by `until`. Cancel safe.
    pub(super) async fn read(
        &mut self,
        until: Option<Instant>,
        precision: Precision,
    ) -> io::Result<Option<&[u8]>> {
        let read = self.connection.io.read(&mut self.chunk);
        let timer = self.timer.as_ref().filter(|_| precision == Precision::Fine);
        let len = match until {
            None => Some(read.await),
            // A timer would round up to the next millisecond.
            Some(until) if until <= Instant::now() => {
                // Or a stream that is always ready would keep other tasks from running.
                tokio::task::consume_budget().await;
                tokio::task::unconstrained(read).now_or_never()
            }
            // The read goes first, or a stalled executor would invent timeouts.
            Some(until) => tokio::select! {
                biased;
                read = read => Some(read),
                () = sleep_until(until) => None,
                Some(Ok(())) = wait(timer, until) => None,
            },
        };
        match len.transpose()? {
            Some(0) => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the other end closed it")),
            len => Ok(len.and_then(|len| self.chunk.get(..len))),
        }
    }

    /// Half a request may have gone out, so after a timeout the connection is of no more use.
    pub(super) async fn write(&mut self, request: &[u8], deadline: Instant) -> io::Result<()> {
        let stuck = |_| Err(io::Error::new(io::ErrorKind::TimedOut, "the other end does not read"));
        timeout_at(deadline, self.connection.send(request)).await.unwrap_or_else(stuck)
    }
}

async fn wait(timer: Option<&PreciseTimer>, until: Instant) -> Option<io::Result<()>> {
    Some(timer?.wait(until.saturating_duration_since(Instant::now())).await)
}
