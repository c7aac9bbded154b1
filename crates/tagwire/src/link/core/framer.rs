//! Turning one connection's bytes into frames, and timing the gaps between them.
//!
//! An unfinished frame goes through these states on a serial line. A whole frame, or damage, leaves each
//! of them for `Empty`.
//!
//! ```text
//!         bytes             the protocol's gap             the adapter's allowance
//! Empty ───────> Receiving ───────────────────> Marked ───────────────────────────> Expired
//!                  ^   │                          │                                 ^ (dropped)
//!                  │   └──────────────────────────│── the gap, with strict timing ──┘
//!                  └────────── bytes ─────────────┘
//! ```
//!
//! A *mark* is a place where a new frame may start although the one before it is unfinished. If a valid
//! frame does start there, the bytes before it are dropped. Each request sets a mark too, which is the
//! only kind that there is on a network.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tagwire_proto::{Damage, Decoded, Resync};
use tokio::time::Instant;
use tokio_util::codec::Decoder;
use tracing::{debug, trace};

use super::Event;
use super::echo::EchoFilter;
use crate::link::settings::{Delivery, Settings, Timing};
use crate::link::tap::Shown;
use crate::link::wire::{Query, Wire};

/// How much longer than the protocol's timeout an unfinished frame is kept. FTDI adapters deliver
/// every 16 ms, and this outlasts one batch that a busy host misses.
const ADAPTER_ALLOWANCE: Duration = Duration::from_millis(40);

/// No protocol has data that a tag could choose within the first so many bytes of a frame.
const HEADER: usize = 4;

fn allowance(settings: &Settings) -> Duration {
    ADAPTER_ALLOWANCE + settings.delivery_delay()
}

/// What came in.
pub(super) enum Heard<R> {
    Frame {
        reply: R,
        /// How many bytes after the last request it began. `None` if it began before.
        offset: Option<usize>,
    },
    Damage(Damage),
}

type Events<W> = VecDeque<Event<<W as Wire>::Reply>>;

#[expect(clippy::struct_excessive_bools, reason = "they are independent of each other")]
pub(super) struct Framer<W: Wire> {
    timing: Timing,
    /// How much longer than the protocol's timeout a marked frame is kept.
    allowance: Duration,
    decoder: W::Decoder,
    pub(super) echo: EchoFilter,
    /// Bytes that are not yet a frame. The decoder bounds it.
    buffer: BytesMut,
    /// The number of bytes that have ever entered `buffer`. Positions below count the same way.
    received: u64,
    marks: VecDeque<u64>,
    request_sent_at: u64,
    /// When the last byte came, or the connection opened.
    last_byte: Instant,
    /// When a read last ended, with bytes or without.
    pub(super) last_read: Option<Instant>,
    /// Whether the unfinished frame at the front of the buffer has run out of time.
    is_expired: bool,
    /// When something last went wrong, until a request has been answered again.
    disturbed: Option<Instant>,
    pub(super) is_secret: bool,
    pub(super) is_asking: bool,
    pub(super) passes_unframed: bool,
}

impl<W: Wire> Framer<W> {
    pub(super) fn new(settings: &Settings, now: Instant) -> Self {
        let is_gap_hidden =
            settings.timing == Timing::Strict && settings.delivery != Delivery::Prompt;
        Self {
            timing: if is_gap_hidden { Timing::Serial } else { settings.timing },
            allowance: allowance(settings),
            decoder: W::Decoder::default(),
            echo: EchoFilter::new(settings.echo),
            buffer: BytesMut::new(),
            received: 0,
            marks: VecDeque::new(),
            request_sent_at: 0,
            last_byte: now,
            last_read: None,
            is_expired: false,
            disturbed: None,
            is_secret: false,
            is_asking: false,
            passes_unframed: false,
        }
    }

    pub(super) fn retuned(&mut self, settings: &Settings) {
        self.allowance = allowance(settings);
    }

    /// The number of bytes that the other end has sent.
    pub(super) fn received(&self) -> u64 {
        self.received
    }

    pub(super) fn is_mid_frame(&self) -> bool {
        !self.buffer.is_empty()
    }

    /// When the line will have been silent for as long as the protocol wants before a request.
    pub(super) fn clear_to_send(&self) -> Instant {
        let delay =
            if self.timing == Timing::Network { Duration::ZERO } else { W::PACING.starting_delay };
        let disturbed = self.disturbed.or(self.is_mid_frame().then_some(self.last_byte));
        let resynced = disturbed.map(|since| since.max(self.last_byte) + W::PACING.resync_pause);
        resynced.unwrap_or(self.last_byte).max(self.last_byte + delay)
    }

    pub(super) fn is_undisturbed(&self) -> bool {
        self.disturbed.is_none()
    }

    /// Notes bytes that nobody asked for, or a request that got no reply. Nothing is sent before `now`.
    pub(super) fn disturb(&mut self, now: Instant) {
        (self.disturbed, self.is_asking) = (Some(now), false);
    }

    pub(super) fn request_sent(&mut self, query: &Query<W>) {
        self.is_secret |= query.profile.secret;
        self.is_asking = true;
        self.mark();
        self.request_sent_at = self.received;
        self.echo.sent(query.bytes.clone());
    }

    pub(super) fn request_answered(&mut self) {
        (self.is_secret, self.disturbed, self.is_asking) = (false, None, false);
    }

    pub(super) fn handle_bytes(&mut self, bytes: &[u8], now: Instant) {
        trace!(bytes = %self.show(bytes), "read");
        let before = self.buffer.len();
        self.echo.filter(bytes, &mut self.buffer);
        self.received += (self.buffer.len() - before) as u64;
        (self.last_byte, self.last_read) = (now, Some(now));
    }

    pub(super) fn handle_silence(&mut self, now: Instant) {
        self.last_read = Some(now);
        match self.gap_deadline() {
            Some(gap) if now < gap => {}
            Some(_) if self.timing == Timing::Serial && !self.is_marked() => self.mark(),
            Some(_) => self.is_expired = true,
            None => {}
        }
    }

    /// When the present silence changes the state of an unfinished frame.
    pub(super) fn gap_deadline(&self) -> Option<Instant> {
        let allowance = match self.timing {
            _ if self.buffer.is_empty() => return None,
            Timing::Network => return None,
            Timing::Serial if self.is_marked() => self.allowance,
            Timing::Serial | Timing::Strict => Duration::ZERO,
        };
        Some(self.last_byte + W::PACING.inter_byte + allowance)
    }

    /// When to stop reading, in a wait that ends at `until`. `None` once a read has ended at or after that
    /// time. A wait is never ended by the clock alone, or a stalled executor would invent timeouts.
    pub(super) fn read_until(&self, until: Instant) -> Option<Instant> {
        (self.last_read < Some(until))
            .then(|| self.gap_deadline().map_or(until, |it| it.min(until)))
    }

    /// The next frame or damage among the bytes so far.
    pub(super) fn decode(&mut self, events: &mut Events<W>) -> Option<Heard<W::Reply>> {
        // Text looks like the start of a frame often enough that a decoder would hold it back.
        if self.passes_unframed && !self.is_asking && self.is_mid_frame() {
            let bytes = self.buffer.split().freeze();
            debug!(bytes = %self.show(&bytes), "receive");
            self.decoder.reset();
            events.push_back(Event::Unframed(bytes, self.last_byte));
        }
        let front = self.received - self.buffer.len() as u64;
        // The decoder takes its bytes out of the buffer, so the log needs a copy.
        let shown = tracing::enabled!(tracing::Level::DEBUG).then(|| self.buffer.clone());
        // A decoder reports damage as an item, and never fails.
        match self.decoder.decode(&mut self.buffer).ok().flatten() {
            Some(Decoded::Frame(reply)) => {
                if let Some(mut frame) = shown {
                    frame.truncate(frame.len() - self.buffer.len());
                    debug!(frame = %self.show(&frame), "receive");
                }
                let offset =
                    front.checked_sub(self.request_sent_at).and_then(|n| n.try_into().ok());
                return Some(Heard::Frame { reply, offset });
            }
            Some(Decoded::Corrupt(it)) => return Some(self.discard(it.damage, it.bytes, events)),
            None => {}
        }
        self.marks.retain(|&mark| mark > front);
        self.is_expired &= !self.buffer.is_empty();
        let unfinished = if self.is_expired {
            Some(self.hidden_frame().unwrap_or(self.buffer.len()))
        } else {
            let starts = self.marks.iter().filter_map(|mark| usize::try_from(mark - front).ok());
            self.first_frame(starts)
        };
        unfinished.map(|len| self.skip(len, events))
    }

    /// Drops an unfinished frame if a whole one is hidden behind it, and returns whether it did. This is
    /// for the deadline on a network, where no gap ends an unfinished frame.
    pub(super) fn uncover(&mut self, events: &mut Events<W>) -> bool {
        self.hidden_frame().map(|start| self.skip(start, events)).is_some()
    }

    /// Drops noise that looks like an unfinished frame, if a whole reply to `query` is behind it. A stray byte or a
    /// gateway's heartbeat would otherwise hide that reply until the deadline.
    ///
    /// Tag data can contain a valid frame. So the search ends at the first header that a reader may have sent. That is
    /// a likely header that is not all text: in a true header, the status of a reply with data is no character.
    pub(super) fn skip_noise_before(
        &mut self,
        query: &Query<W>,
        events: &mut Events<W>,
    ) -> Option<Heard<W::Reply>> {
        let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        let rest = |start: usize| self.buffer.get(start..).unwrap_or_default();
        let is_header = |start: &usize| {
            self.decoder.starts_likely_frame(rest(*start))
                && !rest(*start).iter().take(HEADER).all(is_text)
        };
        let is_reply = |start: &usize| {
            self.decoder.starts_frame(rest(*start))
                && matches!(
                    W::Decoder::default().decode(&mut rest(*start).into()),
                    Ok(Some(Decoded::Frame(reply))) if query.fits(&reply)
                )
        };
        let len = self.buffer.len();
        let end = (0..len).find(is_header).map_or(len, |header| len.min(header + HEADER));
        let noise = (1..end).find(is_reply)?;
        Some(self.skip(noise, events))
    }

    fn is_marked(&self) -> bool {
        self.marks.back() == Some(&self.received)
    }

    fn mark(&mut self) {
        if !self.buffer.is_empty() && !self.is_marked() {
            self.marks.push_back(self.received);
        }
    }

    fn hidden_frame(&self) -> Option<usize> {
        self.first_frame(1..self.buffer.len())
    }

    fn first_frame(&self, mut starts: impl Iterator<Item = usize>) -> Option<usize> {
        starts
            .find(|&start| self.buffer.get(start..).is_some_and(|it| self.decoder.starts_frame(it)))
    }

    fn skip(&mut self, len: usize, events: &mut Events<W>) -> Heard<W::Reply> {
        let skipped = self.buffer.split_to(len).freeze();
        self.decoder.reset();
        self.discard(Damage::Truncated, skipped, events)
    }

    fn discard(&self, damage: Damage, bytes: Bytes, events: &mut Events<W>) -> Heard<W::Reply> {
        debug!(bytes = %self.show(&bytes), "discard {damage}");
        events.push_back(Event::Discarded(damage, bytes, self.last_byte));
        Heard::Damage(damage)
    }

    fn show<'a>(&self, bytes: &'a [u8]) -> Shown<'a> {
        Shown::new(bytes, self.is_secret)
    }
}
