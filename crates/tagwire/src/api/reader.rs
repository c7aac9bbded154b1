//! The handle to a reader of any protocol.

use std::fmt;

use super::registry::Typed;
use super::{Tag, bus};
use crate::endpoint::{Endpoint, IntoEndpoint};
use crate::link::{Counters, Start};
use crate::ops::{Handle, Needs, Scope};
use crate::types::{
    Afi, Feature, Feedback, Identity, Inventory, Protocol, ReaderId, Result, Target,
};

/// A reader of any of the four protocols. A service written against it moves to another by its URL.
///
/// Clones are the same reader, and any number of tasks may call at once: they are served in order. A lost
/// connection is reopened by itself.
///
/// ```
/// use tagwire::Reader;
/// # use tagwire_sim::{Field, Iso15693Tag, rr9036::Rr9036};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = Rr9036::new(&Field::from_iter([Iso15693Tag::slix(1)])).serve_tcp("127.0.0.1:0").await?;
/// # let url = server.url();
///
/// let reader = Reader::open(url).await?; // "rr9036:///dev/ttyUSB0"
/// for seen in reader.inventory().await? {
///     println!("{}: {}", seen.uid, reader.tag(seen.uid).read(..).await?);
/// }
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// Any call can fail with an error whose kind [is of the link](crate::ErrorKind::is_link). A command that is safe
/// to repeat has then been tried twice. What a reader cannot do is [`Unsupported`](crate::ErrorKind::Unsupported).
///
/// # Cancel safety
///
/// A call is a message to the reader's own task, which is sent when the call is first polled. Nothing that you do
/// with its future disturbs another call or a watch: you may drop it, leave it unpolled, or poll it on any thread,
/// also one without a runtime. Only opening needs one. The runtime that opened the port must be running.
///
/// A call that is dropped before it has begun is not sent. One under way stops after the command on the wire. What
/// must not be left half done is finished all the same, such as a change of address or baud rate.
#[derive(Clone)]
pub struct Reader {
    pub(crate) handle: Handle,
    /// Whose handles [`Self::close`] ends.
    close_scope: Scope,
}

#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stand on the type")]
impl Reader {
    /// A clone whose calls give way to others on a shared line.
    pub(crate) fn polling(&self) -> Self {
        Self { handle: self.handle.polling(), close_scope: self.close_scope }
    }

    /// Opens the reader at a URL or an [`Endpoint`], and checks that it answers.
    ///
    /// URLs that name one port or gateway share one [`Bus`](crate::Bus), and must differ in nothing but `address` and
    /// `name`.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn open(endpoint: impl IntoEndpoint) -> Result<Self> {
        Self::join(endpoint.into_endpoint()?).await?.handle.answering().await.map(Self::new)
    }

    /// Like [`Self::open`], for a service that may start before its reader. It sends nothing, and fails only for a
    /// mistake in the endpoint. The reader may be off and the port missing: calls then fail, a [watch](Self::watch)
    /// says offline, and both carry on when it is there.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub async fn attach(endpoint: impl IntoEndpoint) -> Result<Self> {
        let mut endpoint = endpoint.into_endpoint()?;
        endpoint.start = Start::AnyTime;
        Self::join(endpoint).await
    }

    async fn join(endpoint: Endpoint) -> Result<Self> {
        let (id, address) = (endpoint.id(), endpoint.checked_address()?);
        let options = endpoint.reader_options.clone();
        let handle = bus::join(endpoint).await.and_then(|line| line.reader(id.clone(), address));
        handle.map(|it| Self::new(it.with_options(options))).map_err(|error| error.at(&id))
    }

    pub(crate) fn new(handle: Handle) -> Self {
        Self { handle, close_scope: Scope::Handle }
    }

    /// Gives this handle up. If it was the last to use its port, the port is free when this returns. Dropping the handle
    /// frees the port a moment later.
    ///
    /// It first waits for the calls that the reader has begun or queued, and undoes what a failed inventory has left,
    /// such as tags that are still quiet. Clones and watches go on; [`Self::shutdown`] ends those too.
    ///
    /// A `Reader` that was converted from a typed reader closes as [the typed reader](crate::feig::Reader::close) does.
    pub async fn close(self) {
        self.handle.end(self.close_scope).await;
    }

    /// Closes the reader for all its clones, tags, watches and subscriptions. Calls that wait, and later ones, fail
    /// as [`Closed`](crate::ErrorKind::Closed), and the one under way stops as if it had been dropped.
    ///
    /// Other readers on its line go on. If there is none, and no [`Bus`](crate::Bus), the port is free when this
    /// returns.
    pub async fn shutdown(self) {
        self.handle.end(Scope::Reader).await;
    }

    /// What events and errors call this reader.
    pub fn id(&self) -> &ReaderId {
        self.handle.id()
    }

    /// Its protocol.
    pub fn protocol(&self) -> Protocol {
        self.handle.protocol()
    }

    /// What its port or connection has been through.
    pub fn counters(&self) -> Counters {
        self.handle.port().tally.read()
    }

    /// The same reader, with every command of its manual. Contacts the reader if it has never answered, and
    /// fails if it is silent.
    pub async fn typed(&self) -> Result<Typed> {
        self.handle.features().await.map(|_| Typed::new(self.handle.clone()))
    }

    /// An ISO 15693 tag, by its [`Uid`](crate::Uid) or another [`Target`]. Nothing is sent yet.
    pub fn tag(&self, target: impl Into<Target>) -> Tag {
        Tag::new(self.handle.clone(), target.into())
    }

    /// Asks the reader what it is. That touches no tag, so it also serves to check that it is there.
    ///
    /// # Errors
    /// Those [of the link](crate::ErrorKind::is_link).
    pub async fn identify(&self) -> Result<Identity> {
        self.handle.call(Needs::Reader, |driver| driver.identify()).await
    }

    /// Shows the person at the reader that their item was accepted or rejected, with its light and any buzzer.
    /// These go out by themselves. It also works on a FEIG that is notifying.
    ///
    /// # Errors
    /// [`Unsupported`](crate::ErrorKind::Unsupported) on an RR9036.
    pub async fn signal(&self, feedback: Feedback) -> Result<()> {
        let signalled =
            self.handle.call(Needs::Reader, move |driver| driver.signal(feedback)).await;
        self.handle.check("signal", signalled)
    }

    /// Whether this reader can do it. If not, trying gives [`Unsupported`](crate::ErrorKind::Unsupported).
    ///
    /// It goes by protocol and model. A related module that lacks a feature and does not say so in its name
    /// gives that error as well.
    ///
    /// # Errors
    /// This contacts the reader if it has never answered, and fails if it is silent.
    pub async fn supports(&self, feature: Feature) -> Result<bool> {
        Ok(self.handle.features().await?.contains(&feature))
    }

    /// Lists every tag in the field now, each once, however few the reader finds in one command and whatever
    /// an earlier call has left quiet. That may end a selection, and may leave the tags quiet: use them by
    /// their UIDs.
    ///
    /// Check [`Inventory::is_complete`] before you take a missing tag for gone.
    ///
    /// # Errors
    /// After a fault of the link it starts again, once. If that fails too, the result is an incomplete
    /// inventory, or the error if no tag had been found.
    pub async fn inventory(&self) -> Result<Inventory> {
        self.handle.call(Needs::Antenna, |driver| driver.inventory()).await
    }

    /// Like [`Self::inventory`], among the tags of one application family. As in ISO 15693, `00` stands for
    /// all, and `C0` for all from `C0` to `CF`.
    ///
    /// The inventory commands of the FEIG and the SL500 take no family, so there each tag is asked for its
    /// system information, and a chip without that command gets a raw inventory of its own. A DL990 cannot
    /// ask a chip that it has made quiet and cannot wake; the result is then incomplete.
    ///
    /// # Errors
    /// As for [`Self::inventory`].
    pub async fn inventory_by_afi(&self, afi: Afi) -> Result<Inventory> {
        if afi.0 == 0 {
            return self.inventory().await;
        }
        self.handle.call(Needs::Antenna, move |driver| driver.inventory_by_afi(afi)).await
    }
}

impl From<Typed> for Reader {
    fn from(typed: Typed) -> Self {
        Self { handle: typed.into_handle(), close_scope: Scope::ReaderIfAlone }
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reader").field(&self.id().as_str()).finish()
    }
}
