//! The task that turns a line's unframed bytes into events, and looks after a reader that has gone quiet.

use std::time::Duration;

use bytes::BytesMut;
use tagwire_proto::Decoded;
use tagwire_proto::feig::ScanDecoder;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tokio_util::codec::Decoder;
use tokio_util::sync::CancellationToken;

use super::Scans;
use crate::drivers::feig::settings::Changes;
use crate::drivers::feig::{Reader, ScanLayout, Storage};
use crate::events::Tasks;
use crate::link::Unframed;
use crate::types::{EventKind, Loss, Result, TagEvent};

const QUEUE: usize = 1024;
/// A silence that is taken to lie between records. USB adapters deliver one in batches 16 ms apart.
const PAUSE: Duration = Duration::from_millis(40);
/// How long the rest of a record may take. That includes the time that it waits behind a command.
const RECORD_TIME: Duration = Duration::from_millis(250);

/// What a scan keeps the reader to.
#[derive(Clone)]
pub(super) struct Guard {
    pub(super) wanted: Changes,
    /// Those of them that are checked: the mode, and one that a restart would undo.
    pub(super) checked: Changes,
    /// How long without a record before the settings are checked.
    pub(super) after: Duration,
}

struct Relay {
    reader: Reader,
    /// `None` if the reader is only listened to. The port is then this task's own.
    guard: Option<Guard>,
    stop: CancellationToken,
    bytes: mpsc::Receiver<Unframed>,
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

pub(super) fn start(
    reader: Reader,
    guard: Option<Guard>,
    bytes: mpsc::Receiver<Unframed>,
    layout: ScanLayout,
    tasks: Tasks,
) -> Scans {
    let (sender, events) = mpsc::channel(QUEUE + 1);
    let (stop, last_word) = (tasks.stop.clone(), sender.clone().try_reserve_owned());
    let mut relay = Relay {
        reader,
        guard,
        stop: stop.clone(),
        bytes,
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
        let is_cut_off = relay.delivering || !relay.bytes.is_empty() || !relay.buffer.is_empty();
        if let (true, Ok(room)) = (is_cut_off, last_word) {
            room.send(TagEvent::now(relay.reader.id(), EventKind::Lost(Loss::Closed)));
        }
        if relay.guard.is_none() {
            relay.reader.0.port().close().await;
        }
    });
    Scans { has_ended: false, events, tasks }
}

impl Relay {
    async fn run(&mut self) {
        if self.guard.is_some() {
            self.set_online(true).await;
        }
        loop {
            let pause = self.pause_due();
            let check = self.guard.as_ref().map(|guard| self.last_check + guard.after);
            tokio::select! {
                biased;
                input = self.bytes.recv() => match input {
                    Some(input) => self.take(input).await,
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
            (false, false) => Some(self.last_byte + RECORD_TIME),
            (false, true) => None,
        }
    }

    async fn take(&mut self, input: Unframed) {
        match input {
            Unframed::Bytes(bytes, time) => {
                // By the actor's clock, as this task may have been held up.
                if self.pause_due().is_some_and(|due| due <= time) {
                    self.decode(ScanDecoder::decode_eof).await;
                }
                self.last_byte = time;
                self.buffer.extend_from_slice(&bytes);
                self.decode(ScanDecoder::decode).await;
            }
            Unframed::Missed => {
                self.decoder.lose_track(&mut self.buffer);
                // When the missed bytes came is not known, so no earlier silence counts.
                self.last_byte = Instant::now();
                self.report(EventKind::Lost(Loss::Overrun)).await;
            }
            Unframed::Lost => {
                self.decode(ScanDecoder::decode_eof).await;
                self.set_online(false).await;
            }
            Unframed::Reopened => match self.guard {
                Some(_) => self.check().await,
                None => self.set_online(true).await,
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
        let Some(Guard { wanted, checked, .. }) = self.guard.clone() else { return };
        if let Err(error) = self.put_back(&wanted, &checked).await {
            tracing::debug!(%error, "cannot check the reader's settings");
            self.set_online(false).await;
        }
        self.last_check = Instant::now();
    }

    async fn put_back(&mut self, wanted: &Changes, checked: &Changes) -> Result<()> {
        let has_them = self.reader.has_settings(checked).await?;
        self.set_online(true).await;
        if has_them {
            return Ok(());
        }
        self.report(EventKind::Lost(Loss::Restarted)).await;
        self.reader.establish(wanted, Storage::Ram, &self.stop).await
    }

    async fn set_online(&mut self, online: bool) {
        if self.online.replace(online) != Some(online) {
            self.report(if online { EventKind::Online } else { EventKind::Offline }).await;
        }
    }

    async fn report(&mut self, kind: EventKind) {
        self.delivering = true;
        // This fails only if the stream has been dropped, which also stops the task.
        let _ = self.events.send(TagEvent::now(self.reader.id(), kind)).await;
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
