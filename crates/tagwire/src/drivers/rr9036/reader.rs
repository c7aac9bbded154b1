//! The handle to one reader, and its own commands.

use std::fmt;
use std::time::Duration;

use futures::FutureExt;
use tagwire_proto::rr9036::{CloseRf, OpenRf, Request, SetAddress, SetScanTime};
use tagwire_proto::{Command, Ticks};

use super::{ReaderInfo, Reply, Rr9036};
use crate::endpoint::IntoEndpoint;
use crate::ops::inventory::Inventories;
use crate::ops::{Needs, Scope, TypedHandle};
use crate::types::{Afi, ErrorKind, Inventory, ReaderId, Result, Rf, Seen};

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
/// As for [the neutral reader](crate::Reader#cancel-safety).
#[derive(Clone)]
pub struct Reader(pub(crate) TypedHandle<Rr9036>);

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Opens the reader at a URL or an [`Endpoint`](crate::Endpoint), and checks that it answers. It has
    /// the port to itself; on a shared line, use [`Reader::typed`](crate::Reader::typed).
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        TypedHandle::open(endpoint.into_endpoint()?).await.map(Self)
    }

    /// Closes the link for all clones, and returns when the port is free. The link stays open
    /// if a [`Bus`](crate::Bus) or another reader uses it too.
    pub async fn close(self) {
        self.0.into_inner().end(Scope::ReaderIfAlone).await;
    }

    /// What errors call this reader.
    pub fn id(&self) -> &ReaderId {
        self.0.id()
    }

    /// Lists every tag in the field, each once.
    ///
    /// The reader makes each tag that it finds quiet, so this begins by waking them, which also ends a
    /// selection. It tries Reset to Ready, and switches the field off and on unless that is shown to have woken
    /// all. Check [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Errors
    /// After a fault of the link it starts again, once. If that fails too, the result is an incomplete
    /// inventory, or the error if no tag had been found.
    pub async fn inventory(&self) -> Result<Inventory> {
        self.0.call(Needs::Antenna, |reader| reader.inventory()).await
    }

    /// Lists the tags of one application family.
    ///
    /// # Errors
    /// As for [`Self::inventory`].
    pub async fn inventory_by_afi(&self, afi: Afi) -> Result<Inventory> {
        self.0.call(Needs::Antenna, move |reader| reader.inventory_by_afi(afi)).await
    }

    /// The reader's plain inventory: finds one tag that is not quiet, of this family if one is given, and
    /// makes it quiet. Repeated, it yields each tag once as it comes.
    ///
    /// # Errors
    /// [`ErrorKind::Radio`] if the scan time ran out, which does not mean that the field is empty. It is
    /// never repeated after a fault of the link.
    pub async fn next_tag(&self, afi: Option<Afi>) -> Result<Option<Seen>> {
        let found = self.0.call(Needs::Antenna, move |reader| {
            reader.listed = None;
            reader.next_tag(afi).boxed()
        });
        match found.await {
            Err(error) if error.kind() == ErrorKind::NoTag => Ok(None),
            result => result.map(|answer| Some(Seen::answered(answer))),
        }
    }

    /// Asks for the reader's firmware, type and scan time.
    pub async fn info(&self) -> Result<ReaderInfo> {
        self.0.call(Needs::Reader, |reader| reader.info().boxed()).await
    }

    /// Switches the field on or off. While you have it off, the reader refuses commands to tags. A field that
    /// anything else has switched off is switched on when a command needs it.
    pub async fn set_rf(&self, rf: Rf) -> Result<()> {
        let switch = self.0.call(Needs::Reader, move |reader| {
            reader.wanted_field = rf;
            match rf {
                Rf::Off => reader.station.send(CloseRf {}).boxed(),
                Rf::On => reader.station.send(OpenRf {}).boxed(),
            }
        });
        switch.await
    }

    /// Stores a new address in the reader, from 0 to 254. This handle follows it there.
    ///
    /// An address at which another reader answers is refused, as [`InvalidInput`](crate::ErrorKind::InvalidInput).
    pub async fn set_address(&self, address: u8) -> Result<()> {
        let command = SetAddress { address };
        self.0
            .call(Needs::Reader, move |it| {
                it.station.change_address(address.into(), command).boxed()
            })
            .await
    }

    /// Stores how long the reader may search for one tag: from 300 ms to 25.5 s, rounded up to tenths.
    pub async fn set_scan_time(&self, time: Duration) -> Result<()> {
        let time = self.0.check(SetScanTime::NAME, Ticks::try_from(time))?;
        let set = self.0.call(Needs::Reader, move |reader| {
            Box::pin(async move {
                // Until the reply has come, the reader may have either.
                reader.scan_time = reader.scan_time.max(time.into());
                reader.station.send(SetScanTime { time }).await?;
                reader.scan_time = time.into();
                Ok(())
            })
        });
        set.await
    }

    /// Sends a command that a related reader adds, once, and returns its reply whatever the status.
    pub async fn raw(&self, command: u8, state: u8, data: &[u8]) -> Result<Reply> {
        let request = Request::new(command, state, data.to_vec());
        let reply = self.0.call(Needs::Reader, |reader| {
            reader.listed = None;
            reader.station.send(request).boxed()
        });
        reply.await
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("rr9036::Reader").field(&self.id().as_str()).finish()
    }
}
