//! Scan mode: the reader writes each tag that it reads to its serial line.

mod relay;

use std::time::Duration;

use tokio::sync::mpsc;

use super::configure::INTERFACE;
use super::settings::{self as s, ByteOrder, Changes, ReaderMode, ScanInterface, Settings};
use super::{Feig, Reader, ScanLayout, Storage};
use crate::endpoint::IntoEndpoint;
use crate::events::{Deliveries, stream_of_events};
use crate::link::{Timing, Unframed};
use crate::ops::{Needs, TypedHandle};
use crate::types::{Error, Result};
use relay::ScanSettings;

/// The mode, what a record holds, and how it is written.
const PAGES: [u8; 3] = [INTERFACE, 11, 13];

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
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) with the reason, if the layout cannot be read
    /// unambiguously. [`Unsupported`](crate::ErrorKind::Unsupported) on a line with other readers, on USB, and over TCP
    /// unless `timing=serial` says that it leads to a gateway. Nothing has been changed then.
    pub async fn start_scanning(&self, options: Scan) -> Result<Scans> {
        let context = |error: Error| error.during("scan").at(self.id());
        options.check().and_then(|()| self.may_scan()).map_err(context)?;
        let tasks = self.0.streams().start_exclusive().await.map_err(context)?;
        // The reader is free for another stream if this fails or is dropped.
        let unless_started = tasks.stop.clone().drop_guard();
        let started =
            self.0.call(Needs::Reader, move |reader| Box::pin(reader.start_scan(options)));
        let (settings, layout, bytes) = started.await?;
        unless_started.disarm();
        Ok(relay::start(self, Some(settings), bytes, layout, &tasks))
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
        let port = self.0.port();
        let reason = if self.0.has_neighbours() {
            "other readers share the line, and its records would collide with their replies"
        } else if port.is_usb {
            "in scan mode the USB model types its records as a keyboard does, where tagwire cannot read them"
        } else if port.connection().sockets.is_some() && port.settings().timing == Timing::Network {
            "the LAN model has no scan mode; for a serial reader behind a gateway, add timing=serial"
        } else {
            return Ok(());
        };
        Err(Error::unsupported(reason))
    }
}

impl Feig {
    /// Returns the settings that the reader is to keep, its layout, and the bytes that the reader writes.
    async fn start_scan(
        &mut self,
        options: Scan,
    ) -> Result<(ScanSettings, ScanLayout, mpsc::Receiver<Unframed>)> {
        self.require_mr102_settings().await?;
        let mut present = self.read_pages(&PAGES, Storage::Ram).await?;
        let wanted = self.station.check("scan", options.complete(&present))?;
        // Only a layout with reversed blocks needs a further page, for their size.
        if ScanLayout::of(&present.with(&wanted)).is_err() {
            present = self.read_pages(ScanLayout::PAGES, Storage::Ram).await?;
        }
        let layout = self.station.check("scan", ScanLayout::of(&present.with(&wanted)))?;

        let mode = Changes::new().set(s::READER_MODE, ReaderMode::Scan)?;
        let stored = self.read_pages(&PAGES, Storage::Eeprom).await?;
        let checked = sign_of_restart(&mode.clone().and(&wanted), &stored)?.and(&mode);

        // Collecting begins after the last record in the old layout, and before the first of a new scan.
        self.establish(&wanted, Storage::Ram).await?;
        let bytes = self.station.link.port.unframed();
        self.establish(&mode, Storage::Ram).await?;
        let settings =
            ScanSettings { wanted: wanted.and(&mode), checked, after: options.check_after };
        Ok((settings, layout, bytes))
    }
}

/// The first of the wanted settings that a restart would undo, if there is one.
fn sign_of_restart(wanted: &Changes, stored: &Settings) -> Result<Changes> {
    Ok(match wanted.differences(stored).first() {
        Some(it) => Changes::new().parse(it.field.name(), &it.new)?,
        None => Changes::new(),
    })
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
    deliveries: Deliveries,
}

stream_of_events!(Scans);

impl Scans {
    /// Listens to a reader that is set to scan already, and never sends it a byte.
    ///
    /// Without asking, a reader that has stopped cannot be told from one that sees no tag.
    ///
    /// # Errors
    /// If the port cannot be opened.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn listen(endpoint: impl IntoEndpoint, layout: ScanLayout) -> Result<Self> {
        let reader = Reader(TypedHandle::connect(endpoint.into_endpoint()?).await?);
        let (bytes, tasks) =
            (reader.0.port().unframed(), reader.0.streams().start_exclusive().await?);
        Ok(relay::start(&reader, None, bytes, layout, &tasks))
    }

    /// Stops listening. The stream yields what it had received, and ends. The reader scans on.
    pub async fn close(&mut self) {
        self.deliveries.close().await;
    }
}
