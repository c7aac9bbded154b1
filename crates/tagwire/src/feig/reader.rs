//! The handle to one reader, and its commands that concern no tag.

use std::fmt;
use std::net::Ipv6Addr;
use std::sync::Arc;

use tagwire_proto::feig::{
    ClearBuffer, ForceNotify, GetBufferInfo, GetReaderInfo, InitializeBuffer, RfReset, SetRf,
};

use super::driver::Driver;
use super::slot::Slot;
use super::turn::Knowledge;
use super::{BufferInfo, Framing, Notification, ReaderInfo};
use crate::link::Station;
use crate::{IntoEndpoint, Permanently, Protocol, ReaderId, Result, Rf, Tag, Target};

/// A FEIG reader.
///
/// Clones share one link, and any number of tasks may call at once: they are served in order. The link
/// reopens a lost connection by itself, and ends when the last clone and the last stream are dropped.
///
/// ```
/// use tagwire::feig::Reader;
/// use tagwire::{Endpoint, Protocol};
/// use tagwire_sim::{Field, Iso15693Tag, feig::Mr102};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> tagwire::Result<()> {
///
/// let simulated = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)]));
/// let reader = Reader::open(Endpoint::stream(Protocol::Feig, simulated.connect())).await?;
/// assert_eq!(reader.info().await?.version.to_string(), "2.06");
/// assert_eq!(reader.inventory().await?.len(), 1);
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
    pub(super) station: Station<Driver>,
    pub(super) framing: Framing,
    /// As read on opening, for the size of the buffers.
    pub(super) info: ReaderInfo,
    pub(super) known: Knowledge,
    pub(super) stream: Slot,
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Opens the reader at a URL or an [`Endpoint`](crate::Endpoint), and checks that it answers. It has
    /// the port to itself; on a shared line, use [`Reader::typed`](crate::Reader::typed).
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        Self::start(endpoint.into_endpoint()?.open(Protocol::Feig).await?).await
    }

    pub(crate) fn station(&self) -> &Station<Driver> {
        &self.0.station
    }

    pub(crate) async fn start(station: Station<Driver>) -> Result<Self> {
        let framing = station.link.driver.framing;
        let info = station.greet(GetReaderInfo).await?;
        let (known, stream) = (Knowledge::default(), Slot::default());
        let reader = Self(Arc::new(Shared { station, framing, info, known, stream }));
        reader.turn().await.learn_response_time().await;
        Ok(reader)
    }

    /// Opens the reader at `HOST` or `HOST:PORT` on the network. The port is 10001 by default.
    pub async fn connect(host: &str) -> Result<Self> {
        let url = match host.parse::<Ipv6Addr>() {
            Ok(address) => format!("feig+tcp://[{address}]"),
            Err(_) => format!("feig+tcp://{host}"),
        };
        Self::open(url).await
    }

    /// Ends any stream, closes the link for all clones, and returns when the port is free. The line of a
    /// [`Bus`](crate::Bus) stays open.
    ///
    /// Dropping every handle does the same a moment later.
    pub async fn close(self) {
        self.0.stream.stop().await;
        self.0.station.close().await;
    }

    /// What events and errors call this reader.
    pub fn id(&self) -> &ReaderId {
        &self.0.station.id
    }

    /// A tag, by its [`Uid`](crate::Uid) or another [`Target`]. Nothing is sent yet.
    pub fn tag(&self, target: impl Into<Target>) -> Tag {
        Tag::new(self.clone().into(), target.into())
    }

    /// Asks for the reader's model, firmware and buffer sizes.
    pub async fn info(&self) -> Result<ReaderInfo> {
        self.send(GetReaderInfo).await
    }

    /// Drops the field for 15 ms. No tag is quiet or selected afterwards.
    pub async fn reset_rf(&self) -> Result<()> {
        self.send(RfReset).await
    }

    /// Switches the field on or off.
    pub async fn set_rf(&self, rf: Rf) -> Result<()> {
        self.send(SetRf(rf)).await
    }

    /// Asks how many records wait in the buffer of a reader in notification mode.
    pub async fn buffer_info(&self) -> Result<BufferInfo> {
        self.send(GetBufferInfo).await
    }

    /// Makes a reader in notification mode send its records now.
    ///
    /// A reader may send them as a notification, or in its reply. The result holds those in the reply,
    /// which a running subscription receives as well.
    pub async fn force_notify(&self) -> Result<Notification> {
        self.send(ForceNotify).await
    }

    /// Acknowledges every record that the reader has sent, so that it forgets them.
    ///
    /// A stream does this by itself, and only once its consumer has the events.
    pub async fn clear_buffer(&self) -> Result<()> {
        self.send(ClearBuffer).await
    }

    /// Discards every record in the reader's buffer, including those that it never sent.
    pub async fn initialize_buffer(&self, _: Permanently) -> Result<()> {
        self.send(InitializeBuffer).await
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("feig::Reader").field(&self.id().as_str()).finish()
    }
}
