//! The handle to one reader, and its own commands.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tagwire_proto::rr9036::{CloseRf, GetReaderInfo, OpenRf, Request, SetAddress, SetScanTime};
use tagwire_proto::{Command, Ticks};

use super::driver::Driver;
use super::inventory::Listed;
use super::{ReaderInfo, Reply};
use crate::link::Station;
use crate::sync::lock;
use crate::{IntoEndpoint, Protocol, ReaderId, Result, Rf, Tag, Target};

/// An RR9036.
///
/// Clones share one link, and any number of tasks may call at once: they are served in order. The link
/// reopens a lost port by itself, and ends when the last handle is dropped.
///
/// ```
/// use std::time::Duration;
/// use tagwire::rr9036;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let field = tagwire_sim::Field::from_iter([tagwire_sim::Iso15693Tag::slix(1)]);
/// # let endpoint = tagwire::Endpoint::stream(tagwire::Protocol::Rr9036, tagwire_sim::rr9036::Rr9036::new(&field).connect());
///
/// let reader = rr9036::Reader::open(endpoint).await?; // "rr9036:///dev/ttyUSB0"
/// reader.set_scan_time(Duration::from_millis(500)).await?;
/// while let Some(seen) = reader.next_tag(None).await? {
///     println!("{}", seen.uid);
/// }
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// Any call can fail with an error whose kind [is of the link](crate::ErrorKind::is_link). A command
/// that is safe to repeat has then been tried twice.
///
/// # Cancel safety
///
/// Dropping a call never disturbs another. A command that is already on the wire runs to its end; one
/// that is still waiting is not sent.
#[derive(Clone)]
pub struct Reader(pub(super) Arc<Shared>);

pub(super) struct Shared {
    station: Station<Driver>,
    /// The longest that the reader may be set to.
    scan_time: Mutex<Duration>,
    /// Whether an inventory was dropped while it had the field switched off.
    pub(super) left_off: AtomicBool,
    pub(super) listed: Mutex<Option<Listed>>,
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Opens the reader at a URL or an [`Endpoint`](crate::Endpoint), and checks that it answers. It has
    /// the port to itself; on a shared line, use [`Reader::typed`](crate::Reader::typed).
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        Self::start(endpoint.into_endpoint()?.open(Protocol::Rr9036).await?).await
    }

    pub(crate) fn station(&self) -> &Station<Driver> {
        &self.0.station
    }

    pub(crate) async fn start(station: Station<Driver>) -> Result<Self> {
        let scan_time = station.greet(GetReaderInfo {}).await?.scan_time.into();
        Ok(Self(Arc::new(Shared {
            station,
            scan_time,
            left_off: false.into(),
            listed: Mutex::default(),
        })))
    }

    /// Closes the link for all clones, and returns when the port is free. The line of a
    /// [`Bus`](crate::Bus) stays open.
    pub async fn close(self) {
        self.tidy().await;
        self.0.station.close().await;
    }

    /// What errors call this reader.
    pub fn id(&self) -> &ReaderId {
        &self.0.station.id
    }

    /// A tag, by its [`Uid`](crate::Uid) or as the selected one. Nothing is sent yet.
    pub fn tag(&self, target: impl Into<Target>) -> Tag {
        Tag::new(self.clone().into(), target.into())
    }

    /// Asks for the reader's firmware, type and scan time.
    pub async fn info(&self) -> Result<ReaderInfo> {
        let turn = self.0.station.turn().await;
        let info = turn.send(GetReaderInfo {}).await?;
        *lock(&self.0.scan_time) = info.scan_time;
        Ok(info)
    }

    /// Switches the field on or off. While it is off, the reader refuses commands to tags.
    pub async fn set_rf(&self, rf: Rf) -> Result<()> {
        let turn = self.0.station.turn().await;
        self.0.left_off.store(false, Ordering::Relaxed);
        match rf {
            Rf::Off => turn.send(CloseRf {}).await,
            Rf::On => turn.send(OpenRf {}).await,
        }
    }

    /// Stores a new address in the reader, from 0 to 254. This handle follows it there.
    pub async fn set_address(&self, address: u8) -> Result<()> {
        self.0.station.turn().await.change_address(address.into(), SetAddress { address }).await
    }

    /// Stores how long the reader may search for one tag: from 300 ms to 25.5 s, rounded up to tenths.
    pub async fn set_scan_time(&self, time: Duration) -> Result<()> {
        let time = self.0.station.check(SetScanTime::NAME, Ticks::try_from(time))?;
        let turn = self.0.station.turn().await;
        // Until the reply has come, the reader may have either.
        let longer = Duration::from(time).max(self.scan_time());
        *lock(&self.0.scan_time) = longer;
        turn.send(SetScanTime { time }).await?;
        *lock(&self.0.scan_time) = time.into();
        Ok(())
    }

    /// Sends a command that a related reader adds, once, and returns its reply whatever the status.
    pub async fn raw(&self, command: u8, state: u8, data: &[u8]) -> Result<Reply> {
        let turn = self.0.station.turn().await;
        self.0.station.upset();
        turn.send(Request::new(command, state, data.to_vec())).await
    }

    pub(super) fn scan_time(&self) -> Duration {
        *lock(&self.0.scan_time)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("rr9036::Reader").field(&self.id().as_str()).finish()
    }
}
