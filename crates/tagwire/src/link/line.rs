//! One open connection: turns its bytes into frames, and times the gaps between them.
//!
//! `tagwire check` makes its transcripts from the log events here, by their messages and fields.

use std::collections::VecDeque;
use std::fmt;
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

use super::alarm::Alarm;
use super::echo::EchoFilter;
use super::tap::TapSender;
use super::{Connection, Driver, Query, Raw, Settings, Tally, Timing};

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
    pub(super) connection: Connection,
    /// Only on a serial port, and for a protocol that waits before every request.
    alarm: Option<Alarm>,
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
    last_byte: Instant,
    /// When the stream was last found to have nothing more, or read from.
    polled: Option<Instant>,
    /// Whether the unfinished frame at the front of the buffer has run out of time.
    expired: bool,
    /// Whether a secret may be on the wire, or come back as an echo or a late reply.
    hushed: bool,
    /// When something last went wrong, until a request has been answered again.
    disturbed: Option<Instant>,
    pub(super) tap: Option<TapSender>,
    /// Whether a request waits for its reply.
    asking: bool,
    pub(super) tally: Tally,
}

impl<D: Driver> Line<D> {
    pub(super) fn new(
        connection: Connection,
        driver: &D,
        settings: &Settings,
        tally: Tally,
    ) -> Self {
        let is_paced = connection.is_serial_port && !D::PACE.starting_delay.is_zero();
        Self {
            connection,
            alarm: is_paced.then(Alarm::new).flatten(),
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
            hushed: false,
            disturbed: None,
            tap: None,
            asking: false,
            tally,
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

    /// When the line will have been silent for as long as the protocol wants before a request.
    pub(super) fn clear_to_send(&self) -> Instant {
        let delay =
            if self.timing == Timing::Network { Duration::ZERO } else { D::PACE.starting_delay };
        let disturbed = self.disturbed.or(self.is_mid_frame().then_some(self.last_byte));
        let resynced = disturbed.map(|since| since.max(self.last_byte) + D::PACE.resync_pause);
        resynced.unwrap_or(self.last_byte).max(self.last_byte + delay)
    }

    pub(super) fn is_undisturbed(&self) -> bool {
        self.disturbed.is_none()
    }

    /// Notes bytes that nobody asked for, or a request that got no reply.
    pub(super) fn disturb(&mut self) {
        (self.disturbed, self.asking) = (Some(Instant::now()), false);
    }

    /// Notes that a request has been answered.
    pub(super) fn settle(&mut self) {
        (self.hushed, self.disturbed, self.asking) = (false, None, false);
    }

    fn show<'a>(&self, bytes: &'a [u8]) -> Shown<'a> {
        Shown { bytes, hushed: self.hushed }
    }

    pub(super) async fn send(&mut self, query: &Query<D>) -> io::Result<()> {
        let request = &query.bytes;
        self.hushed |= query.profile.secret;
        debug!(frame = %self.show(request), "send");
        self.tally.count(|it| it.exchanges += 1);
        self.asking = true;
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
                Some(Ok(())) = ring(self.alarm.as_ref().filter(|_| !self.asking), wake) => None,
            },
        }
    }

    fn take_in(&mut self, len: usize, now: Instant) {
        let input = self.chunk.get(..len).unwrap_or_default();
        trace!(bytes = %self.show(input), "read");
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
        // Text looks like the start of a frame often enough that a decoder would hold it back.
        if !self.asking && self.is_mid_frame() && self.tap.as_ref().is_some_and(TapSender::is_open)
        {
            let bytes = self.buffer.split().freeze();
            debug!(bytes = %self.show(&bytes), "receive");
            self.decoder.reset();
            self.pass_on(bytes);
        }
        let front = self.received - self.buffer.len() as u64;
        // The decoder takes its bytes out of the buffer, so the log needs a copy.
        let shown = tracing::enabled!(tracing::Level::DEBUG).then(|| self.buffer.clone());
        match self.decoder.decode(&mut self.buffer)? {
            Some(Decoded::Frame(reply)) => {
                if let Some(mut frame) = shown {
                    frame.truncate(frame.len() - self.buffer.len());
                    debug!(frame = %self.show(&frame), "receive");
                }
                let offset =
                    front.checked_sub(self.request_sent_at).and_then(|n| n.try_into().ok());
                return Ok(Some(Heard::Frame { reply, offset }));
            }
            Some(Decoded::Corrupt(corrupt)) => {
                debug!(bytes = %self.show(&corrupt.bytes), "discard {}", corrupt.damage);
                self.tally.discarded(corrupt.bytes.len());
                self.pass_on(corrupt.bytes);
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
        debug!(bytes = %self.show(&skipped), "discard {}", Damage::Truncated);
        self.decoder.reset();
        self.tally.discarded(len);
        self.pass_on(skipped.freeze());
    }

    fn pass_on(&self, bytes: Bytes) {
        if let Some(tap) = &self.tap {
            tap.send(Raw::Bytes(bytes, self.last_byte));
        }
    }
}

async fn ring(alarm: Option<&Alarm>, at: Instant) -> Option<io::Result<()>> {
    Some(alarm?.wait(at.saturating_duration_since(Instant::now())).await)
}

/// Bytes for the log.
struct Shown<'a> {
    bytes: &'a [u8],
    hushed: bool,
}

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.hushed {
            write!(f, "({} secret bytes)", self.bytes.len())
        } else {
            Hex(self.bytes).fmt(f)
        }
    }
}
