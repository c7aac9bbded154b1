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
use crate::events::{self, QUEUE, Reporter, Tasks};
use crate::link::Unframed;
use crate::ops::Needs;
use crate::types::{ErrorKind, EventKind, Loss, Result};

/// A silence that is taken to lie between records. USB adapters deliver one in batches 16 ms apart.
const PAUSE: Duration = Duration::from_millis(40);
/// How long the rest of a record may take. That includes the time that it waits behind a command.
const RECORD_TIME: Duration = Duration::from_millis(250);

/// The settings that a scanning reader is to keep.
#[derive(Clone)]
pub(super) struct ScanSettings {
    pub(super) wanted: Changes,
    /// Those of them that are checked: the mode, and one that a restart would undo.
    pub(super) checked: Changes,
    /// How long without a record before the settings are checked.
    pub(super) after: Duration,
}

struct Relay {
    reader: Reader,
    /// `None` if the reader is only listened to. The port is then this task's own.
    settings: Option<ScanSettings>,
    stop: CancellationToken,
    bytes: mpsc::Receiver<Unframed>,
    decoder: ScanDecoder,
    buffer: BytesMut,
    reporter: Reporter,
    last_byte: Instant,
    /// When the reader was last known to scan, or last asked.
    last_check: Instant,
    /// Whether a record has come, or the field has been switched on. Another program may have left it off.
    is_field_on: bool,
    /// Whether an event waits for room in the queue.
    delivering: bool,
}

pub(super) fn start(
    reader: &Reader,
    settings: Option<ScanSettings>,
    bytes: mpsc::Receiver<Unframed>,
    layout: ScanLayout,
    tasks: &Tasks,
) -> Scans {
    let (sender, deliveries) = events::channel(tasks, QUEUE);
    let relay = Relay {
        reporter: Reporter::new(reader.id().clone(), sender),
        reader: reader.clone(),
        settings,
        stop: tasks.stop.clone(),
        bytes,
        decoder: ScanDecoder::new(layout),
        buffer: BytesMut::new(),
        last_byte: Instant::now(),
        last_check: Instant::now(),
        is_field_on: false,
        delivering: false,
    };
    reader.0.spawn_stream(tasks, relay.run());
    Scans { deliveries }
}

impl Relay {
    async fn run(mut self) {
        self.stop.clone().run_until_cancelled(self.relay()).await;
        if self.delivering || !self.bytes.is_empty() || !self.buffer.is_empty() {
            self.reporter.report(EventKind::Lost(Loss::Closed));
        }
        if self.settings.is_none() {
            self.reader.0.port().close().await;
        }
    }

    async fn relay(&mut self) {
        if self.settings.is_some() {
            self.reporter.online();
        }
        loop {
            let pause = self.pause_due();
            let check = self.settings.as_ref().map(|settings| self.last_check + settings.after);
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
                self.reporter.room().await;
                self.reporter.offline("the connection was lost");
            }
            Unframed::Reopened => match self.settings {
                Some(_) => self.check().await,
                None => _ = self.reporter.online(),
            },
        }
    }

    async fn decode(&mut self, next: Decode) {
        while let Ok(Some(item)) = next(&mut self.decoder, &mut self.buffer) {
            match item {
                Decoded::Frame(record) => {
                    (self.last_check, self.is_field_on) = (Instant::now(), true);
                    self.reporter.online();
                    self.report(EventKind::Read(record.into())).await;
                }
                Decoded::Corrupt(it) => {
                    self.report(EventKind::Lost(Loss::Damaged(it.damage))).await
                }
            }
        }
    }

    async fn check(&mut self) {
        let Some(ScanSettings { wanted, checked, .. }) = self.settings.clone() else { return };
        self.reporter.room().await;
        match self.put_back(&wanted, &checked).await {
            Ok(()) => self.reporter.succeeded(),
            Err(error) if error.kind() == ErrorKind::Closed => self.stop.cancel(),
            Err(error) => self.reporter.failed(&error),
        }
        self.last_check = Instant::now();
    }

    async fn put_back(&mut self, wanted: &Changes, checked: &Changes) -> Result<()> {
        let has_them = self.reader.has_settings(checked).await?;
        self.reporter.online();
        if !has_them {
            self.report(EventKind::Lost(Loss::Restarted)).await;
            self.reader.establish(wanted, Storage::Ram, &self.stop).await?;
        } else if !self.is_field_on {
            self.reader.0.call(Needs::Reader, |it| Box::pin(it.switch_field_on())).await?;
        }
        self.is_field_on = true;
        Ok(())
    }

    async fn report(&mut self, kind: EventKind) {
        self.delivering = true;
        self.reporter.room().await;
        self.reporter.report(kind);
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
