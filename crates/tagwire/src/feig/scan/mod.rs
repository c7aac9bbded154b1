//! Scan mode: the reader writes each tag that it reads to its serial line.

mod relay;

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::Stream;
use tokio::sync::mpsc;

use super::configure::{INTERFACE, Plan};
use super::settings::{self as s, ByteOrder, Changes, ReaderMode, ScanInterface, Settings};
use super::slot::Tasks;
use super::turn::Turn;
use super::{Reader, ScanLayout, Storage};
use crate::{Error, ErrorKind, IntoEndpoint, Outcome, Protocol, Result, TagEvent, Timing};
use relay::{Guard, Source};

/// Options for [`Reader::start_scanning`]. By default the reader's own layout is used.
#[derive(Clone, Debug)]
#[must_use]
pub struct Scan {
    changes: Changes,
    check_after: Duration,
}

impl Default for Scan {
    fn default() -> Self {
        Self { changes: Changes::new(), check_after: Duration::from_secs(5) }
    }
}

impl Scan {
    /// Changes the layout first, in RAM: what a record holds (CFG11), and how it is written (CFG13).
    pub fn layout(mut self, changes: Changes) -> Self {
        self.changes = changes;
        self
    }

    /// After how long without a record the reader is asked whether it still scans: 5 s by default, and
    /// from 100 ms to a day.
    pub fn check_after(mut self, quiet: Duration) -> Self {
        self.check_after = quiet;
        self
    }

    fn check(&self) -> Result<()> {
        let unfit =
            |it: &s::Field| it.needs_reset() || it.can_cut_off() || *it == s::READER_MODE.field();
        if let Some(field) = self.changes.fields().find(unfit) {
            Err(Error::invalid(format!("{field} is no part of a layout; configure it beforehand")))
        } else if (100..=86_400_000).contains(&self.check_after.as_millis()) {
            Ok(())
        } else {
            Err(Error::invalid("the time before a check must be from 100ms to a day"))
        }
    }

    /// The settings to scan with, but for the mode.
    fn complete(&self, present: &Settings) -> Result<Changes> {
        let layout = [11, 13].into_iter().filter_map(|page| Some((page, present.page(page)?)));
        let mut wanted = Changes::from(&layout.collect());
        // A host that is on a serial line is not on USB.
        if present.get(s::SCAN_INTERFACE) == Ok(ScanInterface::Usb) {
            wanted = wanted.set(s::SCAN_INTERFACE, ScanInterface::Rs232)?;
        }
        // Then no block size has to be assumed. But a reader that scans already may do so from its
        // EEPROM, and would go back to the other order unnoticed when it restarts.
        if present.get(s::READER_MODE) != Ok(ReaderMode::Scan)
            && present.with(&self.changes).get(s::TR_DATA_DB)?
        {
            wanted = wanted.set(s::BYTE_ORDER_DB, ByteOrder::LsbFirst)?;
        }
        Ok(wanted.and(&self.changes))
    }
}

impl Reader {
    /// Switches the reader to scan mode, in RAM, and returns its events.
    ///
    /// ```
    /// use futures::StreamExt;
    /// use tagwire::feig::settings::{Changes, TR_DATA_DB};
    /// use tagwire::feig::{Scan, Storage};
    /// # use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> tagwire::Result<()> {
    /// # let sim = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)]));
    /// # let reader = tagwire::feig::Reader::open(tagwire::Endpoint::stream(tagwire::Protocol::Feig, sim.connect_serial()).timing(tagwire::Timing::Serial)).await?;
    ///
    /// let with_data = Changes::new().set(TR_DATA_DB, true)?;
    /// let mut events = reader.start_scanning(Scan::default().layout(with_data)).await?;
    /// while let Some(event) = events.next().await {
    ///     println!("{event}");
    /// #   if event.uid().is_some() { break }
    /// }
    /// reader.stop_scanning(Storage::Ram).await?;
    /// # Ok(()) }
    /// ```
    ///
    /// A reader that has been quiet for a while is checked. If it does not answer it is reported
    /// offline; if it has restarted, that is reported as a loss and the settings are put back. It refuses
    /// commands to tags until [`Self::stop_scanning`], even after the stream is dropped.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) with the reason, if the layout cannot be read
    /// unambiguously. [`Unsupported`](ErrorKind::Unsupported) on a line with other readers, and over TCP
    /// unless `timing=serial` says that it leads to a gateway. Nothing has been changed then.
    pub async fn start_scanning(&self, options: Scan) -> Result<Scans> {
        let context = |error: Error| error.during("scan").at(self.id());
        options.check().and_then(|()| self.may_scan()).map_err(context)?;
        let _reserved = self.0.stream.reserve().await.map_err(context)?;
        let turn = self.turn().await;
        let pages = [&[INTERFACE], ScanLayout::PAGES].concat();
        let present = turn.read_pages(&pages, Storage::Ram).await?;
        let wanted = options.complete(&present).map_err(context)?;
        let layout = ScanLayout::of(&present.with(&wanted)).map_err(|it| context(it.into()))?;

        // The tap comes after the last record in the old layout, and before the first of a new scan.
        apply(&turn, &wanted).await?;
        let tap = self.0.station.link.tap();
        let mode = Changes::new().set(s::READER_MODE, ReaderMode::Scan)?;
        apply(&turn, &mode).await?;
        let guard =
            Guard { reader: self.clone(), wanted: wanted.and(&mode), after: options.check_after };
        let scans = relay::start(Source::Guarded(guard), tap, layout);
        self.0.stream.fill(scans.tasks.clone());
        Ok(scans)
    }

    /// Ends the stream, if there is one, and brings a scanning reader back to host mode: until it
    /// restarts, or with [`Storage::Eeprom`] for good, which also resets it if that changes its stored
    /// mode. Commands go out in the pauses between its records.
    ///
    /// # Errors
    /// If the reader does not answer, or leaves no pause. Take the tags away, and try again.
    pub async fn stop_scanning(&self, storage: Storage) -> Result<()> {
        self.unsubscribe(storage).await
    }

    fn may_scan(&self) -> Result<()> {
        let link = &self.0.station.link;
        let reason = if link.is_shared() {
            "other readers share the line, and its records would collide with their replies"
        } else if link.sockets().borrow().is_some() && link.settings().timing == Timing::Network {
            "the LAN model has no scan mode; for a serial reader behind a gateway, add timing=serial"
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::Unsupported, Outcome::NotSent, reason))
    }
}

async fn apply(turn: &Turn<'_>, changes: &Changes) -> Result<()> {
    Plan::new(turn, changes, Storage::Ram).await?.carry_out(turn).await
}

/// The events of a reader in scan mode.
///
/// Records have no checksum and are not acknowledged. Bytes that fit no record, and records that come
/// faster than they are taken, are reported as [lost](crate::EventKind::Lost). The stream outlives a
/// lost connection.
///
/// # Cancel safety
/// Dropping a call to `next` loses nothing.
#[derive(Debug)]
#[must_use = "dropping the stream ends it"]
pub struct Scans {
    events: mpsc::Receiver<TagEvent>,
    tasks: Tasks,
}

impl Scans {
    /// Listens to a reader that is set to scan already, and never sends it a byte.
    ///
    /// Without asking, a reader that has stopped cannot be told from one that sees no tag.
    ///
    /// # Errors
    /// If the port cannot be opened.
    pub async fn listen(endpoint: impl IntoEndpoint, layout: ScanLayout) -> Result<Self> {
        let endpoint = endpoint.into_endpoint()?;
        let station = endpoint.open(Protocol::Feig).await?;
        let tap = station.link.tap();
        Ok(relay::start(Source::Overheard(station), tap, layout))
    }

    /// Stops listening. The stream yields what it had received, and ends. The reader scans on.
    pub async fn close(&mut self) {
        self.tasks.finish().await;
    }
}

impl Stream for Scans {
    type Item = TagEvent;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<TagEvent>> {
        self.events.poll_recv(cx)
    }
}

impl Drop for Scans {
    fn drop(&mut self) {
        self.tasks.stop.cancel();
    }
}
