//! The handle to one reader, and its commands that concern no tag.

use std::fmt;
use std::net::Ipv6Addr;

use futures::FutureExt;
use tagwire_proto::Command;
use tagwire_proto::feig::{
    self as proto, ClearBuffer, ForceNotify, GetBufferInfo, GetReaderInfo, InitializeBuffer,
    RfReset,
};

use super::{BufferInfo, Feig, Notification, ReaderInfo};
use crate::endpoint::IntoEndpoint;
use crate::ops::inventory::Inventories;
use crate::ops::{Needs, Scope, TypedHandle};
use crate::types::{Inventory, Permanently, ReaderId, Result, Rf};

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
/// As for [the neutral reader](crate::Reader#cancel-safety).
#[derive(Clone)]
pub struct Reader(pub(crate) TypedHandle<Feig>);

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// Opens the reader at a URL or an [`Endpoint`](crate::Endpoint), and checks that it answers. It has
    /// the port to itself; on a shared line, use [`Reader::typed`](crate::Reader::typed).
    ///
    /// Some models cannot notify while a host is connected. So if the reader is found in notification mode, the
    /// connection is closed between calls. Its notifications may pause during each call.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        TypedHandle::open(endpoint.into_endpoint()?).await.map(Self)
    }

    /// Opens the reader at `HOST` or `HOST:PORT` on the network. The port is 10001 by default.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn connect(host: &str) -> Result<Self> {
        let url = match host.parse::<Ipv6Addr>() {
            Ok(address) => format!("feig+tcp://[{address}]"),
            Err(_) => format!("feig+tcp://{host}"),
        };
        Self::open(url).await
    }

    /// Ends any stream, closes the link for all clones, and returns when the port is free. The link stays open
    /// if a [`Bus`](crate::Bus) or another reader uses it too.
    ///
    /// Dropping every handle does the same a moment later.
    pub async fn close(self) {
        self.0.into_inner().end(Scope::ReaderIfAlone).await;
    }

    /// What events and errors call this reader.
    pub fn id(&self) -> &ReaderId {
        self.0.id()
    }

    /// Lists every tag in the field, each once.
    ///
    /// A reader makes the tags that it lists quiet for a while, so this begins with an RF reset, which
    /// also ends a selection. It fetches all pages, and goes on where the reader broke off (status
    /// `83`). Check [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Errors
    /// After a fault of the link it starts again, once. If that fails too, the result is an incomplete
    /// inventory, or the error if no tag had been found.
    pub async fn inventory(&self) -> Result<Inventory> {
        self.0.call(Needs::Antenna, |reader| reader.inventory()).await
    }

    /// Lists the tags that are not quiet: the reader's plain inventory, with no RF reset before it.
    ///
    /// It leaves out tags that [were told to stay quiet](crate::Tag::stay_quiet), and those listed
    /// since the reader's last persistence reset, 200 ms by default.
    ///
    /// # Errors
    /// It is never repeated after a fault of the link. The result is then an incomplete inventory, or
    /// the error if no tag had been found.
    pub async fn inventory_awake(&self) -> Result<Inventory> {
        self.0.call(Needs::Antenna, |reader| reader.inventory_awake().boxed()).await
    }

    /// Asks for the reader's model, firmware and buffer sizes.
    pub async fn info(&self) -> Result<ReaderInfo> {
        self.send(GetReaderInfo).await
    }

    /// Drops the field for 15 ms. No tag is quiet or selected afterwards.
    pub async fn reset_rf(&self) -> Result<()> {
        self.send(RfReset).await
    }

    /// Switches the field on or off. Unless you have switched it off here, an inventory that finds no tag
    /// switches it on, at most every 10 s, as another program may have left it off.
    pub async fn set_rf(&self, rf: Rf) -> Result<()> {
        let switched = self.0.call(Needs::Reader, move |reader| Box::pin(reader.switch_field(rf)));
        switched.await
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

    /// Sends a command that another model adds, once, and returns its reply whatever the status. It does whatever
    /// the bytes say, and the handle does not follow a change of address or mode.
    pub async fn raw(&self, command: u8, data: &[u8]) -> Result<proto::Reply> {
        self.send(proto::Request::new(command, data.to_vec())).await
    }

    pub(super) async fn send<C: Command<proto::Feig, Output: Send>>(
        &self,
        command: C,
    ) -> Result<C::Output> {
        self.0.call(Needs::Reader, |reader| reader.send(command).boxed()).await
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("feig::Reader").field(&self.id().as_str()).finish()
    }
}
