//! The task that turns a tapped line into events, and looks after a reader that has gone quiet.

use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::Decoded;
use tagwire_proto::feig::ScanDecoder;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tokio_util::codec::Decoder;

use super::{Scans, apply};
use crate::feig::configure::Plan;
use crate::feig::driver::Driver;
use crate::feig::settings::Changes;
use crate::feig::slot::Tasks;
use crate::feig::{Reader, ScanLayout, Storage};
use crate::link::{Raw, Station, Tap};
use crate::{EventKind, Loss, Result, TagEvent};

const QUEUE: usize = 1024;
/// A silence that is taken to lie between records. USB adapters deliver one in batches 16 ms apart.
const PAUSE: Duration = Duration::from_millis(40);
/// How long the rest of a record may take. That includes the time that it waits behind a command.
const PATIENCE: Duration = Duration::from_millis(250);

pub(super) struct Guard {
    pub(super) reader: Reader,
    pub(super) wanted: Changes,
    /// How long without a record before the settings are checked.
    pub(super) after: Duration,
}

pub(super) enum Source {
    Guarded(Guard),
    Overheard(Station<Driver>),
}

impl Source {
    fn station(&self) -> &Station<Driver> {
        match self {
            Self::Guarded(guard) => &guard.reader.0.station,
            Self::Overheard(station) => station,
        }
    }
}

struct Relay {
    source: Source,
    tap: Tap,
    decoder: ScanDecoder,
    buffer: BytesMut,
    events: mpsc::Sender<TagEvent>,
    last_byte: Instant,
    /// When the reader was last known to scan, or last asked.
    last_check: Instant,
    /// `None` until the first sign either way.
    online: Option<bool>,
    /// Whether an event waits for room in the queue.
    delivering: bool,
}

pub(super) fn start(source: Source, tap: Tap, layout: ScanLayout) -> Scans {
    let (sender, events) = mpsc::channel(QUEUE + 1);
    let tasks = Tasks::default();
    let (stop, last_word) = (tasks.stop.clone(), sender.clone().try_reserve_owned());
    let mut relay = Relay {
        source,
        tap,
        decoder: ScanDecoder::new(layout),
        buffer: BytesMut::new(),
        events: sender,
        last_byte: Instant::now(),
        last_check: Instant::now(),
        online: None,
        delivering: false,
    };
    tasks.tracker.spawn(async move {
        stop.run_until_cancelled(relay.run()).await;
        let is_cut_off = relay.delivering || !relay.tap.is_empty() || !relay.buffer.is_empty();
        if let (true, Ok(room)) = (is_cut_off, last_word) {
            room.send(TagEvent::now(&relay.source.station().id, EventKind::Lost(Loss::Closed)));
        }
        if let Source::Overheard(station) = &relay.source {
            station.link.close().await;
        }
    });
    Scans { events, tasks }
}

impl Relay {
    async fn run(&mut self) {
        if let Source::Guarded(_) = self.source {
            self.set_online(true).await;
        }
        loop {
            let pause = self.pause_due();
            let check = match &self.source {
                Source::Guarded(guard) => Some(self.last_check + guard.after),
                Source::Overheard(_) => None,
            };
            tokio::select! {
                biased;
                raw = self.tap.recv() => match raw {
                    Some(raw) => self.take(raw).await,
                    None => return,
                },
                () = at(pause) => self.decode(ScanDecoder::decode_eof).await,
                () = at(check) => self.check().await,
            }
        }
    }

    /// From when on the present silence ends what has come so far.
    fn pause_due(&self) -> Option<Instant> {
        match (self.decoder.is_skipping(), self.buffer.is_empty()) {
            (true, _) => Some(self.last_byte + PAUSE),
            (false, false) => Some(self.last_byte + PATIENCE),
            (false, true) => None,
        }
    }

    async fn take(&mut self, raw: Raw) {
        match raw {
            Raw::Bytes(bytes, time) => {
                // By the actor's clock, as this task may have been held up.
                if self.pause_due().is_some_and(|due| due <= time) {
                    self.decode(ScanDecoder::decode_eof).await;
                }
                self.last_byte = time;
                self.buffer.extend_from_slice(&bytes);
                self.decode(ScanDecoder::decode).await;
            }
            Raw::Missed => {
                self.decoder.lose_track(&mut self.buffer);
                // When the missed bytes came is not known, so no earlier silence counts.
                self.last_byte = Instant::now();
                self.report(EventKind::Lost(Loss::Overrun)).await;
            }
            Raw::Lost => {
                self.decode(ScanDecoder::decode_eof).await;
                self.set_online(false).await;
            }
            Raw::Reopened => match self.source {
                Source::Guarded(_) => self.check().await,
                Source::Overheard(_) => self.set_online(true).await,
            },
        }
    }

    async fn decode(&mut self, next: Decode) {
        while let Ok(Some(item)) = next(&mut self.decoder, &mut self.buffer) {
            match item {
                Decoded::Frame(record) => {
                    self.last_check = Instant::now();
                    self.set_online(true).await;
                    self.report(EventKind::Read(record.into())).await;
                }
                Decoded::Corrupt(it) => {
                    self.report(EventKind::Lost(Loss::Damaged(it.damage))).await
                }
            }
        }
    }

    async fn check(&mut self) {
        let Source::Guarded(guard) = &self.source else { return };
        let (reader, wanted) = (guard.reader.clone(), guard.wanted.clone());
        if let Err(error) = self.put_back(&reader, &wanted).await {
            tracing::debug!(%error, "cannot check the reader's settings");
            self.set_online(false).await;
        }
        self.last_check = Instant::now();
    }

    async fn put_back(&mut self, reader: &Reader, wanted: &Changes) -> Result<()> {
        let has_them = Plan::new(&reader.turn().await, wanted, Storage::Ram).await?.is_empty();
        // Without the reader's turn, which the consumer may be waiting for.
        self.set_online(true).await;
        if has_them {
            return Ok(());
        }
        self.report(EventKind::Lost(Loss::Restarted)).await;
        apply(&reader.turn().await, wanted).await
    }

    async fn set_online(&mut self, online: bool) {
        if self.online.replace(online) != Some(online) {
            self.report(if online { EventKind::Online } else { EventKind::Offline }).await;
        }
    }

    async fn report(&mut self, kind: EventKind) {
        self.delivering = true;
        // This fails only if the stream has been dropped, which also stops the task.
        let _ = self.events.send(TagEvent::now(&self.source.station().id, kind)).await;
        self.delivering = false;
    }
}

type Decode =
    fn(&mut ScanDecoder, &mut BytesMut) -> std::io::Result<Option<<ScanDecoder as Decoder>::Item>>;

async fn at(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => std::future::pending().await,
    }
}
