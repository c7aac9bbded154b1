//! One open connection: turns its bytes into frames, and times the gaps between them.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures::FutureExt;
use tagwire_proto::hex::Hex;
use tagwire_proto::{Damage, Decoded, Resync};
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep_until};
use tokio_util::codec::Decoder;
use tracing::{debug, trace};

use super::echo::EchoFilter;
use super::{Connection, Driver, Settings, Timing};

/// How much longer than the protocol's timeout an unfinished frame is kept. FTDI adapters deliver
/// every 16 ms, and this outlasts one batch that a busy host misses.
const ADAPTER_ALLOWANCE: Duration = Duration::from_millis(40);

/// What came in.
pub(super) enum Heard<R> {
    Frame {
        reply: R,
        /// How many bytes after the last request it began. `None` if it began before.
        offset: Option<usize>,
    },
    Damage(Damage),
}

pub(super) struct Line<D: Driver> {
    connection: Connection,
    timing: Timing,
    decoder: D::Decoder,
    pub(super) echo: EchoFilter,
    chunk: Box<[u8]>,
    /// Bytes that are not yet a frame. The decoder bounds it.
    buffer: BytesMut,
    /// The number of bytes that have ever entered `buffer`. Positions below count the same way.
    received: u64,
    /// Where a new frame may start although the one before is unfinished.
    marks: VecDeque<u64>,
    request_sent_at: u64,
    /// When the last byte came, or the connection opened.
    pub(super) last_byte: Instant,
    /// When the stream was last found to have nothing more, or read from.
    polled: Option<Instant>,
    /// Whether the unfinished frame at the front of the buffer has run out of time.
    expired: bool,
}

impl<D: Driver> Line<D> {
    pub(super) fn new(connection: Connection, driver: &D, settings: &Settings) -> Self {
        Self {
            connection,
            timing: settings.timing,
            decoder: driver.decoder(),
            echo: EchoFilter::new(settings.echo),
            chunk: vec![0; 1024].into(),
            buffer: BytesMut::new(),
            received: 0,
            marks: VecDeque::new(),
            request_sent_at: 0,
            last_byte: Instant::now(),
            polled: None,
            expired: false,
        }
    }

    /// The number of bytes that the other end has sent.
    pub(super) fn received(&self) -> u64 {
        self.received
    }

    /// Whether some of them wait for the rest of their frame.
    pub(super) fn is_mid_frame(&self) -> bool {
        !self.buffer.is_empty()
    }

    pub(super) async fn send(&mut self, request: &Bytes) -> io::Result<()> {
        debug!(frame = %Hex(request), "send");
        self.mark();
        self.request_sent_at = self.received;
        self.echo.sent(request.clone());
        self.connection.send(request).await
    }

    /// Makes the next call of [`Self::next`] read at least once, whatever its deadline.
    pub(super) fn look_again(&mut self) {
        self.polled = None;
    }

    /// Waits for a frame or for damage. Gives `None` once a read at or after `until` has brought none.
    ///
    /// Cancel safe.
    pub(super) async fn next(
        &mut self,
        until: Option<Instant>,
    ) -> io::Result<Option<Heard<D::Reply>>> {
        loop {
            if let Some(heard) = self.decode()? {
                return Ok(Some(heard));
            }
            if until.is_some() && self.polled >= until {
                return Ok(None);
            }
            let gap = self.gap_timer();
            let read = self.read([until, gap].into_iter().flatten().min()).await;
            let now = Instant::now();
            self.polled = Some(now);
            match read.transpose()? {
                Some(0) => {
                    return Err(io::Error::new(
                        io::ErrorKind::UnexpectedEof,
                        "the other end closed it",
                    ));
                }
                Some(len) => self.take_in(len, now),
                None if gap.is_some_and(|gap| now >= gap) => self.gap_passed(),
                None => {}
            }
        }
    }

    /// Gives up an unfinished frame only if a whole one is hidden behind it. For the deadline, where
    /// there is no timeout between bytes to do so.
    pub(super) fn uncover(&mut self) -> bool {
        self.hidden_frame().map(|start| self.skip(start)).is_some()
    }

    async fn read(&mut self, wake: Option<Instant>) -> Option<io::Result<usize>> {
        let read = self.connection.io.read(&mut self.chunk);
        match wake {
            None => Some(read.await),
            // A timer would round up to the next millisecond.
            Some(wake) if wake <= Instant::now() => tokio::task::unconstrained(read).now_or_never(),
            // The read goes first, or a stalled executor would invent timeouts.
            Some(wake) => tokio::select! {
                biased;
                read = read => Some(read),
                () = sleep_until(wake) => None,
            },
        }
    }

    fn take_in(&mut self, len: usize, now: Instant) {
        let input = self.chunk.get(..len).unwrap_or_default();
        trace!(bytes = %Hex(input), "read");
        let before = self.buffer.len();
        self.echo.filter(input, &mut self.buffer);
        self.received += (self.buffer.len() - before) as u64;
        self.last_byte = now;
    }

    fn gap_timer(&self) -> Option<Instant> {
        let allowance = match self.timing {
            _ if self.buffer.is_empty() => return None,
            Timing::Network => return None,
            Timing::Serial if self.is_marked() => ADAPTER_ALLOWANCE,
            Timing::Serial | Timing::Strict => Duration::ZERO,
        };
        Some(self.last_byte + D::PACE.inter_byte + allowance)
    }

    fn gap_passed(&mut self) {
        if self.timing == Timing::Serial && !self.is_marked() {
            self.mark();
        } else {
            self.expired = true;
        }
    }

    fn is_marked(&self) -> bool {
        self.marks.back() == Some(&self.received)
    }

    fn mark(&mut self) {
        if !self.buffer.is_empty() && !self.is_marked() {
            self.marks.push_back(self.received);
        }
    }

    fn decode(&mut self) -> io::Result<Option<Heard<D::Reply>>> {
        let front = self.received - self.buffer.len() as u64;
        // The decoder takes its bytes out of the buffer, so the log needs a copy.
        let shown = tracing::enabled!(tracing::Level::DEBUG).then(|| self.buffer.clone());
        match self.decoder.decode(&mut self.buffer)? {
            Some(Decoded::Frame(reply)) => {
                if let Some(mut frame) = shown {
                    frame.truncate(frame.len() - self.buffer.len());
                    debug!(frame = %Hex(&frame), "receive");
                }
                let offset =
                    front.checked_sub(self.request_sent_at).and_then(|n| n.try_into().ok());
                return Ok(Some(Heard::Frame { reply, offset }));
            }
            Some(Decoded::Corrupt(corrupt)) => {
                debug!(bytes = %Hex(&corrupt.bytes), "discard {}", corrupt.damage);
                return Ok(Some(Heard::Damage(corrupt.damage)));
            }
            None => {}
        }
        self.marks.retain(|&mark| mark > front);
        self.expired &= !self.buffer.is_empty();
        let unfinished = if self.expired {
            Some(self.hidden_frame().unwrap_or(self.buffer.len()))
        } else {
            let starts = self.marks.iter().filter_map(|mark| usize::try_from(mark - front).ok());
            self.first_frame(starts)
        };
        Ok(unfinished.map(|len| {
            self.skip(len);
            Heard::Damage(Damage::Truncated)
        }))
    }

    fn hidden_frame(&self) -> Option<usize> {
        self.first_frame(1..self.buffer.len())
    }

    fn first_frame(&self, mut starts: impl Iterator<Item = usize>) -> Option<usize> {
        starts
            .find(|&start| self.buffer.get(start..).is_some_and(|it| self.decoder.starts_frame(it)))
    }

    fn skip(&mut self, len: usize) {
        let skipped = self.buffer.split_to(len);
        debug!(bytes = %Hex(&skipped), "discard {}", Damage::Truncated);
        self.decoder.reset();
    }
}
